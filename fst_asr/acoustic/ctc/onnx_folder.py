"""A CTC model as its toolkit exports it. The family, told by metadata and inputs, gives the front end."""

import dataclasses
import re
from pathlib import Path

from fst_asr.acoustic.ctc import chunked_networks
from fst_asr.acoustic.ctc.alphabet import Alphabet
from fst_asr.acoustic.ctc.ctc_model import CtcModel, Network
from fst_asr.acoustic.ctc.onnx_network import OnnxNetwork
from fst_asr.acoustic.ctc.onnx_session import Session
from fst_asr.acoustic.ctc.tokens import read_segmenter, read_tokens
from fst_asr.acoustic.folders import Folder
from fst_asr.audio.filter_banks import BankConfig
from fst_asr.audio.reading import check_sample_rate
from fst_asr.errors import FstAsrError, log, shorten
from fst_asr.io.textfile import read_text

ICEFALL = BankConfig(dither=0, snip_edges=False, num_mel_bins=80, high_freq=-400, full_scale=1)
WENET = BankConfig(dither=1, snip_edges=False, num_mel_bins=80, high_freq=-400)  # sherpa-onnx's
WENET_OWN = BankConfig(dither=0, num_mel_bins=80)
NEMO = dataclasses.replace(
    ICEFALL, low_freq=0, high_freq=0, remove_dc_offset=False, window_type="hann", slaney=True
)
GIGA_AM = dataclasses.replace(
    NEMO, slaney=False, preemphasis_coefficient=0, num_mel_bins=64, round_to_power_of_two=False
)
_TOKEN_FILES = (
    "tokens.txt",
    "*tokens.txt",
    "units.txt",
    "vocab.json",
    "*vocab.txt",
    "tokenizer.json",
)
_VARIANT = re.compile(r"[._-](u?int8|fp16|quant(ized)?|q4|q4f16|bnb4|opt(imized)?|streaming)\b")
_NOT_CTC = "*joiner*.onnx", "*joint*.onnx", "*decoder*.onnx"


def open_onnx_folder(folder: Folder, file: Path | None) -> CtcModel:
    """`file` picks one of several networks."""
    session, head = _sessions(folder, file)
    if not (listed := folder.find(*_TOKEN_FILES)):
        message = "has no list of the network's tokens: tokens.txt, units.txt or vocab.json"
        raise FstAsrError(message, folder.path)
    network = _network(folder, session, head)
    tokens = read_tokens(listed, width := network.probe.width)
    folder.beside(listed, "added_tokens.json")
    pieces = folder.find("*bpe*.model", "*tokenizer*.model", "*unigram*.model", "*piece*.model")
    segmenter = read_segmenter(pieces, tokens) if pieces else None
    if segmenter and len(tokens) < len(segmenter.pieces) == width - 1:
        tokens = segmenter.pieces  # NeMo's vocab.txt also leaves out any control symbols
    alphabet = Alphabet(tokens, None, {}, listed, segmenter)
    model = CtcModel([file or folder.path], alphabet, network)
    if not alphabet.fits(width):
        message = f"has {len(tokens)} tokens, but {session.path.name} gives {width} scores a frame"
        raise FstAsrError(message, listed)
    source = folder.settings("config.json").get("_name_or_path", "")
    model.units.language_hint = f"{session.metadata.get('language', '')} {source}"
    return model


def _sessions(folder: Folder, file: Path | None) -> tuple[Session, Session | None]:
    """The network; and WeNet's last layer, which it keeps in a file of its own."""
    found = [file] if file else folder.all("*.onnx")
    encoders, heads = (
        [own for own in folder.all(f"{name}*.onnx") if own in found or name == "ctc"]
        for name in ("encoder", "ctc")
    )
    if encoders and heads and "chunk" in (session := Session(_plainest(encoders)[0])).shapes:
        folder.used += (head := _plainest(heads)[:1])
        folder.choose([session.path])
        return session, Session(head[0])
    parts = [] if file else folder.all(*_NOT_CTC)
    if parts and not (found := [own for own in found if re.search("ctc|^model", own.name)]):
        message = f"is a transducer or an attention model (it has {parts[0].name}), and only CTC models are read"
        raise FstAsrError(message, folder.path)
    return Session(folder.choose(_plainest(found))), None


def _plainest(files: list[Path]) -> list[Path]:
    """Of the forms of each network, the one that is not quantised or made to stream."""
    forms: dict[str, Path] = {}
    for file in sorted(files, key=lambda own: (len(own.name), len(own.parts))):
        forms.setdefault(_VARIANT.sub("", file.name), file)
    return list(forms.values())


