"""Opening a CTC model as its toolkit exports it to ONNX.

The network's metadata and inputs tell its family, and the family gives the front end.
"""

import dataclasses
import re
from pathlib import Path

from fst_asr.acoustic.ctc import chunked_networks
from fst_asr.acoustic.ctc.ctc_model import CtcModel, Network
from fst_asr.acoustic.ctc.folder_parts import (
    assemble_model,
    find_tokens,
    preprocessor_settings,
    source_name,
)
from fst_asr.acoustic.ctc.onnx_network import OnnxNetwork
from fst_asr.acoustic.ctc.onnx_session import Session
from fst_asr.acoustic.folders import Folder
from fst_asr.audio.filter_banks import BankConfig
from fst_asr.errors import FstAsrError, log, shorten
from fst_asr.io.textfile import read_text

_SAMPLE_RATE = 16000  # Hz, of the icefall, NeMo and WeNet networks
# The filter-bank options of each family of models.
ICEFALL = BankConfig(dither=0, snip_edges=False, num_mel_bins=80, high_freq=-400, full_scale=1)
WENET = BankConfig(dither=1, snip_edges=False, num_mel_bins=80, high_freq=-400)  # sherpa-onnx's
WENET_NATIVE = BankConfig(dither=0, num_mel_bins=80)  # for WeNet's own export
NEMO = dataclasses.replace(
    ICEFALL, low_freq=0, high_freq=0, remove_dc_offset=False, window_type="hann", slaney=True
)
GIGA_AM = dataclasses.replace(
    NEMO, slaney=False, preemphasis_coefficient=0, num_mel_bins=64, round_to_power_of_two=False
)
_VARIANT = re.compile(r"[._-](u?int8|fp16|quant(ized)?|q4|q4f16|bnb4|opt(imized)?|streaming)\b")
_NOT_CTC = "*joiner*.onnx", "*joint*.onnx", "*decoder*.onnx"


def open_onnx_folder(folder: Folder, file: Path | None) -> CtcModel:
    """Open the CTC model in a folder of exported files. `file` picks one of several networks."""
    session, head = _open_sessions(folder, file)
    tokens_file = find_tokens(folder)
    network = _open_network(folder, session, head)
    model = assemble_model(folder, file or folder.path, tokens_file, network, session.path)
    model.units.language_hint = f"{session.metadata.get('language', '')} {source_name(folder)}"
    return model


def _open_sessions(folder: Folder, file: Path | None) -> tuple[Session, Session | None]:
    """Open the network, and the CTC output layer if WeNet keeps that in a file of its own."""
    found = [file] if file else folder.all("*.onnx")
    encoders, heads = (
        [path for path in folder.all(f"{name}*.onnx") if path in found or name == "ctc"]
        for name in ("encoder", "ctc")
    )
    if encoders and heads and "chunk" in (session := Session(_plain_variants(encoders)[0])).shapes:
        folder.used += (head := _plain_variants(heads)[:1])
        folder.choose([session.path])
        return session, Session(head[0])
    non_ctc = [] if file else folder.all(*_NOT_CTC)
    if non_ctc and not (found := [path for path in found if re.search("ctc|^model", path.name)]):
        message = f"is a transducer or an attention model (it has {non_ctc[0].name}), and only CTC models are read"
        raise FstAsrError(message, folder.path)
    return Session(folder.choose(_plain_variants(found))), None


def _plain_variants(files: list[Path]) -> list[Path]:
    """Pick one file for each network, preferring the variant that is not quantised or streaming."""
    variants: dict[str, Path] = {}
    for file in sorted(files, key=lambda path: (len(path.name), len(path.parts))):
        variants.setdefault(_VARIANT.sub("", file.name), file)
    return list(variants.values())


def _open_network(folder: Folder, session: Session, head: Session | None) -> Network:
    """Recognise the network's family, and return the network with that family's front end."""
    kind, inputs = session.metadata.get("model_type", ""), list(session.shapes)
    if inputs[:1] == ["input_values"]:
        return _hugging_face_network(folder, session)
    if inputs[:1] == ["audio_signal"] or kind.startswith("EncDec"):
        return _nemo_network(folder, session)
    if head or kind == "wenet_ctc":
        return _wenet_network(session, head)
    if kind.startswith("zipformer") and not session.metadata.get("feature"):
        bank = _with_mel_bins(ICEFALL, session, -1)
        if "decode_chunk_len" in session.metadata:
            return chunked_networks.zipformer(session, bank)
        return OnnxNetwork(session, _input_roles(session), _SAMPLE_RATE, bank)
    what = f"of the type {shorten(kind)}" if kind else f"with the inputs {', '.join(inputs[:4])}"
    message = f"is a network {what}, whose front end is unknown"
    raise FstAsrError(f"{message}; if it is a CTC model, describe it in a TOML file", session.path)


