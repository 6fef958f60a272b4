"""`Spotter`: finding phrases in audio of any length."""

import os
from collections.abc import Iterable
from pathlib import Path

from fst_asr.audio.feeds import Feed, file_feed
from fst_asr.decoding.inputs import Input, id_of, read_sound
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD, DecodeOptions
from fst_asr.decoding.spotting import Hit, SpotStream, phrase_finders, spot_recording
from fst_asr.errors import FstAsrError, expect
from fst_asr.graph.options import CompileOptions, FileName, several
from fst_asr.io.datadir import Utterance


class Spotter:
    """Listens for some phrases among any other speech. Several threads may share one."""

    def __init__(
        self,
        phrases: str | Iterable[str],
        *,
        threshold: float = DEFAULT_SPOT_THRESHOLD,
        model: FileName | None = None,
        lexicons: FileName | Iterable[FileName] = (),
        g2p: FileName | None = None,
        strict: bool = False,
    ) -> None:
        texts = [expect("phrases", phrase, str, "strings") for phrase in several(phrases)]
        if not texts:
            raise FstAsrError("a spotter needs at least one phrase")
        self._threshold = DecodeOptions(threshold=threshold).threshold
        options = CompileOptions.of(model=model, lexicons=lexicons, g2p=g2p, strict=strict)
        self._finders = phrase_finders(texts, options)

    def spot(
        self,
        audio: Input,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
    ) -> list[Hit]:
        """The hits in a recording, in time order. A file is never all in memory.

        `start` and `end` choose a part, in seconds; times then count from its start.
        """
        if isinstance(audio, str | os.PathLike):
            feed = file_feed(Utterance("", Path(audio), start, end), sample_rate)
        else:
            samples, rate = read_sound(audio, sample_rate)
            part = samples[round(start * rate) : None if end is None else round(end * rate)]
            feed = Feed(rate, iter([part]))
        return self._spot_feed(feed, id_of(audio))

    def _spot_feed(self, feed: Feed, id: str) -> list[Hit]:
        return spot_recording(self._finders, self._threshold, feed, id)

    def stream(self, sample_rate: int = 16000) -> SpotStream:
        """Spot in live audio. A hit comes within about half a second of its phrase's end."""
        return SpotStream(self._finders, self._threshold, sample_rate)
