"""Opening a model by its name."""

import functools
import importlib.util
import os
import threading
from pathlib import Path

from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.io.input_files import note_inputs, stamp
from fst_asr.io.storage import is_container
from fst_asr.io.textfile import read_text
from fst_asr.runtime.paths import WEIGHTS

DEFAULT_MODEL = "builtin:en-us"
GAUSSIAN_MODEL = "builtin:en-us-gmm"
_KEPT_OPEN = 4  # how many of the most recently used models stay open
_OPEN: dict[Path, tuple[AcousticModel, list[tuple[int, ...]]]] = {}
_LOCK = threading.RLock()


def load_model(name: str | os.PathLike[str] | None = None) -> AcousticModel:
    """Open a built-in English model, or the one in a folder or file. Open models are shared."""
    if name is None or str(name).lower().startswith("builtin:"):
        model = _builtin_model(str(name or DEFAULT_MODEL).lower())
    else:
        note_inputs([name])
        model = _shared_model(name)
    note_inputs(model.files)
    return model


def _shared_model(name: str | os.PathLike[str]) -> AcousticModel:
    """Return the model at a path, reusing an open one unless its files have changed."""
    path = Path(name).resolve()
    if not path.exists():
        raise FstAsrError("is not an acoustic model: there is no such file or folder", name)
    with _LOCK:
        model, stamps = _OPEN.pop(path, (None, []))
        if model is None or stamps != [*map(stamp, model.files)]:
            before = stamp(path)  # so that a file that is overwritten meanwhile is opened again
            model = _open_model(path)
            stamps = [before if file == path else stamp(file) for file in model.files]
        _OPEN[path] = model, stamps
        if len(_OPEN) > _KEPT_OPEN:
            del _OPEN[next(iter(_OPEN))]
    return model


def english_trigram() -> Path:
    """Return the path of the language model that comes with the default model."""
    return _english_data() / "en-us.lm.bin"


def english_dictionary() -> Path:
    """Return the path of the CMU dictionary that comes with the default model."""
    return _english_data() / "cmudict-en-us.dict"


def _english_data() -> Path:
    """Return the folder of the English model in the pocketsphinx package."""
    spec = importlib.util.find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise FstAsrError("the default model is missing; run `pip install pocketsphinx`")
    return Path(spec.origin).parent / "model" / "en-us"


def _builtin_model(name: str) -> AcousticModel:
    if name not in (DEFAULT_MODEL, GAUSSIAN_MODEL):
        raise FstAsrError(f"is not a model; there are {DEFAULT_MODEL} and {GAUSSIAN_MODEL}", name)
    with _LOCK:
        return _default_model() if name == DEFAULT_MODEL else _gaussian_model()


@functools.cache
def _default_model() -> AcousticModel:
    from fst_asr.acoustic.stored import read_model

    model = read_model(WEIGHTS / "en-us.model", load_model)
    model.name = DEFAULT_MODEL
    return model


@functools.cache
def _gaussian_model() -> AcousticModel:
    from fst_asr.acoustic.sphinx.sphinx_model import SphinxModel

    return SphinxModel(_english_data() / "en-us", GAUSSIAN_MODEL, english_dictionary())


def _open_model(path: Path) -> AcousticModel:
    """Open a folder, an ONNX file, a stored model or a CTC description, whichever the path is."""
    if path.is_dir():
        return _open_folder(Folder(path))
    if path.suffix.lower() == ".onnx":
        return _open_folder(Folder(path.parent), path)
    if is_container(path):
        from fst_asr.acoustic.stored import read_model

        return read_model(path, load_model)
    from fst_asr.acoustic.ctc.description import load_ctc_model

    return load_ctc_model(path)


def _open_folder(folder: Folder, network: Path | None = None) -> AcousticModel:
    """Open a Sphinx, Kaldi or ONNX model, told by its files. `network` picks an ONNX file."""
    model: AcousticModel
    if not network and folder.all("mdef"):
        from fst_asr.acoustic.sphinx.sphinx_model import open_sphinx_folder

        model = open_sphinx_folder(folder)
    elif not network and folder.all("final.mdl"):
        from fst_asr.acoustic.kaldi.kaldi_model import KaldiModel

        model = KaldiModel(folder)
    elif network or folder.all("*.onnx"):
        from fst_asr.acoustic.ctc.onnx_folder import open_onnx_folder

        model = open_onnx_folder(folder, network)
    else:
        message = "is not an acoustic model: it has no mdef, no final.mdl and no .onnx file"
        if folder.all("*.safetensors", "*.nemo", "*.pt", "pytorch_model.bin"):
            message += "; export the network to ONNX first"
        raise FstAsrError(message, folder.path)
    if stated := folder.find("language.txt"):
        model.units.language = read_text(stated).strip()
    model.files = list(dict.fromkeys([*model.files, *folder.used, folder.path]))
    return model
