"""Opening a CTC model: from its list of tokens alone, or from a TOML file that describes it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fst_asr.acoustic.ctc.alphabet import Alphabet
from fst_asr.acoustic.ctc.ctc_model import CtcModel
from fst_asr.acoustic.ctc.onnx_network import OnnxNetwork
from fst_asr.acoustic.ctc.onnx_session import Session
from fst_asr.acoustic.ctc.tokens import read_segmenter, read_tokens
from fst_asr.audio.filter_banks import BankConfig
from fst_asr.audio.reading import check_sample_rate
from fst_asr.errors import FstAsrError, Position
from fst_asr.io.textfile import content_lines, read_text
from fst_asr.runtime.paths import data_folder

FORMAT_VERSION = 1
# Each key's types and default.
_KEYS: dict[str, tuple[Any, Any]] = {
    "version": (int, FORMAT_VERSION),
    "tokens": (str, None),
    "blank": (str | int, None),
    "frame_rate": (int | float, None),
    "language": (str, None),
    "pieces": (str, None),
    "phone_map": (str, None),
    "onnx": (str, None),
    "inputs": (dict, {}),
    "output": (str, None),
    "sample_rate": (int, 16000),
    "mel_bins": (int, 80),
    "scale": (int | float, 1),
    "normalise": (bool, False),
}


def load_ctc_model(path: Path) -> CtcModel:
    """Open a CTC model from a TOML description, or from a list of tokens with no network."""
    text = read_text(path)
    if not re.search(r"^\s*(tokens|onnx)\s*=", text, re.MULTILINE):
        tokens = read_tokens(path)
        return CtcModel([path], Alphabet(tokens, None, {}, path))
    settings, folder = _parse_settings(text, path), path.parent
    tokens = read_tokens(folder / settings["tokens"])
    phone_map = (
        _read_phone_map(settings["phone_map"], folder, tokens) if settings["phone_map"] else {}
    )
    segmenter = read_segmenter(folder / settings["pieces"], tokens) if settings["pieces"] else None
    file_names = (settings[key] for key in ("tokens", "phone_map", "pieces", "onnx"))
    model = CtcModel(
        [path, *(folder / name for name in file_names if name)],
        Alphabet(tokens, settings["blank"], phone_map, path, segmenter),
        _open_network(settings, folder) if settings["onnx"] else None,
        settings["frame_rate"],
    )
    model.units.language = settings["language"]
    return model


def _open_network(settings: dict[str, Any], folder: Path) -> OnnxNetwork:
    """Open the ONNX network that the settings name, with the front end that they describe."""
    rate, scale, inputs = settings["sample_rate"], settings["scale"], settings["inputs"]
    bank = BankConfig(
        rate, dither=0, snip_edges=False, num_mel_bins=settings["mel_bins"], full_scale=scale
    )
    return OnnxNetwork(
        Session(folder / settings["onnx"]),
        inputs,
        rate,
        bank if "fbank" in inputs.values() else None,
        scale,
        settings["normalise"],
        output=settings["output"],
    )


def _parse_settings(text: str, path: Path) -> dict[str, Any]:
    """Parse and check a TOML description, and return its settings with the defaults filled in."""
    try:
        given = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise FstAsrError(f"is not valid TOML: {error}", path) from None
    for key, value in given.items():
        where = Position(str(path), text.count("\n", 0, max(text.find(key), 0)) + 1)
        if key not in _KEYS:
            raise FstAsrError(f"there is no setting {key!r}; there are {', '.join(_KEYS)}", where)
        if not isinstance(value, _KEYS[key][0]):
            raise FstAsrError(f"{key} cannot be {value!r}", where)
    given = {key: default for key, (_, default) in _KEYS.items()} | given
    roles = sorted(map(str, given["inputs"].values()))
    for wrong, problem in (
        (
            given["version"] != FORMAT_VERSION,
            f"this release reads version {FORMAT_VERSION}; upgrade fst-asr",
        ),
        (not given["tokens"], "`tokens` must name the file of tokens"),
        (
            given["frame_rate"] is not None and not 1 <= given["frame_rate"] <= 1000,
            "`frame_rate` must be from 1 to 1000 frames a second",
        ),
        (not 1 <= given["mel_bins"] <= 256, "`mel_bins` must be from 1 to 256"),
        (
            given["onnx"]
            and [role for role in roles if role not in ("length", "mask")]
            not in (["waveform"], ["fbank"]),
            '`inputs` must give one input "waveform" or "fbank", and any other "length" or "mask"',
        ),
    ):
        if wrong:
            raise FstAsrError(problem, path)
    check_sample_rate(given["sample_rate"], path)
    return given


def _read_phone_map(name: str, folder: Path, tokens: list[str]) -> dict[str, list[str]]:
    """Read a phone map, whose lines each have a phone and the tokens that may stand for it.

    Of the tokens in `builtin:ipa`, only those that the model has are kept.
    """
    builtin = name == "builtin:ipa"
    path = data_folder("lexicons") / "en-us-ipa.map" if builtin else folder / name
    phone_map = {}
    for where, line in content_lines(read_text(path), str(path)):
        phone, *candidates = line.split()
        phone_map[phone] = [token for token in candidates if token in tokens or not builtin]
        if not phone_map[phone]:
            raise FstAsrError(f"the model has no token for the phone {phone}", where)
    return phone_map
