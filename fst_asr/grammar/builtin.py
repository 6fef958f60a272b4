"""The library of ready grammars, named `builtin:NAME`, and VoiceXML's types among them."""

import re
from pathlib import Path

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar.counted_digits import network_lines
from fst_asr.io.storage import atomic_file
from fst_asr.runtime.paths import data_folder, writable_cache

BUILTIN = "builtin:"
HOME_ASSISTANT = "builtin:home-assistant"
MAX_DIGITS = 40
_DTMF = "dtmf/"
_KEY_GRAMMAR = (
    "#ABNF 1.0;\nmode dtmf;\ntag-format <semantics/1.0>;\nroot ${0};\npublic ${0} = {1};\n"
)
# The names that VoiceXML and everyday use give to the same grammars.
_ALIASES = {
    "boolean": "yesno",
    "yes-no": "yesno",
    "yes_no": "yesno",
    "yes/no": "yesno",
    "alphanum": "alphanumeric",
    "credit-card": "creditcard",
    "credit_card": "creditcard",
}
_PARAMETERS = {"digits": ("length", "minlength", "maxlength"), "yesno": ("y", "n")}  # y, n: keys
# What generated syntax networks refer to, since they cannot name a file.
_PARTS = "builtin:shared/digits", "builtin:shared/letters"


def builtin_file(name: str, where: Position | None = None) -> Path:
    """The file of `builtin:NAME?PARAMETER=VALUE;...`, where the name may be singular."""
    if name in _PARTS:
        return data_folder("grammars") / f"{name.removeprefix(BUILTIN)}.gram"
    wanted, _, query = re.sub("^(grammar|voice)/", "", name[len(BUILTIN) :].lower()).partition("?")
    is_keyed, wanted = wanted.startswith(_DTMF), wanted.removeprefix(_DTMF)
    files = {file.stem: file for file in sorted(data_folder("grammars").glob("*.gram"))}
    if not (file := files.get(_ALIASES.get(wanted, wanted)) or files.get(f"{wanted}s")):
        raise FstAsrError(f"there is no {shorten(name)}; the library has {', '.join(files)}", where)
    given = dict(part.strip().partition("=")[::2] for part in re.split("[;&]", query) if part)
    if not (given.pop("language", "en").startswith("en") or is_keyed):
        raise FstAsrError(f"{shorten(name)} asks for a language, but the library is English", where)
    if strange := sorted(given.keys() - {*_PARAMETERS.get(file.stem, ())}):
        known = ", ".join(_PARAMETERS.get(file.stem, ["none"]))
        raise FstAsrError(
            f"{shorten(strange[0])} is no parameter of {wanted}; it has {known}", where
        )
    if is_keyed:
        return _key_grammar(file.stem, given, where)
    return _counted_digits(given, where) if given and file.stem == "digits" else file


def is_in_library(file: str) -> bool:
    """Tell whether a `builtin:` name stands for this file."""
    return Path(file).parent == data_folder("grammars") or Path(file) in map(builtin_file, _PARTS)


def library_names(file: Path) -> tuple[str, ...]:
    """What a script may call the file's root rule."""
    return file.stem, *(name for name, own in _ALIASES.items() if own == file.stem)


def _counted_digits(given: dict[str, str], where: Position | None) -> Path:
    """Return the file of a grammar for so many digits, which is written into the cache."""
    least, most, is_open = _lengths(given, where)
    name = f"digits-{least}-to-{'any' if is_open else most}.net"
    return _generated(name, "\n".join(network_lines(least, most, is_open)))


def _key_grammar(kind: str, given: dict[str, str], where: Position | None) -> Path:
    """Return the file of `builtin:dtmf/digits` or `/boolean`, whose slots are the spoken ones'."""
    if kind == "digits":
        least, most, is_open = _lengths(given or {"minlength": "1"}, where)
        times, name = (
            f"<{least}-{'' if is_open else most}>",
            f"{least}-to-{'any' if is_open else most}",
        )
        body = (
            f'({" | ".join("0123456789")}){times} {{out = meta.current().text.split(" ").join("")}}'
        )
    elif kind == "yesno":
        yes, no = given.get("y", "1"), given.get("n", "2")
        if yes == no or not all(re.fullmatch("[0-9a-d*]{1,9}", keys) for keys in (yes, no)):
            raise FstAsrError("y and n must be different keys, of 0-9, A-D and *", where)
        name = f"{yes}-or-{no}".replace("*", "star")
        body = (
            f'"{" ".join(yes.upper())}" {{out = true}} | "{" ".join(no.upper())}" {{out = false}}'
        )
    else:
        raise FstAsrError(f"there is no {_DTMF}{kind}; the library has digits and boolean", where)
    return _generated(f"keys-{kind}-{name}.gram", _KEY_GRAMMAR.format(kind, body))


def _lengths(given: dict[str, str], where: Position | None) -> tuple[int, int, bool]:
    """Return the fewest and the most digits that parameters allow, and whether there is no most."""
    counts = {name: int(n) if re.fullmatch("[0-9]{1,3}", n) else -1 for name, n in given.items()}
    exact = counts.get("length")
    least = max(counts.get("minlength", 1), exact or 1, 1)
    most = min(counts.get("maxlength", 999), exact or 999)
    is_open = given.keys() == {"minlength"}
    if (
        min(counts.values()) < 0
        or exact == 0
        or not least <= (most := least if is_open else most) <= MAX_DIGITS
    ):
        raise FstAsrError(f"the lengths must agree, and be from 1 to {MAX_DIGITS}", where)
    return least, most, is_open


def _generated(name: str, text: str) -> Path:
    """Return a file in the cache that holds a grammar's text."""
    path, content = writable_cache("grammars") / name, text.encode()
    if not path.is_file() or path.read_bytes() != content:  # a server may be watching it
        with atomic_file(path) as file:
            file.write(content)
    return path
