"""How likely Whisper finds it that some audio is each of several English sentences."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.ctc.byte_pieces import GPT2
from fst_asr.acoustic.large.encoder import Encoder
from fst_asr.acoustic.large.encoder_input import log_mel
from fst_asr.acoustic.large.head_input import STEP_SAMPLES
from fst_asr.acoustic.large.text_decoder import TextDecoder

# The tokens that say: a transcript begins, it is English, it is no translation, it has no times.
_START, _END = (50258, 50259, 50359, 50363), 50257
# Word pieces never cross the ends of an English clitic, or of a run of letters, digits or signs.
_RUNS = re.compile(r"'(?:s|t|re|ve|m|ll|d)| ?[^\W\d_]+| ?\d+| ?(?:[^\s\w]|_)+")
_SILENT_STEPS = 13  # that `log_mel` adds around the audio, at most


class Whisper(NamedTuple):
    """The encoder, the decoder, and the number of each word piece."""

    encoder: Encoder
    decoder: TextDecoder
    pieces: Mapping[str, int]

    def sentence_costs(
        self, samples: np.ndarray, sentences: Sequence[Sequence[str]]
    ) -> np.ndarray | None:
        """Return each sentence's negative log probability, or None if Whisper cannot take so much."""
        tokens = {word: word_tokens(word, self.pieces) for word in set().union(*sentences)}
        texts = [[*_START, *(t for word in own for t in tokens[word]), _END] for own in sentences]
        has_room = len(samples) // STEP_SAMPLES + _SILENT_STEPS <= len(self.encoder.positions)
        if not has_room or max(map(len, texts)) > len(self.decoder.positions):
            return None
        frames = self.encoder.encode(log_mel(samples), [self.encoder.depth])
        costs = self.decoder.token_costs(frames, texts)
        return np.array([own[len(_START) - 1 :].sum() for own in costs])


def word_tokens(word: str, pieces: Mapping[str, int]) -> list[int]:
    """Return the tokens of a word that follows a space, by byte-pair encoding.

    Pieces are numbered in the order in which they were learnt, so the lowest is merged first.
    """
    tokens = []
    for run in _RUNS.findall(f" {word}"):
        parts = list(GPT2.encode(run))
        while merges := [
            (pieces[pair], place)
            for place in range(len(parts) - 1)
            if (pair := parts[place] + parts[place + 1]) in pieces
        ]:
            _, place = min(merges)
            parts[place : place + 2] = [parts[place] + parts[place + 1]]
        tokens += [pieces[part] for part in parts]
    return tokens
