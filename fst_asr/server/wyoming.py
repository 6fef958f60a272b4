"""The Wyoming protocol, which Home Assistant and Rhasspy speak."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Sequence
from typing import Any

from wyoming import asr, audio, event, info, intent, ping, wake
from wyoming.error import Error

from fst_asr import Hit
from fst_asr.errors import FstAsrError
from fst_asr.runtime.version import VERSION
from fst_asr.server.client_audio import ClientAudio, PcmFormat
from fst_asr.server.clients import Client, IdleError, StoppingError
from fst_asr.server.handover import Claim, WakeAudio
from fst_asr.server.intents import intent_of
from fst_asr.server.options import MAX_MESSAGE_BYTES
from fst_asr.server.replies import not_understood
from fst_asr.server.service import Service
from fst_asr.server.transcription import Transcription

PROTOCOL = "wyoming"
_WAKE_PIECE_SECONDS = 0.02  # of audio that is handed to a thread at once
_KINDS: tuple[Any, ...] = (
    *(audio.AudioChunk, audio.AudioStart, audio.AudioStop, asr.Transcribe, asr.Transcript),
    *(intent.Recognize, wake.Detect, info.Describe, ping.Ping),
)


def new_protocol(service: Service) -> asyncio.Protocol:
    """Return the protocol of a new connection."""
    return asyncio.StreamReaderProtocol(asyncio.StreamReader(), functools.partial(_attend, service))


async def _attend(
    service: Service, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """Serve one connection. A client that breaks a limit or the protocol is told so, and dropped."""
    host, *_ = writer.get_extra_info("peername") or ("",)
    conversation = Conversation(service, host)
    # Python 3.11 would log the cancelling of this task as an error.
    with contextlib.suppress(OSError, EOFError, StoppingError, asyncio.CancelledError):
        try:
            with service.clients.admit(PROTOCOL) as client:
                await conversation.hold(client, reader, writer)
        except (OSError, EOFError, StoppingError):
            raise
        except Exception as error:
            await conversation.say(Error(service.explain(error)), writer)
    # Closing would wait for ever to flush to a client that does not read.
    writer.transport.abort() if writer.transport.get_write_buffer_size() else writer.close()


class _BoundedReader:
    """A reader that limits a message's stated length, which the `wyoming` package does not."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader, self.readline = reader, reader.readline

    async def readexactly(self, count: int) -> bytes:
        if count > MAX_MESSAGE_BYTES:
            raise FstAsrError(f"a message is larger than the limit of {MAX_MESSAGE_BYTES >> 20} MB")
        return await self._reader.readexactly(count)


