"""Reading text files as people save them: any common encoding, BOM and line end."""

import codecs
import contextlib
import gzip
import re
import stat
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fst_asr.errors import FstAsrError, Position, describe, log
from fst_asr.io.input_files import note_inputs, unsaved_content
from fst_asr.io.structured import parse_json

MAX_FILE_BYTES = 256 << 20
GZIP_MAGIC = b"\x1f\x8b"

_COMMENT = re.compile("#")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(
    rb"""\s*(?: \#(?:JSGF|ABNF)[ \t]+V?[\d.]+[ \t]+
              | <\?xml[^>]*?encoding\s*=\s*["']
              | (?:\#|;;)[^\r\n]*?coding\s*[:=]\s* ) ([a-z][\w.-]*)""",
    re.IGNORECASE | re.VERBOSE,
)
_JAVA_NAMES = {"jis": "iso2022_jp", "windows-31j": "cp932", "unicode": "utf-16"}
_ESCAPE_CODECS = {"unicode-escape", "raw-unicode-escape", "idna", "punycode", "utf-7", "undefined"}


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a regular file of bounded size."""
    note_inputs([path])
    try:
        if (unsaved := unsaved_content(path)) is not None:
            return unsaved
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise FstAsrError(f"is {kind}; give a file", path)
        if status.st_size > limit:
            raise FstAsrError(f"is larger than the limit of {limit >> 20} MB", path)
        return path.read_bytes()
    except OSError as error:
        raise FstAsrError(f"cannot be read: {describe(error)}", path) from error
    except ValueError as error:
        raise FstAsrError(f"{str(path)!r} is not a file name") from error


def read_unzipped(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """`read_bytes` for a file that may be gzipped."""
    data = read_bytes(path, limit)
    if not data.startswith(GZIP_MAGIC):
        return data
    try:
        with gzip.open(path) as file:
            blocks = [file.read(1 << 24)]
            while blocks[-1] and len(blocks) << 24 <= limit:
                blocks.append(file.read(1 << 24))
    except (OSError, EOFError, zlib.error):
        raise FstAsrError("this gzip file is damaged or cut short; copy it again", path) from None
    if blocks[-1]:
        raise FstAsrError(f"unpacks to more than the limit of {limit >> 20} MB", path)
    return b"".join(blocks)


def read_text(path: Path) -> str:
    """The text of a file, in composed Unicode with `\\n` line ends."""
    return decode_text(read_bytes(path), str(path))


def decode_text(data: bytes, file: str) -> str:
    """`read_text` for bytes that are already in memory."""
    text = _decode(data, file).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise FstAsrError("is not a text file", file)
    return unicodedata.normalize("NFC", re.sub(r"\r(?:\r?\n)?", "\n", text))


def peek_text(head: bytes) -> str:
    """Decode the beginning of any file well enough to look for markup, with no error or warning."""
    text = head.decode(_marked_encoding(head) or "utf-8", "ignore").replace("\ufeff", "")
    return re.sub(r"\r\n?", "\n", text)


def read_json_object(path: Path) -> dict[str, Any]:
    if not isinstance(found := parse_json(read_text(path), str(path)), dict):
        raise FstAsrError("must hold a JSON object, as in {...}", path)
    return found


def content_lines(
    text: str, file: str, comment: re.Pattern[str] = _COMMENT
) -> Iterator[tuple[Position, str]]:
    """Yield the stripped lines that are neither blank nor a comment, which usually starts with `#`."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not comment.match(line):
            yield Position(file, number), line


def encode_like(text: str, original: bytes, file: str) -> bytes:
    """Return a text in the encoding and with the line ends of a file that `decode_text` has read.

    If that encoding lacks one of its characters, it is UTF-8, which is read whatever is declared.
    """
    encoding, _ = _encoding_of(original, file)
    mark = next((own for own, _ in _MARKS if original.startswith(own)), b"")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if mark.startswith(codecs.BOM_UTF16_LE) else "-be"
    ending = re.search(r"\r\n|\r|\n", original.decode(encoding, "replace"))
    text = text.replace("\n", ending[0] if ending else "\n")
    try:
        return mark + text.encode(encoding)
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def _decode(data: bytes, file: str) -> str:
    encoding, is_guessed = _encoding_of(data, file)
    text = _decode_as(data, encoding, file)
    if is_guessed:
        message = "%s: not UTF-8, so read as %s; save it as UTF-8 if that is wrong"
        log.warning(message, file, encoding)
    return text


def _encoding_of(data: bytes, file: str) -> tuple[str, bool]:
    """Return the encoding of a file's content, and whether that is a guess."""
    if marked := _marked_encoding(data):
        return marked, False
    declared = _declared_encoding(data, file)
    if declared and declared.startswith("iso2022") and b"\x1b" in data:
        return declared, False
    # Editors change the encoding and leave the header, and valid UTF-8 is never an accident.
    with contextlib.suppress(UnicodeDecodeError):
        if data.isascii() or data.decode("utf-8"):
            return "utf-8", False
    if b"\0" in data:
        raise FstAsrError("is not a text file", file)
    if declared and not declared.startswith(("utf", "ascii")):
        return declared, False
    return _guessed_encoding(data), True


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(data: bytes, file: str) -> str | None:
    if not (match := _DECLARATION.match(data[:400])):
        return None
    name = match[1].decode("ascii")
    try:
        codec = codecs.lookup(_JAVA_NAMES.get(name.lower(), name)).name
        if codec in _ESCAPE_CODECS:
            raise LookupError(name)
        "a".encode(codec)  # refuses codecs that are not for text, such as zlib
    except LookupError:
        if data.isascii():
            return None
        message = f"unknown encoding {name!r}; save the file as UTF-8 and declare that"
        raise FstAsrError(message, Position(file, 1)) from None
    # Windows writes its supersets under the standard names.
    return {"shift_jis": "cp932", "iso8859-1": "cp1252"}.get(codec, codec)


def _guessed_encoding(data: bytes) -> str:
    """Scattered high bytes are Western accents; runs of them are another script."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(data).best()
    return best.encoding if best else "utf-8"


def _decode_as(data: bytes, encoding: str, file: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        message = f"is not valid {encoding} text; save the file as UTF-8"
        raise FstAsrError(message, Position(file, line)) from None
