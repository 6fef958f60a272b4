"""A Sphinx model's `feat.params`: its front end, and how features split into streams."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fst_asr.audio.features import LAYOUTS, FeatureConfig
from fst_asr.audio.mfcc import MfccConfig
from fst_asr.audio.reading import check_sample_rate
from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.io.textfile import content_lines, read_json_object, read_text

_FILES = "feat.params", "feat_params.json"  # the latter is SoundSwallower's
_BOOLEAN = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_MEAN = {"none": False, "batch": True, "current": True, "live": True, "prior": True}
_LAYOUT = {name: name for name in LAYOUTS} | {"1s_12c_12d_3p_12dd": "s3_1x39"}
# Sphinx's name: ours, and either the values allowed or their type and range.
_SETTINGS: dict[str, tuple[str, Any]] = {
    "samprate": ("sample_rate", (int, 1, 768_000)),
    "frate": ("frames_per_second", (int, 10, 1000)),
    "wlen": ("window_seconds", (float, 0.005, 0.5)),
    "nfft": ("fft_size", (int, 0, 1 << 16)),
    "alpha": ("pre_emphasis", (float, 0, 1)),
    "nfilt": ("filters", (int, 2, 256)),
    "lowerf": ("lower_hz", (float, 0, 1e6)),
    "upperf": ("upper_hz", (float, 1, 1e6)),
    "ncep": ("cepstra", (int, 2, 256)),
    "lifter": ("lifter", (int, 0, 1000)),
    "transform": ("transform", {name: name for name in ("legacy", "dct", "htk")}),
    "round_filters": ("round_filters", _BOOLEAN),
    "unit_area": ("unit_area", _BOOLEAN),
    "doublebw": ("double_bandwidth", _BOOLEAN),
    "remove_dc": ("remove_dc", _BOOLEAN),
    "remove_noise": ("remove_noise", _BOOLEAN),
    "dither": ("dither", _BOOLEAN),
    "feat": ("layout", _LAYOUT),
    "cmn": ("subtract_mean", _MEAN),
    "varnorm": ("unit_variance", _BOOLEAN),
}
# Settings that would change the features in ways that are not implemented.
_MUST_BE_OFF = ("agc", "logspec", "smoothspec", "warp_params")


def read_parameters(folder: Path) -> tuple[FeatureConfig, list[list[int]] | None]:
    """The front end, and the feature columns of each stream if `-svspec` gives them."""
    path = next((own for name in _FILES if (own := folder / name).exists()), None)
    if path is None:
        message = f"has no {' or '.join(_FILES)}, so its front end is unknown"
        raise FstAsrError(f"{message}; an empty feat.params stands for Sphinx's defaults", folder)
    values: dict[str, Any] = {}
    streams = None
    for where, flag, text in _settings(path):
        name = flag.lstrip("-")
        try:
            if name == "svspec":
                streams = [_columns(stream) for stream in text.split("/")]
            elif name in _SETTINGS:
                values[_SETTINGS[name][0]] = _value(text, _SETTINGS[name][1])
            elif name in _MUST_BE_OFF and text not in ("none", "no", "false"):
                raise ValueError(text)
        except (ValueError, KeyError):
            raise FstAsrError(f"{flag} {shorten(text)} is not supported", where) from None
    outer = {k: values.pop(k) for k in ("layout", "subtract_mean", "unit_variance") if k in values}
    config = MfccConfig(**values)
    check_sample_rate(config.sample_rate, path)
    if not config.has_valid_sizes:
        message = "-wlen must be at least one frame shift and at most -nfft samples, a power of two"
        raise FstAsrError(message, Position(str(path)))
    return FeatureConfig(config, **outer), streams


def _settings(path: Path) -> Iterator[tuple[Position, str, str]]:
    if path.suffix == ".json":
        for name, value in read_json_object(path).items():
            if value is not None:
                yield Position(str(path)), name.lower(), str(value).lower()
        return
    for where, line in content_lines(read_text(path), str(path)):
        fields = line.lower().split()
        if len(fields) % 2:
            raise FstAsrError("expected a setting and its value, such as `-nfilt 25`", where)
        yield from ((where, *pair) for pair in zip(fields[::2], fields[1::2], strict=True))


def _value(text: str, allowed: Any) -> Any:
    if isinstance(allowed, dict):
        return allowed[text]
    kind, low, high = allowed
    if not low <= float(text) <= high:
        raise ValueError(text)
    return kind(float(text))


def _columns(stream: str) -> list[int]:
    spans = [[_value(end, (int, 0, 1024)) for end in span.split("-")] for span in stream.split(",")]
    return [column for span in spans for column in range(span[0], span[-1] + 1)]
