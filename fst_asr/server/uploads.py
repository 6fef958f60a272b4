"""Recognising an uploaded recording, in steps that let other uploads take turns."""

import itertools
import re
import sys
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from fst_asr import Recognizer, Result
from fst_asr.audio.raw import UNSTATED
from fst_asr.audio.reading import open_audio, read_blocks, to_mono
from fst_asr.errors import FstAsrError

MAX_SECONDS = 3600
_MAX_SAMPLES = 2 * 48000 * MAX_SECONDS  # in all channels
_ONE_UTTERANCE_SECONDS = 30  # a longer recording is cut at its pauses
MAX_PHRASES, _MAX_PHRASE_WORDS = 1000, 3
_BETWEEN_PHRASES = re.compile(r"[,;:!?\n\"“”()]|\.(?=\s|$)")


class Upload:
    """A recording, with its `results` and its length in `seconds` once all its steps are done."""

    def __init__(self, file: BinaryIO, name: str, recognizer: Recognizer, boost: list[str]) -> None:
        self._file, self._recognizer, self._boost = file, recognizer, boost
        self._name = Path(Path(name).name or "the file")  # whose suffix may tell its format
        self.results: list[Result] = []
        self.seconds = 0.0

    def steps(self) -> Generator[bool, None, None]:
        """Recognise a short recording as `decode` does, and one of several utterances in a stream."""
        with open_audio(self._name, UNSTATED, self._file, _MAX_SAMPLES) as sound:
            rate, limit = sound.samplerate, _ONE_UTTERANCE_SECONDS * sound.samplerate
            blocks = self._blocks(sound)
            head: list[np.ndarray] = []
            while sum(map(len, head)) <= limit and (block := next(blocks, None)) is not None:
                head.append(block)
            if not head:
                raise FstAsrError("holds no samples", self._name)
            if sum(map(len, head)) <= limit:
                whole = self._recognizer.decode(np.concatenate(head), rate, boost=self._boost)
                if "several_utterances" not in whole.warnings:
                    self.results = [whole]
                    return
            stream = self._recognizer.stream(rate, boost=self._boost)
            for block in itertools.chain(head, blocks):
                yield True
                self.results += stream.feed(block)
            self.results += stream.finish()

    def _blocks(self, sound: soundfile.SoundFile) -> Iterator[np.ndarray]:
        """Yield the recording as mono, and count its length."""
        count = 0
        for block in read_blocks(sound, self._name, sys.maxsize):
            count += len(block)
            self.seconds = count / sound.samplerate
            if self.seconds > MAX_SECONDS or count * sound.channels > _MAX_SAMPLES:
                raise FstAsrError(f"is longer than the limit of {MAX_SECONDS} s", self._name)
            yield to_mono(block, self._name)


def phrases_of(prompt: str) -> list[str]:
    """Return what a prompt favours: the short items of a list, and each word of its sentences."""
    pieces = (piece.split() for piece in _BETWEEN_PHRASES.split(prompt))
    found = (
        phrase
        for words in pieces
        for phrase in ([" ".join(words)] if len(words) <= _MAX_PHRASE_WORDS else words)
    )
    return [*dict.fromkeys(own for own in found if any(map(str.isalnum, own)))][-MAX_PHRASES:]