class Conversation:
    """The state of one connection."""

    def __init__(self, service: Service, host: str) -> None:
        self._service, self._host = service, host
        self._source, self._options = service.catalogue, service.options
        self._compute, self._metrics = service.compute, service.metrics
        self._speech: Transcription | None = None
        self._claim: Claim | None = None  # of an utterance that has been announced
        self._wake_audio: ClientAudio[Hit] | None = None
        self._kept: WakeAudio | None = None  # the same audio, for the command after a wake word
        self._awaited: Sequence[str] | None = None  # once the client has asked for wake words
        self._has_woken = False

    async def hold(
        self, client: Client, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Answer until the client leaves. Raises FstAsrError if it breaks a limit or the protocol."""
        bounded: Any = _BoundedReader(reader)
        client.is_in_input = lambda: self._speech is not None
        try:
            while True:
                try:
                    async with client.reading():
                        message = await event.async_read_event(bounded)
                    if message is None and reader.at_eof():
                        self._stop_watching()
                        return
                    request = _request(message)
                except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                    raise FstAsrError("that is not a Wyoming message") from None
                if answer := await self._answer(request):
                    await self.say(answer, writer)
        except TimeoutError:
            raise IdleError(f"idle for more than {self._options.idle_seconds:g} s") from None
        finally:
            self._stop_watching(is_complete=False)

    async def say(self, message: event.Eventable, writer: asyncio.StreamWriter) -> None:
        async with asyncio.timeout(self._options.idle_seconds):
            await event.async_write_event(message.event(), writer)

    async def _answer(self, request: object) -> event.Eventable | None:
        match request:
            case audio.AudioChunk() if self._awaited is not None:
                return await self._watch(request)
            case audio.AudioChunk():
                await self._hear(request)
            case audio.AudioStart():
                self._stop_watching()
                self._speech = None
                self._claim = None if self._awaited is not None else self._new_claim()
            case asr.Transcribe():
                self._stop_watching()
                self._speech = self._claim = self._awaited = None
            case wake.Detect(names=names):
                known = self._options.wake_words
                self._awaited = [name for name in known if name in (names or ())] or known
                self._stop_watching()
            case audio.AudioStop() if self._awaited is not None:
                return await self._last_detection()
            case audio.AudioStop():
                return await self._transcript()
            case asr.Transcript() | intent.Recognize():
                graph = self._source.graph
                areas, language = self._options.satellite_areas, self._source.language
                if graph.dictation:
                    return intent.NotRecognized(not_understood(language), request.context)
                return await self._compute(
                    intent_of, graph.network, request.text, request.context, areas, language
                )
            case info.Describe():
                return self._description()
            case ping.Ping():
                return ping.Pong(request.text)
        return None

    async def _watch(self, chunk: audio.AudioChunk) -> wake.Detection | None:
        """Listen for a wake word in a chunk."""
        if not self._options.spotter:
            return None
        if not (self._wake_audio and self._kept):
            self._wake_audio = ClientAudio(self._options.spotter.stream, _format_of(chunk))
            self._kept = WakeAudio(self._wake_audio.format)
        self._kept.add(chunk.audio)
        if self._wake_audio.add(chunk.audio) < _WAKE_PIECE_SECONDS:
            return None
        return self._detection(await self._compute(self._wake_audio.advance))

    async def _last_detection(self) -> wake.Detection | wake.NotDetected | None:
        """End the audio in which wake words are awaited, and say so if it had none."""
        hits = await self._compute(self._wake_audio.advance, True) if self._wake_audio else []
        answer = self._detection(hits) or (None if self._has_woken else wake.NotDetected())
        self._stop_watching()
        return answer

    def _detection(self, hits: Sequence[Hit]) -> wake.Detection | None:
        """Report the first hit that the client awaits, and offer the audio after it."""
        hit = next((hit for hit in hits if hit.phrase in (self._awaited or ())), None)
        if not (hit and self._kept):
            return None
        self._has_woken = True
        self._service.handovers.offer(self._host, self._kept, hit.start, hit.end)
        return wake.Detection(hit.phrase, round(1000 * hit.end))

    def _stop_watching(self, is_complete: bool = True) -> None:
        """Drop the search for wake words. Unless it `is_complete`, some audio may be unread."""
        if self._kept:
            self._kept.end(is_complete)
        self._wake_audio, self._kept, self._has_woken = None, None, False

    def _new_claim(self) -> Claim:
        return self._service.handovers.claim(self._host)

    async def _hear(self, chunk: audio.AudioChunk) -> None:
        """Recognise a chunk of an utterance, which only the client ends."""
        if not self._speech:
            claim, self._claim = self._claim or self._new_claim(), None
            self._speech = Transcription(self._service, claim, _format_of(chunk))
        await self._speech.add(chunk.audio, _format_of(chunk))

    async def _transcript(self) -> asr.Transcript:
        speech, claim, self._speech, self._claim = self._speech, self._claim, None, None
        if claim and claim.format:  # the whole command may have come before the detection was read
            speech = Transcription(self._service, claim, claim.format)
        if speech is None:
            return asr.Transcript("")
        started = time.perf_counter()
        result = await speech.finish()
        self._metrics.audio_seconds.labels(PROTOCOL).inc(speech.seconds)
        self._metrics.count_results(PROTOCOL, [result], time.perf_counter() - started)
        if result.status != "ok":
            return asr.Transcript("")
        return asr.Transcript(
            result.text,
            {"intent": result.rule, "slots": result.slots, "confidence": result.confidence},
        )

    def _description(self) -> info.Info:
        graph = self._source.graph
        about: dict[str, Any] = {
            "attribution": info.Attribution("fst-asr", ""),
            "installed": True,
            "version": VERSION,
        }
        model: dict[str, Any] = about | {
            "name": (graph.network.active_rules or ["empty"])[0],
            "description": graph.facts.format,
            "languages": [self._source.language],
        }
        program: dict[str, Any] = about | {
            "name": "fst-asr",
            "description": "Offline speech recognition with grammars",
        }
        phrases = [
            info.WakeModel(
                **about,
                name=phrase,
                description=phrase,
                phrase=phrase,
                languages=model["languages"],
            )
            for phrase in self._options.wake_words
        ]
        return info.Info(
            wake=[info.WakeProgram(**program, models=phrases)] if phrases else [],
            asr=[info.AsrProgram(**program, models=[info.AsrModel(**model)])],
            intent=[]
            if graph.dictation
            else [info.IntentProgram(**program, models=[info.IntentModel(**model)])],
        )


def _format_of(chunk: audio.AudioChunk) -> PcmFormat:
    return PcmFormat(chunk.rate, chunk.width, chunk.channels)


def _request(message: event.Event | None) -> object:
    """Parse a message. Return None for other kinds, which are dropped as the protocol asks."""
    if message is None:
        raise ValueError("not a line of JSON")
    request = next(
        (kind.from_event(message) for kind in _KINDS if kind.is_type(message.type)), None
    )
    for name, kind in (("text", str | None), ("context", dict | None), ("names", list | None)):
        if not isinstance(getattr(request, name, None), kind):
            raise TypeError(name)
    if isinstance(request, asr.Transcript | intent.Recognize) and request.text is None:
        raise TypeError("text")
    return request
