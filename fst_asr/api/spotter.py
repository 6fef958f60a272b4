"""`Spotter`: finding phrases in audio of any length."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self

from fst_asr.acoustic.loading import download_typed_model
from fst_asr.api.stream import leave_open
from fst_asr.audio.feeds import Feed, file_feed
from fst_asr.audio.raw import RawFormat
from fst_asr.audio.reading import Samples
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.inputs import Input, id_of, read_sound
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD, DecodeOptions
from fst_asr.decoding.pipeline import LIVE_STEP_SECONDS, Pipeline, PipelineOptions
from fst_asr.decoding.result import Hit
from fst_asr.decoding.spotting import RECORDING_STEP_SECONDS, PhraseSpotter, phrase_finders
from fst_asr.errors import FstAsrError, expect
from fst_asr.grammar.readers.keywords import DEFAULT_WEIGHT
from fst_asr.graph.boosting import boost_of
from fst_asr.graph.options import CompileOptions, FileName, several
from fst_asr.io.datadir import Utterance


class SpotStream:
    """Live audio, in chunks of any size, in which phrases are found. `Spotter.stream` makes one."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    def feed(self, chunk: Samples, echo_reference: Samples | None = None) -> list[Hit]:
        """Add samples, or bytes in the stream's encoding, and return the phrases that have just been said."""
        self._pipeline.feed(chunk, echo_reference, wants_events=False)
        return self._pipeline.take_hits()

    def finish(self) -> list[Hit]:
        """End the audio, and return the hits at its very end."""
        self._pipeline.finish()
        return self._pipeline.take_hits()

    def __enter__(self) -> Self:
        return self

    __exit__ = leave_open


class Spotter:
    """Listens for some phrases among any other speech. Several threads may share one.

    A dict gives each phrase a weight. Each unit above the usual 1.5 makes its hits e times likelier.
    """

    def __init__(
        self,
        phrases: str | Iterable[str] | Mapping[str, float],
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
        weights = boost_of(phrases if isinstance(phrases, Mapping) else None)
        self._favour = {phrase: weight - DEFAULT_WEIGHT for phrase, weight in weights}
        self._threshold = DecodeOptions(threshold=threshold).threshold
        options = CompileOptions.of(model=model, lexicons=lexicons, g2p=g2p, strict=strict)
        download_typed_model(model)
        self._finders = phrase_finders(texts, options)
        self._task = CurrentTask(self._finders[0].engine)  # which gives a pipeline its model

    def spot(
        self,
        audio: Input | Utterance,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        encoding: str | None = None,
    ) -> list[Hit]:
        """Return the hits in a recording, in time order. A file is never all in memory.

        `start` and `end` choose a part, in seconds; times then count from its start.
        """
        raw = RawFormat.of(sample_rate, encoding)
        if isinstance(audio, str | os.PathLike):
            audio = Utterance(id_of(audio), Path(audio), start, end)
        if isinstance(audio, Utterance):
            feed = file_feed(audio, raw)
        else:
            samples, rate = read_sound(audio, raw)
            part = samples[round(start * rate) : None if end is None else round(end * rate)]
            feed = Feed(rate, iter([part]))
        id = audio.id if isinstance(audio, Utterance) else id_of(audio)
        stream = self._stream(feed.sample_rate, RECORDING_STEP_SECONDS, id)
        hits = [hit for chunk in feed.chunks for hit in stream.feed(chunk)] + stream.finish()
        return sorted(hits, key=lambda hit: (hit.start, hit.end))

    def stream(self, sample_rate: int | None = None, *, encoding: str | None = None) -> SpotStream:
        """Spot in live audio. A hit comes about 0.2 s after its phrase's end, or 0.3 s if in doubt."""
        raw = RawFormat.of(sample_rate, encoding)
        return self._stream(raw.live_rate, LIVE_STEP_SECONDS, encoding=encoding)

    def _stream(
        self, rate: int, step_seconds: float, id: str = "", encoding: str | None = None
    ) -> SpotStream:
        options = PipelineOptions(step_seconds=step_seconds, only_spots=True, encoding=encoding)
        spotter = PhraseSpotter(self._finders, self._threshold, id, self._favour)
        return SpotStream(Pipeline(self._task, rate, options, spotter))
