"""Raw audio, which has no header: 16-bit samples, and the telephone's mu-law and A-law (G.711)."""

import functools
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from fst_asr.errors import one_of
from fst_asr.io.datadir import TELEPHONE_SUFFIXES

LINEAR, TELEPHONE_RATE = "s16le", 8000
SUBTYPES = {LINEAR: "PCM_16", "mulaw": "ULAW", "alaw": "ALAW"}  # libsndfile's name for each
_LIVE_RATE = 16000


class RawFormat(NamedTuple):
    """What the user has said of mono audio without a header. None stands for what was not said."""

    rate: int | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, rate: int | None, encoding: str | None) -> "RawFormat":
        """Check a caller's encoding. Mu-law and A-law have the telephone's rate unless one is given."""
        if encoding is not None:
            one_of("encoding", encoding, [*SUBTYPES])
        is_companded = encoding not in (None, LINEAR)
        return cls(TELEPHONE_RATE if rate is None and is_companded else rate, encoding)

    def for_file(self, path: Path) -> "RawFormat":
        """Return the format with what was not said taken from a file's suffix, such as `.ul`."""
        encoding, rate = TELEPHONE_SUFFIXES.get(path.suffix.lower(), (None, None))
        return RawFormat(rate if self.rate is None else self.rate, self.encoding or encoding)

    @property
    def live_rate(self) -> int:
        """The rate of a stream, which is 16 kHz unless another was said."""
        return _LIVE_RATE if self.rate is None else self.rate


UNSTATED = RawFormat()


def sample_bytes(encoding: str | None) -> int:
    """Return the size of one sample."""
    return 2 if encoding in (None, LINEAR) else 1


def raw_samples(data: bytes, encoding: str | None) -> np.ndarray:
    """Return the whole samples in some bytes as 16-bit integers."""
    if sample_bytes(encoding) == 2:
        return np.frombuffer(data, "<i2", len(data) // 2)
    return _expansion(encoding)[np.frombuffer(data, np.uint8)]


@functools.cache
def _expansion(encoding: str) -> np.ndarray:
    """Return the 16-bit value of each of the 256 codes of mu-law or A-law."""
    codes = io.BytesIO(bytes(range(256)))
    raw = {"samplerate": TELEPHONE_RATE, "channels": 1, "subtype": SUBTYPES[encoding]}
    return soundfile.read(codes, dtype="int16", format="RAW", **raw)[0]
