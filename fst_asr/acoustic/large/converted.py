"""The pinned Whisper in the form that the kernels read, which is made once and kept in the cache."""

import contextlib
import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from fst_asr.acoustic.hub.pinned import (
    WHISPER_FILES,
    WHISPER_PIECES,
    WHISPER_WEIGHTS,
    converted_folder,
    get_pinned,
)
from fst_asr.acoustic.large.encoder import Encoder
from fst_asr.acoustic.large.text_decoder import TextDecoder
from fst_asr.acoustic.large.whisper import Whisper
from fst_asr.acoustic.large.whisper_weights import read_decoder, read_encoder
from fst_asr.acoustic.neural.byte_layers import PackedLayers
from fst_asr.errors import FstAsrError, log
from fst_asr.io import storage
from fst_asr.runtime.simd import LANES

MAX_DEPTH, WIDTH = 12, 768  # the blocks that the encoder has, and the values in each frame
_VERSION = 1


def fetch_whisper() -> None:
    """Download the files that are missing, but not the weights if they are here in converted form."""
    is_converted = all(_cached_path(kind).exists() for kind in ("encoder", "decoder"))
    for file in WHISPER_FILES:
        if not (file.path.exists() or (is_converted and file is WHISPER_WEIGHTS)):
            get_pinned(file, may_download=True)


@functools.cache
def open_encoder() -> Encoder:
    """Return the encoder, which must have been downloaded."""
    arrays = _converted("encoder", read_encoder)
    return Encoder(_layers(arrays, "layers"), arrays["positions"])


@functools.cache
def open_whisper() -> Whisper:
    """Return the whole of Whisper. Its decoder is converted when it is first needed."""
    pieces = json.loads(get_pinned(WHISPER_PIECES, may_download=False).read_bytes())
    arrays = _converted("decoder", read_decoder)
    layers = _layers(arrays, "layers"), _layers(arrays, "outputs")
    decoder = TextDecoder(*layers, arrays["embeddings"], arrays["positions"])
    return Whisper(open_encoder(), decoder, pieces)


def _converted(kind: str, read: Callable[[Path], Encoder | TextDecoder]) -> dict[str, np.ndarray]:
    """Return the arrays of the encoder or of the decoder, from the cache or else newly read."""
    path = _cached_path(kind)
    with contextlib.suppress(FstAsrError):  # a missing or damaged file is made again
        # It is mapped, so that processes share it. It is only ever replaced, never written over.
        return storage.load_container(path, kind, _VERSION, mapped=True)[1]
    original = get_pinned(WHISPER_WEIGHTS, may_download=False)
    arrays: dict[str, np.ndarray] = {}
    log.info("preparing the large model's %s for this machine; later runs reuse it", kind)
    for name, part in read(original)._asdict().items():
        if isinstance(part, PackedLayers):
            arrays |= {f"{name}.{field}": array for field, array in part._asdict().items()}
        else:
            arrays[name] = part
    for array in arrays.values():  # like the mapped ones, so that the same compiled kernels serve
        array.flags.writeable = False
    with contextlib.suppress(OSError, FstAsrError):  # without a cache, each process converts it
        path.parent.mkdir(parents=True, exist_ok=True)
        storage.save_container(path, kind, _VERSION, {}, arrays)
    return arrays


def _layers(arrays: Mapping[str, np.ndarray], name: str) -> PackedLayers:
    """Return the layers that are stored under a name."""
    return PackedLayers(*(arrays[f"{name}.{field}"] for field in PackedLayers._fields))


def _cached_path(kind: str) -> Path:
    """Return where a converted part is kept. Its layout depends on the width of vectors."""
    return converted_folder() / f"{WHISPER_WEIGHTS.sha256[:16]}-{LANES}.{_VERSION}.{kind}"
