"""The pinned encoder in the form that the kernels read, which is made once and kept in the cache."""

import contextlib
import functools
from pathlib import Path

from fst_asr.acoustic.hub.pinned import WHISPER_ENCODER, encoders_folder, get_pinned
from fst_asr.acoustic.large.encoder import Encoder
from fst_asr.acoustic.large.whisper_weights import read_encoder
from fst_asr.acoustic.neural.byte_layers import PackedLayers
from fst_asr.errors import FstAsrError, log
from fst_asr.io import storage
from fst_asr.runtime.simd import LANES

MAX_DEPTH, WIDTH = 12, 768  # the blocks that the encoder has, and the values in each frame
_KIND, _VERSION = "encoder", 1


def fetch_encoder(depth: int) -> None:
    """Download the encoder, unless it is here already in either form."""
    if not (_cached_path(depth).exists() or WHISPER_ENCODER.path.exists()):
        get_pinned(WHISPER_ENCODER, may_download=True)


@functools.cache
def open_encoder(depth: int) -> Encoder:
    """Return the encoder's first `depth` blocks. It must have been downloaded."""
    path = _cached_path(depth)
    with contextlib.suppress(FstAsrError):  # a missing or damaged file is made again
        # It is mapped, so that processes share it. It is only ever replaced, never written over.
        _, arrays = storage.load_container(path, _KIND, _VERSION, mapped=True)
        positions = arrays.pop("positions")
        return Encoder(PackedLayers(**arrays), positions)
    original = get_pinned(WHISPER_ENCODER, may_download=False)
    log.info("preparing the large model's encoder for this machine; later runs reuse it")
    encoder = read_encoder(original, depth)
    arrays = encoder.layers._asdict() | {"positions": encoder.positions}
    for array in arrays.values():  # like the mapped ones, so that the same compiled kernels serve
        array.flags.writeable = False
    with contextlib.suppress(OSError, FstAsrError):  # without a cache, each process converts it
        path.parent.mkdir(parents=True, exist_ok=True)
        storage.save_container(path, _KIND, _VERSION, {}, arrays)
    return encoder


def _cached_path(depth: int) -> Path:
    """Return where the converted encoder is kept. Its layout depends on the width of vectors."""
    return encoders_folder() / f"{WHISPER_ENCODER.sha256[:16]}-{depth}-{LANES}.{_VERSION}.{_KIND}"
