"""The guard on every file that a user asks us to write.

An output may replace an earlier output of its kind, or a file of no kind that we know. It may not
replace one of the work's inputs, nor a recording, a grammar or a model that is of another kind.
"""

import contextlib
import enum
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from fst_asr.audio.containers import container_of
from fst_asr.errors import FstAsrError, describe
from fst_asr.grammar.readers.detection import marked_format
from fst_asr.io.datadir import RECORDING_SUFFIXES
from fst_asr.io.input_files import noted_inputs
from fst_asr.io.openfst import FST_MAGIC
from fst_asr.io.storage import container_kind
from fst_asr.io.textfile import GZIP_MAGIC, peek_text
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.arpa import DATA_LINE
from fst_asr.lm.sphinx_dmp import DMP_MAGICS
from fst_asr.lm.sphinx_trie import TRIE_MAGIC


class FileKind(enum.Enum):
    """What a file holds, as a message calls it."""

    RESULTS = "results"  # or other text, a picture or a page: whatever is simply made again
    RECORDING = "a recording"
    GRAMMAR = "a grammar"
    SYNTAX_NETWORK = "a grammar (a syntax network)"
    WORD_NETWORK = "a lattice or an HTK word network"
    FST = "an OpenFst file"
    GRAPH = "a compiled graph"
    DICTIONARY = "a dictionary"
    G2P_MODEL = "a G2P model"
    ARPA_MODEL = "a language model"
    SPHINX_LANGUAGE_MODEL = "a language model in Sphinx's binary form"
    ACOUSTIC_MODEL = "an acoustic model"
    IMPORTED_MODEL = "a part of another toolkit's acoustic model"


_HEAD_BYTES = 1 << 16
_CONTAINERS = {
    "graph": FileKind.GRAPH,
    "model": FileKind.ACOUSTIC_MODEL,
    "G2P model": FileKind.G2P_MODEL,
}
_SIGNATURES = {
    re.escape(FST_MAGIC): FileKind.FST,
    b"|".join(map(re.escape, (TRIE_MAGIC, *DMP_MAGICS))): FileKind.SPHINX_LANGUAGE_MODEL,
    rb"\0B|s3\n|BMDF|<TransitionModel>": FileKind.IMPORTED_MODEL,  # Kaldi's and Sphinx's
}
_SUFFIXES = (
    dict.fromkeys((*RECORDING_SUFFIXES, ".ark"), FileKind.RECORDING)
    | dict.fromkeys((".onnx", ".mdl", ".nemo", ".pt", ".safetensors"), FileKind.IMPORTED_MODEL)
    | dict.fromkeys((".dict", ".dic", ".pls"), FileKind.DICTIONARY)
    | dict.fromkeys((".voca", ".entity"), FileKind.GRAMMAR)
)
# By their readers. We write these two formats ourselves.
_GRAMMARS = {
    "network_text.read_network": FileKind.SYNTAX_NETWORK,
    "htk.read_word_network": FileKind.WORD_NETWORK,
}


def check_output(path: Path | None, kind: FileKind, *, updates: bool = False) -> None:
    """Raise an error if writing a file of this kind there would destroy something.

    The inputs are those that `io.input_files` has noted. If the work `updates` files of this
    kind, as pruning does a language model, then such an input may be replaced.
    """
    if path is not None:
        check_outputs([path], kind, updates=updates)


def check_outputs(paths: Iterable[Path], kind: FileKind, *, updates: bool = False) -> None:
    """Make the check of `check_output` on several files, such as those that go into a folder."""
    existing = [path for path in paths if os.path.isfile(path)]
    inputs = {_identity(name) for name in noted_inputs()} if existing else set()
    for path in existing:
        found = kind_of(path)
        if _identity(path) in inputs and not (updates and found is kind):
            raise FstAsrError("is an input, and would be lost; give the output another name", path)
        if found not in (kind, None):
            remedy = "give the output another name, or remove this file first"
            raise FstAsrError(f"is {found.value}, and would be lost; {remedy}", path)


def dictionary_to_extend(path: Path | None, lexicons: Iterable[Path]) -> Dictionary | None:
    """Return the user's dictionary that an output names. Any other output is checked as usual."""
    if path and path.is_file() and any(map(path.samefile, lexicons)):
        return Dictionary(path)
    check_output(path, FileKind.DICTIONARY)
    return None


def kind_of(path: Path) -> FileKind | None:
    """Tell a file's kind by its beginning, or else its suffix. Plain text has none."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise FstAsrError(
            f"cannot be read, so it is not replaced: {describe(error)}", path
        ) from None
    if not head:
        return None
    if stored := _CONTAINERS.get(container_kind(head)):
        return stored
    if head.startswith(GZIP_MAGIC):
        with contextlib.suppress(zlib.error):
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, _HEAD_BYTES)
    # Results may begin with any id, even RIFF, but they are text.
    if container_of(head, Path()) and re.search(rb"[\0-\x08]", head):
        return FileKind.RECORDING
    for pattern, kind in _SIGNATURES.items():
        if re.match(pattern, head, re.DOTALL):
            return kind
    if DATA_LINE.search(text := peek_text(head)):
        return FileKind.ARPA_MODEL
    if re.search(r"^(onnx|tokens)\s*=\s*[\"'\[]", text, re.MULTILINE):  # a CTC model's description
        return FileKind.IMPORTED_MODEL
    if by_suffix := _SUFFIXES.get(path.suffix.lower()):
        return by_suffix
    if format := marked_format(text, path.name):
        return _GRAMMARS.get(format, FileKind.GRAMMAR)
    return None


def _identity(path: str | Path) -> tuple[int, int] | None:
    """Return what all names of one file share, through links and whatever their letter case."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