def _network(folder: Folder, session: Session, head: Session | None) -> Network:
    kind, inputs = session.metadata.get("model_type", ""), list(session.shapes)
    if inputs[:1] == ["input_values"]:
        return _hugging_face(folder, session)
    if inputs[:1] == ["audio_signal"] or kind.startswith("EncDec"):
        return _nemo(folder, session)
    if head or kind == "wenet_ctc":
        return _wenet(session, head)
    if kind.startswith("zipformer") and not session.metadata.get("feature"):
        bank = _with_bins(ICEFALL, session, -1)
        if "decode_chunk_len" in session.metadata:
            return chunked_networks.zipformer(session, bank)
        return OnnxNetwork(session, _roles(session), 16000, bank)
    what = f"of the type {shorten(kind)}" if kind else f"with the inputs {', '.join(inputs[:4])}"
    message = f"is a network {what}, whose front end is unknown"
    raise FstAsrError(f"{message}; if it is a CTC model, describe it in a TOML file", session.path)


def _hugging_face(folder: Folder, session: Session) -> Network:
    settings = folder.settings("preprocessor_config.json")
    settings = settings or folder.settings("processor_config.json").get("feature_extractor", {})
    rate = settings.get("sampling_rate") if isinstance(settings, dict) else None
    if not isinstance(rate, int):
        message = (
            "has no preprocessor_config.json with a sampling_rate, so its front end is unknown"
        )
        raise FstAsrError(message, folder.path)
    check_sample_rate(rate, folder.path)
    inputs = {"input_values": "waveform"} | {n: "mask" for n in session.shapes if "mask" in n}
    return OnnxNetwork(session, inputs, rate, normalise=bool(settings.get("do_normalize", True)))


def _nemo(folder: Folder, session: Session) -> Network:
    """sherpa-onnx adds metadata. NeMo's own export has none, but may have its configuration."""
    facts = session.metadata
    bank = _with_bins(GIGA_AM if facts.get("is_giga_am") == "1" else NEMO, session, 1)
    stated = facts.get("normalize_type")
    if stated is None and (file := folder.find("model_config.yaml")):
        section = re.search(r"^preprocessor:\n((?:[ \t].*\n?)*)", read_text(file), re.MULTILINE)
        settings = dict(re.findall(r"(\w+): *['\"]?([\w.]+)", section[1] if section else ""))
        for key, usual in (("sample_rate", "16000"), ("window_stride", "0.01"), ("window", "hann")):
            if settings.get(key, usual) != usual:
                raise FstAsrError(f"has a {key} other than {usual}, which is not computed", file)
        if (size := settings.get("window_size", "0.025")) not in ("0.02", "0.025"):
            raise FstAsrError("has a window_size other than 0.02 or 0.025", file)
        bank = dataclasses.replace(bank, frame_length=1000 * float(size))
        stated = settings.get("normalize", "per_feature")
    if "cache_last_channel" in session.shapes:
        return chunked_networks.cache_aware(session, bank)
    if stated is None:
        log.warning("%s: has no model_config.yaml, so NeMo's usual front end is taken", folder.path)
    elif stated not in ("per_feature", "NA", "null", ""):
        message = f"normalises its features by {shorten(stated)}, which is not computed"
        raise FstAsrError(message, session.path)
    normalise = stated in (None, "per_feature")
    return OnnxNetwork(session, _roles(session), 16000, bank, normalise=normalise, time_last=True)


def _wenet(session: Session, head: Session | None) -> Network:
    bank = _with_bins(WENET_OWN if head else WENET, session, -1)
    if "offset" not in session.shapes:
        return OnnxNetwork(session, _roles(session), 16000, bank)
    if session.number("chunk_size", -1) > 0:
        return chunked_networks.wenet(session, bank, head)
    constants = {**chunked_networks.wenet_start(session, 0), "required_cache_size": -1}
    return OnnxNetwork(session, {"chunk": "fbank"}, 16000, bank, constants=constants, head=head)


def _roles(session: Session) -> dict[str, str]:
    return dict(zip(session.shapes, ("fbank", "length"), strict=False))


def _with_bins(bank: BankConfig, session: Session, axis: int) -> BankConfig:
    shape = next(iter(session.shapes.values()), [])
    if len(shape) != 3:
        raise FstAsrError(
            f"takes the shape {shape}, which is not that of filter banks", session.path
        )
    bank = dataclasses.replace(bank, num_mel_bins=shape[axis] or bank.num_mel_bins)
    if fault := bank.fault():
        raise FstAsrError(fault, session.path)
    return bank
