"""The sound of phone, browser and video files, which libsndfile does not read. It needs PyAV."""

import itertools
import re
import tempfile
from pathlib import Path
from typing import IO, NamedTuple

import soundfile

from fst_asr.errors import FstAsrError


class Container(NamedTuple):
    name: str
    demuxer: str  # FFmpeg's. It is never guessed, since a playlist could then name other files


_SIGNATURES = {
    rb"....(ftyp|moov|wide)": Container("an MP4, M4A or 3GP file", "mov"),
    rb"\x1aE\xdf\xa3": Container("a WebM or Matroska file", "matroska"),
    rb"#!AMR": Container("an AMR file", "amr"),
    rb"RIFF....AVI ": Container("an AVI file", "avi"),
    rb"0&\xb2u\x8ef\xcf\x11": Container("a Windows Media file", "asf"),
    rb"FLV\x01": Container("a Flash video", "flv"),
    rb"\0\0\x01\xba[!D]": Container("an MPEG video", "mpeg"),
    rb"G@.{186}G.{187}G.{187}G": Container("an MPEG transport stream", "mpegts"),
    rb"caff\0\x01\0\0desc.{16}aac ": Container("AAC in a CAF file", "caf"),
}
_BY_SUFFIX = {".aac": Container("an AAC file", "aac"), ".g722": Container("a G.722 file", "g722")}


def container_of(head: bytes, path: Path) -> Container | None:
    found = (own for pattern, own in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL))
    return next(found, _BY_SUFFIX.get(path.suffix.lower()))


def unpacked(source: IO[bytes], container: Container, path: Path) -> IO[bytes]:
    """Its first sound track, as a temporary file that libsndfile reads."""
    try:
        import av
    except ImportError:
        remedy = "run `pip install 'fst-asr[media]'`, or convert it to WAV"
        raise FstAsrError(f"is {container.name}, which needs av; {remedy}", path) from None
    target = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        with av.open(source, "r", container.demuxer, metadata_errors="ignore") as file:
            if not file.streams.audio:
                raise FstAsrError(f"is {container.name} with no sound", path)
            frames = file.decode(audio=0)
            first = next(frames)
            layout, rate = first.layout, first.sample_rate
            resampler = av.AudioResampler("flt", layout, rate)
            with soundfile.SoundFile(
                target, "w", rate, layout.nb_channels, "FLOAT", format="W64"
            ) as out:
                for frame in itertools.chain([first], frames, [None]):
                    for own in resampler.resample(frame):
                        out.write(own.to_ndarray().reshape(-1, layout.nb_channels))
    except (av.FFmpegError, StopIteration, ValueError):
        target.close()
        raise FstAsrError(
            f"is {container.name}, but damaged or cut short; copy it again", path
        ) from None
    target.seek(0)
    return target
