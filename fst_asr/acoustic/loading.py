"""Opening a model by its name."""

import functools
import importlib.util
import os
import threading
from collections.abc import Callable
from pathlib import Path

from fst_asr.acoustic.ctc import transformers_layout
from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.hub.cache import is_repository_name
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.names import BUILTIN_MODELS, DEFAULT_MODEL, GAUSSIAN_MODEL, LARGE_MODEL
from fst_asr.errors import FstAsrError
from fst_asr.io.input_files import note_inputs, stamp
from fst_asr.io.storage import is_container
from fst_asr.io.textfile import read_text
from fst_asr.runtime.paths import WEIGHTS

_KEPT_OPEN = 4  # how many of the most recently used models stay open
_MISSING = "is not an acoustic model: there is no such file or folder"
# A name that ends so is a path, even if it has the form OWNER/NAME.
_FILE_SUFFIXES = ".model", ".onnx", ".toml", ".txt", ".json", ".mdl", ".safetensors"
_OPEN: dict[tuple[Path, str], tuple[AcousticModel, list[tuple[int, ...]]]] = {}
_LOCK = threading.RLock()


def load_model(
    name: str | os.PathLike[str] | None = None, *, may_download: bool = False
) -> AcousticModel:
    """Open a built-in model, the one in a folder or file, or Hugging Face's OWNER/NAME.

    Open models are shared. `may_download` is only for a name that the user typed, and never for one
    that a file gives.
    """
    if name is None or _is_builtin(str(name)):
        model = _builtin_model(str(name or DEFAULT_MODEL).lower(), may_download)
    elif is_hub_name(str(name)):
        model = _hub_model(str(name), may_download)
    else:
        note_inputs([name])
        if not (path := Path(name).resolve()).exists():
            raise FstAsrError(_MISSING, name)
        model = _shared_model(path, _open_model)
    note_inputs(model.files)
    return model


def download_typed_model(name: object) -> None:
    """Download the model that a flag or a caller's argument names, unless it is here already.

    Each command and public call does this first. All later steps, and workers, only open what is
    there, so they need not know where a name came from. A path object never downloads.
    """
    if isinstance(name, str) and (_is_builtin(name) or is_hub_name(name)):
        load_model(name, may_download=True)


def is_hub_name(name: str) -> bool:
    """Tell whether a model's name is OWNER/NAME, and neither is nor looks like a file's."""
    is_path = os.path.lexists(name) or name.lower().endswith(_FILE_SUFFIXES)
    return is_repository_name(name) and not is_path


def _is_builtin(name: str) -> bool:
    return name.lower().startswith("builtin:")


def _hub_model(repository: str, may_download: bool) -> AcousticModel:
    """Open a Hugging Face model from the cache, and download it first if that is allowed."""
    from fst_asr.acoustic.hub.named import download_model, find_downloaded

    if not (folder := find_downloaded(repository)):
        # If there is a folder OWNER, the name is more likely a mistyped path.
        if not may_download or Path(repository).parent.is_dir():
            remedy = f"to download Hugging Face's model, run `fst-asr models get {repository}`"
            raise FstAsrError(f"{_MISSING}; {remedy}", repository)
        folder = download_model(repository)

    def open_snapshot(path: Path) -> AcousticModel:
        from fst_asr.acoustic.ctc.transformers_folder import open_transformers_folder

        model = _with_folder(open_transformers_folder(files := Folder(path)), files)
        model.name = repository
        return model

    return _shared_model(folder, open_snapshot, repository)


def _shared_model(
    path: Path, open_model: Callable[[Path], AcousticModel], name: str = ""
) -> AcousticModel:
    """Return the model at a path, reusing one that is open under this name unless it has changed."""
    with _LOCK:
        model, stamps = _OPEN.pop((path, name), (None, []))
        if model is None or stamps != [*map(stamp, model.files)]:
            before = stamp(path)  # so that a file that is overwritten meanwhile is opened again
            model = open_model(path)
            stamps = [before if file == path else stamp(file) for file in model.files]
        _OPEN[path, name] = model, stamps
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


def _builtin_model(name: str, may_download: bool) -> AcousticModel:
    """Open a built-in model. `may_download` says whether a part that is not shipped may be fetched."""
    if name not in BUILTIN_MODELS:
        raise FstAsrError(f"is not a model; there are {', '.join(BUILTIN_MODELS)}", name)
    if name == LARGE_MODEL and may_download:
        from fst_asr.acoustic.large.converted import fetch_whisper

        fetch_whisper()
    with _LOCK:
        return _gaussian_model() if name == GAUSSIAN_MODEL else _shipped_model(name)


@functools.cache
def _shipped_model(name: str) -> AcousticModel:
    from fst_asr.acoustic.stored import read_model

    model = read_model(WEIGHTS / f"{name.removeprefix('builtin:')}.model", load_model)
    model.name = name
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
    if path.name in transformers_layout.WEIGHTS:
        raise FstAsrError("is only a model's weights; give their folder", path)
    if is_container(path):
        from fst_asr.acoustic.stored import read_model

        return read_model(path, load_model)
    from fst_asr.acoustic.ctc.description import load_ctc_model

    return load_ctc_model(path)


def _open_folder(folder: Folder, network: Path | None = None) -> AcousticModel:
    """Open a Sphinx, Kaldi, ONNX or transformers model, told by its files.

    `network` picks an ONNX file.
    """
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
    elif folder.all(*transformers_layout.WEIGHTS):
        from fst_asr.acoustic.ctc.transformers_folder import open_transformers_folder

        model = open_transformers_folder(folder)
    else:
        message = (
            "is not an acoustic model: it has no mdef, final.mdl, model.safetensors or .onnx file"
        )
        if folder.all("pytorch_model*.bin"):
            message += "; pickled weights are never loaded, so save them as safetensors"
        elif folder.all("*.safetensors", "*.nemo", "*.pt"):
            message += "; export the network to ONNX first"
        raise FstAsrError(message, folder.path)
    return _with_folder(model, folder)


def _with_folder(model: AcousticModel, folder: Folder) -> AcousticModel:
    """Give a model the language that its folder states, and the list of the files that were read."""
    if stated := folder.find("language.txt"):
        model.units.language = read_text(stated).strip()
    model.files = list(dict.fromkeys([*model.files, *folder.used, folder.path]))
    return model
