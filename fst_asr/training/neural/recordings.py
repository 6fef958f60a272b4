"""Recordings with their alignments. They are kept in files, which are mapped into memory."""

import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.hmm import base_phone
from fst_asr.audio.reading import Audio, read_utterance, resample
from fst_asr.decoding.alignment import Aligner
from fst_asr.errors import FstAsrError, log
from fst_asr.io import storage
from fst_asr.io.batching import run_batch
from fst_asr.io.datadir import Utterance, transcript_of
from fst_asr.io.input_files import stamp
from fst_asr.runtime.workers import Workers
from fst_asr.search.arrays import NO_LABEL
from fst_asr.training.corpus import MAX_UTTERANCE_SECONDS

FRAME, PHONE, STATE, PDF, WORD = range(5)  # the columns of `Recording.states`
NO_WORD = -1

_KIND, _VERSION = "alignments", 1
_SHARD_UTTERANCES = 250
_INT16_PEAK = 32767  # to which the loudest sample is scaled


class Recording(NamedTuple):
    """An utterance's samples, with its forced alignment and its speaker."""

    samples: np.ndarray  # int16 at the model's rate, with a peak at full scale
    states: np.ndarray  # a row for each HMM state in turn, and one more for the last one's end
    speaker: str


class AlignedCorpus(NamedTuple):
    """The recordings that can be trained on, and a digest of what they were made from."""

    recordings: list[Recording]
    digest: str


def aligned_recordings(
    utterances: Sequence[Utterance],
    aligner: Aligner,
    folder: Path,
    workers: Workers,
    tick: Callable[[], object],
) -> AlignedCorpus:
    """Align the utterances, and return those that can be used with a digest of them.

    Alignments are cached in `folder`, and those found there are not made again.
    """
    sources = [stamp(file) for file in (*aligner.model.files, *aligner.lexicon.files)]
    recordings, digest = [], hashlib.sha256()
    for first in range(0, len(utterances), _SHARD_UTTERANCES):
        shard = utterances[first : first + _SHARD_UTTERANCES]
        key = hashlib.sha256(ascii((sources, [*map(_identity, shard)])).encode()).hexdigest()[:24]
        if (path := folder / f"{key}.alignments").exists():
            for _ in shard:
                tick()
        else:
            _save(list(_aligned(shard, aligner, workers, tick)), path)
        recordings += _load(path)
        digest.update(key.encode())
    aligner.report_guesses()
    if not recordings:
        raise FstAsrError(
            "no utterance can be trained on", utterances[0].folder or utterances[0].path
        )
    return AlignedCorpus(recordings, digest.hexdigest())


def _identity(utterance: Utterance) -> object:
    """Return what an utterance adds to a cache key: itself, its file's stamp and its transcript."""
    try:
        text = transcript_of(utterance)[0]
    except FstAsrError:
        text = None
    return utterance, stamp(utterance.path), text


def _aligned(
    shard: Sequence[Utterance], aligner: Aligner, workers: Workers, tick: Callable[[], object]
) -> Iterator[Recording]:
    """Yield the recordings of a shard, logging and skipping those that cannot be aligned."""
    for utterance, found in run_batch(lambda one: _recording(one, aligner), shard, workers):
        if isinstance(found, FstAsrError):
            log.warning("skipped %s: %s", utterance.id, found)
        else:
            yield found
        tick()


def _recording(utterance: Utterance, aligner: Aligner) -> Recording:
    """Read and align one utterance, or raise `FstAsrError` if it cannot be used."""
    model, transcript = aligner.model, transcript_of(utterance)
    audio = read_utterance(utterance)
    if len(audio.samples) > MAX_UTTERANCE_SECONDS * audio.sample_rate:
        raise FstAsrError(f"is over {MAX_UTTERANCE_SECONDS} s long; cut it up", utterance.path)
    samples = resample(audio, model.sample_rate)
    observation = model.extract_features(Audio(samples, model.sample_rate))
    if observation.is_silent:
        raise FstAsrError("holds no speech", utterance.path)
    path, spans = aligner.states(observation, *transcript, utterance.id)
    numbers = {phone: number for number, phone in enumerate(model.units.phones)}
    rows = [
        (start_frame, numbers[base_phone(label.phone)], label.state, label.pdf, 0)
        for label, start_frame, _ in spans
    ]
    states = np.array([*rows, (spans[-1].end_frame, 0, 0, 0, 0)], np.int32)
    starts = [segment.start_frame for segment in path.segments]
    is_word = np.array([segment.label != NO_LABEL for segment in path.segments])
    words = np.where(is_word, np.cumsum(is_word) - 1, NO_WORD)
    states[:, WORD] = np.r_[
        words[np.searchsorted(starts, states[:-1, FRAME], "right") - 1], NO_WORD
    ]
    normalised = np.rint(samples * (_INT16_PEAK / np.abs(samples).max())).astype(np.int16)
    return Recording(normalised, states, f"{utterance.folder}/{utterance.speaker or utterance.id}")


def _save(recordings: Sequence[Recording], path: Path) -> None:
    """Write recordings to one file, their samples and their states each end to end."""
    facts = {
        "recordings": [
            (len(recording.samples), len(recording.states), recording.speaker)
            for recording in recordings
        ]
    }
    arrays = {
        "samples": np.concatenate(
            [np.zeros(0, np.int16), *(recording.samples for recording in recordings)]
        ),
        "states": np.concatenate(
            [np.zeros((0, 5), np.int32), *(recording.states for recording in recordings)]
        ),
    }
    storage.save_container(path, _KIND, _VERSION, facts, arrays)


def _load(path: Path) -> list[Recording]:
    """Return the recordings of a file that `_save` wrote, mapped into memory."""
    facts, arrays = storage.load_container(path, _KIND, _VERSION, mapped=True)
    sizes = facts["recordings"]
    samples, states = (
        np.split(arrays[name], list(itertools.accumulate(size[column] for size in sizes)))
        for column, name in enumerate(("samples", "states"))
    )
    return [Recording(samples[n], states[n], size[2]) for n, size in enumerate(sizes)]
