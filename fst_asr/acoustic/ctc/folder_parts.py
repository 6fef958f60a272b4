"""What a CTC model's folder holds besides its network, whichever library runs that."""

from pathlib import Path
from typing import Any

from fst_asr.acoustic.ctc.alphabet import Alphabet
from fst_asr.acoustic.ctc.ctc_model import CtcModel, Network
from fst_asr.acoustic.ctc.tokens import read_segmenter, read_tokens
from fst_asr.acoustic.folders import Folder
from fst_asr.audio.reading import check_sample_rate
from fst_asr.errors import FstAsrError

_TOKEN_FILES = (
    "tokens.txt",
    "*tokens.txt",
    "units.txt",
    "vocab.json",
    "*vocab.txt",
    "tokenizer.json",
)


def find_tokens(folder: Folder) -> Path:
    """Return the file that lists the network's tokens."""
    if not (tokens_file := folder.find(*_TOKEN_FILES)):
        message = "has no list of the network's tokens: tokens.txt, units.txt or vocab.json"
        raise FstAsrError(message, folder.path)
    return tokens_file


def assemble_model(
    folder: Folder, path: Path, tokens_file: Path, network: Network, network_file: Path
) -> CtcModel:
    """Join a network with its tokens and any SentencePiece model. `path` names the result."""
    tokens = read_tokens(tokens_file, width := network.probe.width)
    folder.beside(tokens_file, "added_tokens.json")
    pieces = folder.find("*bpe*.model", "*tokenizer*.model", "*unigram*.model", "*piece*.model")
    segmenter = read_segmenter(pieces, tokens) if pieces else None
    if segmenter and len(tokens) < len(segmenter.pieces) == width - 1:
        tokens = segmenter.pieces  # NeMo's vocab.txt also leaves out any control symbols
    alphabet = Alphabet(tokens, None, {}, tokens_file, segmenter)
    model = CtcModel([path], alphabet, network)
    if not alphabet.fits(width):
        message = f"has {len(tokens)} tokens, but {network_file.name} gives {width} scores a frame"
        raise FstAsrError(message, tokens_file)
    return model


def preprocessor_settings(folder: Folder) -> tuple[dict[str, Any], int]:
    """Return the settings of a Hugging Face model's front end, and its sample rate."""
    settings = folder.settings("preprocessor_config.json")
    settings = settings or folder.settings("processor_config.json").get("feature_extractor", {})
    rate = settings.get("sampling_rate") if isinstance(settings, dict) else None
    if not isinstance(rate, int):
        message = (
            "has no preprocessor_config.json with a sampling_rate, so its front end is unknown"
        )
        raise FstAsrError(message, folder.path)
    check_sample_rate(rate, folder.path)
    return settings, rate


def source_name(folder: Folder) -> str:
    """Return the name that a Hugging Face model was saved under, which may hint at its language."""
    return str(folder.settings("config.json").get("_name_or_path", ""))
