"""A CTC network of the `transformers` library, which is run as an ONNX session is.

The library is handed a configuration and tensors, and not the model's folder. So nothing in the
folder can make it unpickle weights, or fetch or run a stranger's code.
"""

import contextlib
import importlib.util
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.acoustic.ctc.onnx_session import one_line
from fst_asr.errors import FstAsrError, import_extra, listing, shorten

WAVEFORM = "input_values"  # the name of the session's one input
_EXTRA = "transformers"
# A setting with one of these in its name may point to code or weights on the hub.
_REMOTE_SETTINGS = "_implementation", "auto_map", "transformers_weights"
_TRAINING_ONLY = "masked_spec_embed"  # a parameter that many checkpoints leave out


class TransformersSession:
    """A network with its feature extractor, from a waveform to the logits of each frame."""

    def __init__(
        self,
        path: Path,
        config: Mapping[str, Any],
        front_end: Mapping[str, Any],
        weights: Sequence[Path],
    ) -> None:
        self.path = path
        self.shapes: dict[str, list[int | None]] = {WAVEFORM: [1, None]}
        kind = network_class(config, path)
        try:
            with _quietly():
                self._extractor = _feature_extractor(front_end, path)
                self._network, report = kind.from_pretrained(
                    None,
                    config=kind.config_class.from_dict(_local_settings(config)),
                    state_dict=_read_tensors(weights),
                    dtype=import_extra("torch", _EXTRA).float32,
                    output_loading_info=True,
                )
        except FstAsrError:
            raise
        except Exception as error:  # the library's errors share no base class
            raise FstAsrError(f"is not a usable network: {one_line(error)}", path) from error
        # The library would fill them with random numbers.
        if missing := sorted(key for key in report["missing_keys"] if _TRAINING_ONLY not in key):
            raise FstAsrError(f"lacks the weights {listing(missing, 3)}", path)

    def run(self, values: Mapping[str, Any], output: str | None = None) -> list[np.ndarray]:
        """Return the logits (1, frames, tokens) of a waveform (1, samples), as the one output."""
        torch, rate = import_extra("torch", _EXTRA), self._extractor.sampling_rate
        try:
            inputs = self._extractor(values[WAVEFORM][0], sampling_rate=rate, return_tensors="pt")
            with torch.inference_mode():
                return [self._network(**inputs).logits.numpy()]
        except Exception as error:
            raise FstAsrError(f"failed to run: {one_line(error)}", self.path) from error


def check_extra() -> None:
    """Say how to install the libraries if one is missing. Importing them would take seconds."""
    for module in ("transformers", "torch"):
        if importlib.util.find_spec(module) is None:
            import_extra(module, _EXTRA)


def network_class(config: Mapping[str, Any], where: str | Path) -> Any:
    """Return the library's own CTC class for a configuration, or refuse one that it lacks."""
    check_extra()
    library, kind = import_extra("transformers", _EXTRA), str(config.get("model_type"))
    if config.get("quantization_config"):
        raise FstAsrError("has quantised weights, which are not read; use its original", where)
    try:
        return library.MODEL_FOR_CTC_MAPPING[library.CONFIG_MAPPING[kind]]
    except KeyError:
        message = f"is of the type {shorten(kind)}, which transformers {library.__version__} lacks"
        raise FstAsrError(f"{message}, and a model's own code is never run", where) from None


def _feature_extractor(settings: Mapping[str, Any], where: Path) -> Any:
    """Make the library's feature extractor. Early models name none, and have wav2vec2's."""
    library = import_extra("transformers", _EXTRA)
    name = str(settings.get("feature_extractor_type") or "Wav2Vec2FeatureExtractor")
    if not (name.endswith("FeatureExtractor") and hasattr(library, name)):
        raise FstAsrError(f"has the front end {shorten(name)}, which transformers lacks", where)
    return getattr(library, name).from_dict(_local_settings(settings))


def _local_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings, at every depth, without those that could name something to fetch."""
    return {
        key: _local_settings(value) if isinstance(value, dict) else value
        for key, value in settings.items()
        if not any(part in key for part in _REMOTE_SETTINGS)
    }


def _read_tensors(files: Sequence[Path]) -> dict[str, Any]:
    """Copy the tensors into memory: overwriting a mapped file would kill the process with SIGBUS."""
    import safetensors

    tensors: dict[str, Any] = {}
    for file in files:
        try:
            with safetensors.safe_open(file, "pt") as stored:
                tensors |= {name: stored.get_tensor(name).clone() for name in stored.keys()}  # noqa: SIM118
        except (OSError, safetensors.SafetensorError) as error:
            message = f"is missing, damaged or cut short ({one_line(error)}); get it again"
            raise FstAsrError(message, file) from None
    return tensors


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Keep the library's progress bars and its advice on training off standard error."""
    logging = import_extra("transformers.utils.logging", _EXTRA)
    verbosity, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