def _hugging_face_network(folder: Folder, session: Session) -> Network:
    """Set up a Hugging Face network, which takes the waveform, by its preprocessor's settings."""
    settings, rate = preprocessor_settings(folder)
    inputs = {"input_values": "waveform"} | {n: "mask" for n in session.shapes if "mask" in n}
    return OnnxNetwork(session, inputs, rate, normalise=bool(settings.get("do_normalize", True)))


def _nemo_network(folder: Folder, session: Session) -> Network:
    """Set up a NeMo or GigaAM network with the filter banks and normalisation that it expects.

    sherpa-onnx's export states them in metadata. NeMo's own export has none, but may come with its
    model_config.yaml.
    """
    metadata = session.metadata
    bank = _with_mel_bins(GIGA_AM if metadata.get("is_giga_am") == "1" else NEMO, session, 1)
    normalize_type = metadata.get("normalize_type")
    if normalize_type is None and (file := folder.find("model_config.yaml")):
        section = re.search(r"^preprocessor:\n((?:[ \t].*\n?)*)", read_text(file), re.MULTILINE)
        settings = dict(re.findall(r"(\w+): *['\"]?([\w.]+)", section[1] if section else ""))
        for key, usual in (("sample_rate", "16000"), ("window_stride", "0.01"), ("window", "hann")):
            if settings.get(key, usual) != usual:
                raise FstAsrError(f"has a {key} other than {usual}, which is not computed", file)
        if (size := settings.get("window_size", "0.025")) not in ("0.02", "0.025"):
            raise FstAsrError("has a window_size other than 0.02 or 0.025", file)
        bank = dataclasses.replace(bank, frame_length=1000 * float(size))
        normalize_type = settings.get("normalize", "per_feature")
    if "cache_last_channel" in session.shapes:
        return chunked_networks.cache_aware(session, bank)
    if normalize_type is None:
        log.warning("%s: has no model_config.yaml, so NeMo's usual front end is taken", folder.path)
    elif normalize_type not in ("per_feature", "NA", "null", ""):
        message = f"normalises its features by {shorten(normalize_type)}, which is not computed"
        raise FstAsrError(message, session.path)
    normalise = normalize_type in (None, "per_feature")
    return OnnxNetwork(
        session, _input_roles(session), _SAMPLE_RATE, bank, normalise=normalise, time_last=True
    )


def _wenet_network(session: Session, head: Session | None) -> Network:
    """Set up a WeNet network: by chunks if it has a fixed chunk size, else on whole inputs."""
    bank = _with_mel_bins(WENET_NATIVE if head else WENET, session, -1)
    if "offset" not in session.shapes:
        return OnnxNetwork(session, _input_roles(session), _SAMPLE_RATE, bank)
    if session.number("chunk_size", -1) > 0:
        return chunked_networks.wenet(session, bank, head)
    constants = {**chunked_networks.wenet_start(session, 0), "required_cache_size": -1}
    return OnnxNetwork(
        session, {"chunk": "fbank"}, _SAMPLE_RATE, bank, constants=constants, head=head
    )


def _input_roles(session: Session) -> dict[str, str]:
    """Map the network's first input to the filter banks, and any second to their length."""
    return dict(zip(session.shapes, ("fbank", "length"), strict=False))


def _with_mel_bins(bank: BankConfig, session: Session, axis: int) -> BankConfig:
    """Return the options with the number of mel bins that this axis of the first input fixes.

    If the axis has no fixed size, the number stays as it is.
    """
    shape = next(iter(session.shapes.values()), [])
    if len(shape) != 3:
        raise FstAsrError(
            f"takes the shape {shape}, which is not that of filter banks", session.path
        )
    bank = dataclasses.replace(bank, num_mel_bins=shape[axis] or bank.num_mel_bins)
    if fault := bank.fault():
        raise FstAsrError(fault, session.path)
    return bank
