"""From what a caller gives to what a model scores."""

import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation
from fst_asr.audio.echo import cancel_echo
from fst_asr.audio.raw import UNSTATED, RawFormat
from fst_asr.audio.reading import (
    Audio,
    Samples,
    archived_sound,
    audio_in_memory,
    read_audio,
    read_utterance,
)
from fst_asr.graph.options import FileName
from fst_asr.io.datadir import Utterance
from fst_asr.io.matrices import MATRIX_SUFFIXES, part_of_matrix, read_matrix

Input = FileName | Samples | BinaryIO


class StoredFrames(NamedTuple):
    """Features or scores from a file, and how to name it in an error."""

    matrix: np.ndarray
    where: str


Content = Audio | StoredFrames


def observe(model: AcousticModel, content: Content) -> Observation:
    """Return the frames that a model scores. Their times count from the start of the content."""
    return model.extract_features(content) if isinstance(content, Audio) else model.take(*content)


def without_echo(content: Content, reference: Audio | None) -> Content:
    """Cancel the echo of a reference in a whole recording. Stored frames stay as they are."""
    return cancel_echo(content, reference) if reference and isinstance(content, Audio) else content


def read_content(given: Input, raw: RawFormat) -> Content:
    """Read a file of sound, features or scores; or take sound in memory."""
    if isinstance(given, str | os.PathLike):
        return read_input(Utterance("", Path(given)), raw)
    return audio_in_memory(given, raw)


def read_sound(given: Input, raw: RawFormat) -> Audio:
    """Read a file of sound, or take sound in memory."""
    if isinstance(given, str | os.PathLike):
        return read_audio(Path(given), raw)
    return audio_in_memory(given, raw)


def id_of(given: Input) -> str:
    """Return the stem of a file's name, and nothing for samples."""
    name = given if isinstance(given, str | os.PathLike) else getattr(given, "name", "")
    return Path(name).stem if name and isinstance(name, str | os.PathLike) else ""


def read_input(utterance: Utterance, raw: RawFormat = UNSTATED) -> Content:
    """Read the sound, the features or the scores of an utterance."""
    path, offset = utterance.path, utterance.offset
    if utterance.problem:
        raise utterance.problem
    if path.suffix.lower() in MATRIX_SUFFIXES or not (offset is None or archived_sound(utterance)):
        where = str(path) + ("" if offset is None else f" ({utterance.id})")
        return StoredFrames(
            part_of_matrix(read_matrix(path, offset), utterance.ranges, where), where
        )
    return read_utterance(utterance, raw)
