"""Decoding with PyAV what libsndfile does not read: other containers, and other codecs in its own."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import soundfile

from fst_asr.audio.containers import Container
from fst_asr.errors import FstAsrError

# The demuxer is named, and none of those named follows links. Were one to, it could open nothing.
_NO_OTHER_FILES = {"protocol_whitelist": "none"}


class Block(NamedTuple):
    """Some decoded sound."""

    samples: np.ndarray  # float32 of shape (samples, channels)
    sample_rate: int


def unpacked(blocks: Iterator[Block], path: Path, max_samples: float) -> IO[bytes]:
    """Write decoded sound into a temporary file that libsndfile reads, up to so many samples."""
    first = next(blocks)
    target = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        channels = first.samples.shape[1]
        with soundfile.SoundFile(
            target, "w", first.sample_rate, channels, "FLOAT", format="W64"
        ) as out:
            for block in itertools.chain([first], blocks):
                out.write(block.samples)
                if out.frames * channels > max_samples:
                    raise FstAsrError(f"unpacks to over {max_samples:,.0f} samples", path)
    except BaseException:
        target.close()
        raise
    target.seek(0)
    return target


def decoded_blocks(
    parts: Iterable[Any], container: Container, path: Path, **options: str
) -> Iterator[Block]:
    """Decode the first sound track of each of a file's parts, and give at least one block.

    A broadcast or a joined file may change its rate or channels midway. All blocks have those of
    the first. The parts are binary file objects, and `options` are the demuxer's.
    """
    av, is_empty = _import_av(container, path), True
    frames = (frame for part in parts for frame in _frames(av, part, container, path, options))
    try:
        for frame in _in_one_form(av, frames):
            is_empty = False
            yield Block(frame.to_ndarray().reshape(-1, frame.layout.nb_channels), frame.sample_rate)
        if is_empty:
            raise ValueError("no frame could be decoded")
    except (av.FFmpegError, ValueError):
        message = f"is {container.name}, but damaged or cut short; copy it again"
        raise FstAsrError(message, path) from None


def _frames(
    av: Any, source: Any, container: Container, path: Path, options: dict[str, str]
) -> Iterator[Any]:
    """Decode a file's first sound track into PyAV's frames."""
    options = options | _NO_OTHER_FILES
    # Before release 19, PyAV fails on a tag that is not UTF-8 unless it gets this argument.
    # Later releases read such a tag, and refuse the argument.
    of_tags = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    with av.open(source, "r", container.demuxer, container_options=options, **of_tags) as file:
        if not file.streams.audio:
            raise FstAsrError(f"is {container.name} with no sound", path)
        if file.streams.audio[0].codec_context is None:
            message = f"is {container.name} that is damaged, or whose codec FFmpeg lacks"
            raise FstAsrError(f"{message}; convert it to plain WAV", path)
        yield from file.decode(audio=0)


def _in_one_form(av: Any, frames: Iterator[Any]) -> Iterator[Any]:
    """Convert frames to interleaved floats, at the rate and with the channels of the first."""

    def form_of(frame: Any) -> tuple[str, str, int]:
        return frame.format.name, frame.layout.name, frame.sample_rate

    wanted = None
    for _, alike in itertools.groupby(frames, form_of):  # a resampler takes only one form
        first = next(alike)
        wanted = wanted or (first.layout, first.sample_rate)
        resampler = av.AudioResampler("flt", *wanted)
        for frame in itertools.chain([first], alike, [None]):
            yield from resampler.resample(frame)


def _import_av(container: Container, path: Path) -> Any:
    """Import PyAV, or say why this file needs it. Without it, damage cannot be told from a codec."""
    try:
        import av
    except ImportError:
        why = (
            " that is damaged, cut short, or in a codec that"
            if container.is_libsndfiles
            else ", which"
        )
        remedy = "run `pip install 'fst-asr[media]'`, or convert it to plain WAV"
        raise FstAsrError(f"is {container.name}{why} needs av; {remedy}", path) from None
    return av
