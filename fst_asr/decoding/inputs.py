"""From what a caller gives to what a model scores."""

import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation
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
    matrix: np.ndarray
    where: str


Content = Audio | StoredFrames


def observe(model: AcousticModel, content: Content) -> Observation:
    """Times count from the start of the content."""
    return model.extract_features(content) if isinstance(content, Audio) else model.take(*content)


def read_content(given: Input, sample_rate: int | None) -> Content:
    """A file of sound, features or scores; or sound in memory."""
    if isinstance(given, str | os.PathLike):
        return read_input(Utterance("", Path(given)), sample_rate)
    return audio_in_memory(given, sample_rate)


def read_sound(given: Input, sample_rate: int | None) -> Audio:
    if isinstance(given, str | os.PathLike):
        return read_audio(Path(given), sample_rate)
    return audio_in_memory(given, sample_rate)


def id_of(given: Input) -> str:
    """The stem of a file, and nothing for samples."""
    name = given if isinstance(given, str | os.PathLike) else getattr(given, "name", "")
    return Path(name).stem if name and isinstance(name, str | os.PathLike) else ""


def read_input(utterance: Utterance, raw_rate: int | None = None) -> Content:
    path, offset = utterance.path, utterance.offset
    if utterance.problem:
        raise utterance.problem
    if path.suffix.lower() in MATRIX_SUFFIXES or not (offset is None or archived_sound(utterance)):
        where = str(path) + ("" if offset is None else f" ({utterance.id})")
        return StoredFrames(
            part_of_matrix(read_matrix(path, offset), utterance.ranges, where), where
        )
    return read_utterance(utterance, raw_rate)
