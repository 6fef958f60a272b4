"""One utterance that only its client ends, and whether its result may be acted on."""

import dataclasses
import functools
import math

from fst_asr import Result
from fst_asr.audio.reading import Audio
from fst_asr.errors import FstAsrError
from fst_asr.server.beginnings import begins_within_speech, follows_pause
from fst_asr.server.client_audio import ClientAudio, PcmFormat
from fst_asr.server.fallback import dictated
from fst_asr.server.handover import Claim
from fst_asr.server.service import Service

# Of audio that is handed to a thread at once. Long pieces keep Python's share of the work small.
_PIECE_SECONDS = 0.64
_MAX_OVERLAP_SECONDS = 0.25  # by which a command may begin before its wake word seemed to end
# A result with one of these reasons stands. Any other may come from a wake word that fits badly.
_CONCLUSIVE = None, "ambiguous", "disallowed"


class Transcription:
    """Recognises an utterance as it arrives, after any of its audio that a wake word's client sent.

    That includes the wake word, which is a filler of the served grammars. A cut after it would often
    fall within the command's first word, or leave a sound before that: "lock" becomes "unlock".
    """

    def __init__(self, service: Service, claim: Claim, format: PcmFormat) -> None:
        self._catalogue, self._compute, self._claim = service.catalogue, service.compute, claim
        self._max_seconds = service.options.max_seconds
        open_stream = functools.partial(self._catalogue.recognizer.stream, pauses=math.inf)
        self._audio = ClientAudio(open_stream, format, keeps_samples=True)

    @property
    def seconds(self) -> float:
        """The length of the utterance so far."""
        return self._audio.seconds

    async def add(self, chunk: bytes, format: PcmFormat) -> None:
        """Take a chunk. Raises FstAsrError if it changes the format or passes the limit."""
        if format != self._audio.format:
            raise FstAsrError("the audio's format changed within an utterance")
        waiting = self._add(await self._claim.admit(chunk, format))
        if self.seconds > self._max_seconds:
            raise FstAsrError(f"the utterance is longer than the limit of {self._max_seconds:g} s")
        if waiting >= _PIECE_SECONDS:
            await self._compute(self._audio.advance)

    async def finish(self) -> Result:
        """End the audio, and return the grammar's result or else the fallback's."""
        self._add(await self._claim.finish(self._audio.format))
        return await self._compute(self._conclude)

    def _add(self, data: bytes) -> float:
        """Add audio, with any wake word before the first of it. Return the seconds not yet searched."""
        return self._audio.add(data if self.seconds else self._claim.wake_word + data)

    def _conclude(self) -> Result:
        (result,) = self._audio.advance(last=True)
        graph, format = self._catalogue.graph, self._audio.format
        first = len(self._claim.wake_word) // format.frame_bytes
        audio = Audio(self._audio.samples[first:], format.rate)
        # A compiled graph or a language model has no such filler, and the wake word may fit it badly.
        if first and not is_after_wake_word(result, first / format.rate):
            result = self._catalogue.recognizer.decode(*audio)
        if fallback := self._catalogue.fallback:
            result = dictated(fallback.recognizer, audio, result, graph.network) or result
        # What a language model hears is text, which is of use even without its first word.
        if result.status == "ok" and not graph.dictation and self._lacks_beginning(audio, result):
            return dataclasses.replace(result, status="rejected", reason="cut_off")
        return result

    def _lacks_beginning(self, audio: Audio, result: Result) -> bool:
        if self._claim.is_in_doubt:
            return not follows_pause(result.words)
        return not self._claim.is_met and begins_within_speech(audio, result.words)


def is_after_wake_word(result: Result, end: float) -> bool:
    """Tell whether a result is conclusive, and its sentence begins after the wake word's `end`."""
    is_after = bool(result.words) and result.words[0].start >= end - _MAX_OVERLAP_SECONDS
    return is_after and result.reason in _CONCLUSIVE
