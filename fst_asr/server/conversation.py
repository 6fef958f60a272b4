"""One client's connection, in the Wyoming protocol."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from wyoming import asr, audio, event, info, intent, ping, wake
from wyoming.error import Error

from fst_asr.decoding.spotting import PhraseFinder
from fst_asr.errors import FstAsrError
from fst_asr.runtime.version import VERSION
from fst_asr.server.intents import intent_of
from fst_asr.server.reloading import WatchedSource
from fst_asr.server.turn import Turn, Vigil

MAX_MESSAGE_BYTES = 4 << 20
_KINDS: tuple[Any, ...] = (
    *(audio.AudioChunk, audio.AudioStart, audio.AudioStop, asr.Transcribe, asr.Transcript),
    *(intent.Recognize, wake.Detect, info.Describe, ping.Ping),
)


@dataclass(frozen=True)
class ServerOptions:
    language: str | None = None  # by default the grammar's
    zeroconf: bool = False
    wake_words: Mapping[str, Sequence[PhraseFinder]] = field(default_factory=dict)
    max_clients: int = 100
    max_seconds: float = 60.0  # of one utterance
    idle_seconds: float = 60.0  # that a client may take over a message, in or out


class _BoundedReader:
    """A message states its own length, and the `wyoming` package would read however much that is."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader, self.readline = reader, reader.readline

    async def readexactly(self, count: int) -> bytes:
        if count > MAX_MESSAGE_BYTES:
            raise FstAsrError(f"a message is larger than the limit of {MAX_MESSAGE_BYTES >> 20} MB")
        return await self._reader.readexactly(count)


class Conversation:
    """`compute` runs a function off the event loop."""

    def __init__(
        self, source: WatchedSource, options: ServerOptions, compute: Callable[..., Awaitable[Any]]
    ) -> None:
        self._source, self._options, self._compute = source, options, compute
        self._turn: Turn | None = None
        self._vigil: Vigil | None = None
        self._awaited: list[PhraseFinder] | None = None  # once the client has asked for wake words

    async def hold(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Answer until the client leaves. Raises FstAsrError if it breaks a limit or the protocol."""
        bounded: Any = _BoundedReader(reader)
        try:
            while True:
                try:
                    async with asyncio.timeout(self._options.idle_seconds):
                        message = await event.async_read_event(bounded)
                    if message is None and reader.at_eof():
                        return
                    request = _request(message)
                except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                    raise FstAsrError("that is not a Wyoming message") from None
                if answer := await self._answer(request):
                    await self.say(answer, writer)
        except TimeoutError:
            raise FstAsrError(f"idle for more than {self._options.idle_seconds:g} s") from None

    async def say(self, message: event.Eventable, writer: asyncio.StreamWriter) -> None:
        async with asyncio.timeout(self._options.idle_seconds):
            await event.async_write_event(message.event(), writer)

    async def refuse(self, reason: str, writer: asyncio.StreamWriter) -> None:
        await self.say(Error(reason), writer)

    async def _answer(self, request: object) -> event.Eventable | None:
        match request:
            case audio.AudioChunk() if self._awaited is not None:
                return await self._watch(request)
            case audio.AudioChunk():
                await self._hear(request)
            case audio.AudioStart():
                self._turn = self._vigil = None
            case asr.Transcribe():
                self._turn = self._awaited = None
            case wake.Detect(names=names):
                known = self._options.wake_words
                chosen = [name for name in known if name in (names or ())] or known
                self._awaited, self._vigil = [own for name in chosen for own in known[name]], None
            case audio.AudioStop() if self._awaited is not None:
                return await self._watch(None)
            case audio.AudioStop():
                return await self._transcript()
            case asr.Transcript() | intent.Recognize():
                graph = self._source.interpreter.engine.graph
                if graph.dictation:
                    return intent.NotRecognized(context=request.context)
                return await self._compute(intent_of, graph.network, request.text, request.context)
            case info.Describe():
                return self._description()
            case ping.Ping():
                return ping.Pong(request.text)
        return None

    async def _watch(self, chunk: audio.AudioChunk | None) -> event.Eventable | None:
        """For a wake word. With no chunk, the audio is over."""
        if chunk and self._awaited:
            self._vigil = self._vigil or Vigil(
                self._awaited, chunk.rate, chunk.width, chunk.channels
            )
            if not self._vigil.add(chunk.audio):
                return None
        vigil, self._vigil = self._vigil, self._vigil if chunk else None
        if vigil and (hit := await self._compute(vigil.advance, chunk is None)):
            return wake.Detection(hit.phrase, round(1000 * hit.end))
        return None if chunk or (vigil and vigil.has_woken) else wake.NotDetected()

    async def _hear(self, chunk: audio.AudioChunk) -> None:
        format = chunk.rate, chunk.width, chunk.channels
        self._turn = self._turn or Turn(
            self._source.interpreter, *format, self._options.max_seconds
        )
        if format != self._turn.format:
            raise FstAsrError("the audio's format changed within an utterance")
        if self._turn.add(chunk.audio):
            await self._compute(self._turn.advance)

    async def _transcript(self) -> asr.Transcript:
        turn, self._turn = self._turn, None
        result = await self._compute(turn.finish) if turn else None
        if result is None or result.status != "ok":
            return asr.Transcript("")
        return asr.Transcript(
            result.text,
            {"intent": result.rule, "slots": result.slots, "confidence": result.confidence},
        )

    def _description(self) -> info.Info:
        graph = self._source.interpreter.engine.graph
        about: dict[str, Any] = {
            "attribution": info.Attribution("fst-asr", ""),
            "installed": True,
            "version": VERSION,
        }
        model: dict[str, Any] = about | {
            "name": (graph.network.active_rules or ["empty"])[0],
            "description": graph.facts.format,
            "languages": [self._options.language or graph.network.language.replace("_", "-")],
        }
        program: dict[str, Any] = about | {
            "name": "fst-asr",
            "description": "Offline speech recognition with grammars",
        }
        phrases = [
            info.WakeModel(
                **about, name=own, description=own, phrase=own, languages=model["languages"]
            )
            for own in self._options.wake_words
        ]
        return info.Info(
            wake=[info.WakeProgram(**program, models=phrases)] if phrases else [],
            asr=[info.AsrProgram(**program, models=[info.AsrModel(**model)])],
            intent=[]
            if graph.dictation
            else [info.IntentProgram(**program, models=[info.IntentModel(**model)])],
        )


def _request(message: event.Event | None) -> object:
    """None for events of other kinds, which are dropped as the protocol asks."""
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
