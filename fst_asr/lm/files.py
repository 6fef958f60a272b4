"""Language model files, told apart by content, and the text that models are made from."""

import contextlib
import gzip
from pathlib import Path

from fst_asr.acoustic.loading import english_trigram
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.io.storage import atomic_file
from fst_asr.io.textfile import GZIP_MAGIC, decode_text, read_unzipped
from fst_asr.lm.arpa import DATA_LINE, read_arpa, write_arpa
from fst_asr.lm.language_model import LanguageModel
from fst_asr.lm.sphinx_dmp import DMP_MAGICS, read_dmp
from fst_asr.lm.sphinx_trie import TRIE_MAGIC, read_trie

MAX_MODEL_BYTES = 2 << 30
_HEAD_BYTES = 1 << 16


def is_language_model(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except (OSError, ValueError):
        return False
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    return head.startswith((GZIP_MAGIC, TRIE_MAGIC, *DMP_MAGICS)) or bool(DATA_LINE.search(text))


def load_language_model(source: str | Path) -> LanguageModel:
    """ARPA, or Sphinx's trie or DMP, gzipped or not, or `builtin:en-us`."""
    path = english_trigram() if str(source).lower() == DEFAULT_MODEL else Path(source)
    data = read_unzipped(path, MAX_MODEL_BYTES)
    if data.startswith(DMP_MAGICS):
        return read_dmp(data, path)
    if data.startswith(TRIE_MAGIC):
        return read_trie(data, path)
    return read_arpa(decode_text(data, str(path)), str(path))


def save_language_model(model: LanguageModel, path: Path) -> None:
    """As ARPA, gzipped if the name ends in .gz."""
    with atomic_file(path) as file:
        zipped = (
            gzip.GzipFile("", "wb", 6, file, mtime=0)
            if path.suffix == ".gz"
            else contextlib.nullcontext(file)
        )
        with zipped as target:
            target.writelines(piece.encode() for piece in write_arpa(model))
