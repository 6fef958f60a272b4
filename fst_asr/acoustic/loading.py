"""Opening a model by its name."""

import functools
import importlib.util
import os
from pathlib import Path

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError

DEFAULT_MODEL = "builtin:en-us"


def load_model(name: str | os.PathLike[str] | None = None) -> AcousticModel:
    """The default English model, or the model in a folder. Open models are shared."""
    if name is None or name == DEFAULT_MODEL:
        return _default_model()
    folder = Path(name).resolve()
    if not (folder / "mdef").is_file():
        raise FstAsrError("is not an acoustic model: expected a folder with an mdef file", name)
    changed = max(file.stat().st_mtime_ns for file in folder.iterdir() if file.exists())
    return _folder_model(folder, changed)


def english_dictionary() -> Path:
    """The CMU dictionary that comes with the default model."""
    return _english_data() / "cmudict-en-us.dict"


def _english_data() -> Path:
    spec = importlib.util.find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise FstAsrError("the default model is missing; run `pip install pocketsphinx`")
    return Path(spec.origin).parent / "model" / "en-us"


@functools.cache
def _default_model() -> AcousticModel:
    from fst_asr.acoustic.sphinx import SphinxModel

    return SphinxModel(_english_data() / "en-us", DEFAULT_MODEL, english_dictionary())


@functools.lru_cache(maxsize=4)
def _folder_model(folder: Path, changed: int) -> AcousticModel:
    from fst_asr.acoustic.sphinx import SphinxModel

    dictionaries = sorted([*folder.glob("*.dict"), *folder.glob("*.dic"), *folder.glob("dict")])
    return SphinxModel(folder, str(folder), dictionaries[0] if dictionaries else None)
