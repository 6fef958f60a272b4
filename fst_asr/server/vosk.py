"""Vosk's WebSocket protocol, with further messages for the turns of a call."""

import asyncio
import contextlib
import dataclasses
import json
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from aiohttp import WSCloseCode, WSMsgType, web

from fst_asr import Event, Result
from fst_asr.audio.raw import TELEPHONE_RATE, RawFormat
from fst_asr.compat.vosk_results import SEPARATORS, Json, ResultForm
from fst_asr.errors import FstAsrError, log
from fst_asr.grammar.lists import Entries, check_names
from fst_asr.server.call import Call
from fst_asr.server.catalogue import Choice, Chosen
from fst_asr.server.clients import Client, IdleError, StoppingError
from fst_asr.server.options import MAX_MESSAGE_BYTES
from fst_asr.server.service import Service
from fst_asr.server.vosk_messages import (
    Config,
    End,
    Key,
    Message,
    StopPrompt,
    Turn,
    TurnError,
    check_entry_count,
    parse_message,
    parse_url,
)

PROTOCOL = "vosk"
_CLOSE_SECONDS = 2.0
_SMALL_MESSAGE_CHARACTERS = 4096  # a larger one is read off the event loop
_UNBLOCKED_BYTES = 1 << 13  # which a transport takes without making its writer wait
_dumped = json.JSONEncoder(separators=SEPARATORS).encode
_NO_TURN = Turn((), (), {}, b"", {})
_DEFAULTS = Config(
    TELEPHONE_RATE, names=(), phrase_list=(), words=True, max_alternatives=0
)  # Vosk's


async def attend(service: Service, request: web.Request) -> web.StreamResponse:
    """Serve one WebSocket. A bad URL or a full server is an HTTP error, before the upgrade."""
    with service.clients.admit(PROTOCOL) as client:
        conversation = Conversation(service)
        await conversation.configure(parse_url(request.path, request.query.items()))
        client.is_in_input = lambda: conversation.is_in_input
        # Asterisk asks for the subprotocol `ws`. It blocks on a ping, so none is sent.
        asked = [
            own.strip() for own in request.headers.get("Sec-WebSocket-Protocol", "").split(",")
        ]
        socket = web.WebSocketResponse(
            timeout=_CLOSE_SECONDS, protocols=asked, compress=False, max_msg_size=MAX_MESSAGE_BYTES
        )
        if request.method != "GET" or not socket.can_prepare(request):
            raise FstAsrError("that is not a WebSocket handshake")
        if (transport := request.transport) is None:
            raise ConnectionResetError
        await socket.prepare(request)
        try:
            with contextlib.suppress(
                ConnectionError, TimeoutError
            ):  # it has gone, or does not read
                last_reply, code = await _hold(service, conversation, client, socket, transport)
                async with asyncio.timeout(_CLOSE_SECONDS):
                    if last_reply and not socket.closed:
                        await socket.send_str(_dumped(last_reply))
                    await socket.close(code=code)
        finally:
            if transport.get_write_buffer_size():  # which closing would wait for
                transport.abort()
        return socket


async def _hold(
    service: Service,
    conversation: "Conversation",
    client: Client,
    socket: web.WebSocketResponse,
    transport: asyncio.Transport,
) -> tuple[Json | None, WSCloseCode]:
    """Answer until the conversation is over. Return a last reply, and the code to close with."""
    try:
        while True:
            async with client.reading():
                message = await socket.receive()
            if message.type not in (WSMsgType.BINARY, WSMsgType.TEXT):
                return None, WSCloseCode.OK
            if reply := await conversation.answer(message.data):
                await _send(socket, reply, transport, client.idle_seconds)
            if conversation.is_over:
                return None, WSCloseCode.OK
    except StoppingError:
        return (
            await conversation.end() if conversation.is_in_input else None,
            WSCloseCode.GOING_AWAY,
        )
    except ConnectionError:
        raise
    except Exception as error:
        is_ours = not isinstance(error, FstAsrError)
        code = WSCloseCode.INTERNAL_ERROR if is_ours else WSCloseCode.POLICY_VIOLATION
        return {"error": service.explain(error)}, code


async def _send(
    socket: web.WebSocketResponse, reply: Json, transport: asyncio.Transport, seconds: float
) -> None:
    """Send a reply. A client that has not read the earlier ones gets so many seconds to do so."""
    text = _dumped(reply)
    if (
        transport.get_write_buffer_size() + len(text) < _UNBLOCKED_BYTES
    ):  # a timer costs more than this
        await socket.send_str(text)
        return
    try:
        async with asyncio.timeout(seconds):
            await socket.send_str(text)
    except TimeoutError:
        raise IdleError(f"read nothing for {seconds:g} s") from None


class Conversation:
    """The state of one connection, and the reply to each of its messages."""

    _call: Call
    _chosen: Chosen

    def __init__(self, service: Service) -> None:
        self._service, self._config, self._turn = service, _DEFAULTS, _NO_TURN
        self._lists: dict[str, Entries] = {}
        self._events: list[Event] = []  # for the next reply
        self._version: int | None = None  # of the served grammars, once the call has begun
        self.is_over = False

    @property
    def is_in_input(self) -> bool:
        """Whether speech or keys have begun whose result the client does not have yet."""
        return self._call.stream.is_in_input

    async def answer(self, data: bytes | str) -> Json | None:
        """Return the reply to audio or to a text message. `config` and `stop_prompt` have none."""
        if isinstance(data, bytes):
            self._call.add(data)
            await self._follow_reload()
            await self._advance()
            return self._reply()
        try:
            is_small = len(data) < _SMALL_MESSAGE_CHARACTERS
            message = (
                parse_message(data) if is_small else await asyncio.to_thread(parse_message, data)
            )
            await self._advance(is_all_due=True)
            return await self._act_on(message)
        except TurnError as error:
            return {"error": str(error)}

    async def configure(self, changes: Config) -> None:
        """Take up settings. Audio of another format begins a new stream."""
        given = {name: own for name, own in vars(changes).items() if own not in (None, {})}
        self._config = config = dataclasses.replace(self._config, **given)
        is_first, self._version = self._version is None, self._service.catalogue.version
        self._chosen = await self._choose(self._turn, self._lists)
        raw = RawFormat(config.sample_rate, config.encoding)
        if is_first or raw != self._call.stream.raw:
            old = None if is_first else self._call.stream
            if old and old.is_in_input:
                await self._compute(old.flush)
            self._call = Call(self._chosen.recognizer, raw, old.seconds if old else 0.0)
            self._call.stream.results = old.results if old else []
        self._call.begin_turn(self._chosen.recognizer, {**config.timers, **self._turn.timers}, b"")

    async def end(self) -> Json:
        """End the open utterance, and return all that the client does not have yet."""
        await self._advance(is_all_due=True)
        await self._compute(self._call.stream.flush)
        return self._reply(is_final=True)

    async def _act_on(self, message: Message) -> Json | None:
        match message:
            case Config():
                await self.configure(message)
            case Turn():
                await self._begin_turn(message)
                return {"ready": True}
            case Key(key):
                await self._compute(self._call.stream.press, key)
                return self._reply()
            case StopPrompt():
                self._call.stop_prompt()
            case End(closes):
                self.is_over = closes
                return await self.end()
        return None

    async def _begin_turn(self, turn: Turn) -> None:
        """Listen as a turn says, or raise `TurnError` and go on as before."""
        lists, timers = self._lists | turn.lists, {**self._config.timers, **turn.timers}
        try:
            check_entry_count(lists.values())
            chosen = await self._choose(turn, lists)
            check_names(turn.lists, {*chosen.list_names, *self._service.catalogue.graph.lists}, "")
            self._call.begin_turn(chosen.recognizer, timers, turn.prompt)
        except FstAsrError as error:
            raise TurnError(str(error)) from None
        self._turn, self._lists, self._chosen = turn._replace(prompt=b""), lists, chosen
        self._config = dataclasses.replace(self._config, events=True)

    async def _choose(self, turn: Turn, lists: dict[str, Entries]) -> Chosen:
        """Return the recognizer of a turn's grammars, or else of the phrase list, or of the URL's."""
        config, names, inline = self._config, turn.names, turn.inline
        if not (names or inline):
            inline = tuple(("phrase_list", own) for own in config.phrase_list or ())
            names = () if inline else config.names or ()
        choice = Choice(names, inline, tuple(lists.items()), config.max_alternatives or 1)
        return await self._service.catalogue.choose(choice)

    async def _follow_reload(self) -> None:
        """Take up changed grammars. If one has gone, the call keeps what it has."""
        if self._version != (version := self._service.catalogue.version):
            self._version = version
            try:
                self._chosen = await self._choose(self._turn, self._lists)
                self._call.stream.switch(self._chosen.recognizer)
            except FstAsrError as error:
                log.warning("%s; a call keeps its earlier grammars", error)

    async def _advance(self, is_all_due: bool = False) -> None:
        """Recognise the audio that waits."""
        before = self._call.stream.seconds
        while self._call.has_piece(is_all_due):
            await self._compute(self._call.advance)
        if heard := self._call.stream.seconds - before:
            self._service.metrics.audio_seconds.labels(PROTOCOL).inc(heard)

    async def _compute(self, step: Callable[..., list[Event]], *arguments: Any) -> None:
        """Do a step off the event loop, and keep its events."""
        started = time.perf_counter()
        events = await self._service.compute(step, *arguments)
        results = [event.result for event in events if event.kind == "result" and event.result]
        self._service.metrics.count_results(PROTOCOL, results, time.perf_counter() - started)
        if self._config.events:
            self._events += (event for event in events if event.kind != "partial")

    def _reply(self, is_final: bool = False) -> Json:
        """Return the next result or else the partial one, with any events since the last reply."""
        stream, config = self._call.stream, self._config
        form = ResultForm(bool(config.words), max_alternatives=config.max_alternatives or 0)
        if is_final or stream.results:
            results = self._chosen.named(stream.take(at_most_one=not is_final))
            reply = form.final(
                [*map(_with_meaning_as_text, results)] if config.text_is_meaning else results
            )
        else:
            reply = form.partial(stream.partial)
        events, self._events = self._events, []
        return reply | ({"events": [*map(_event, events)]} if events else {})


def _event(event: Event) -> Json:
    return {"kind": event.kind, "time": event.time} | ({"key": event.key} if event.key else {})


def _with_meaning_as_text(result: Result) -> Result:
    """Return a result whose text is its grammar and its slots' values, for a dialplan to cut apart.

    They are percent-encoded, so none holds the colon between them, or a sign that a dialplan acts on.
    """
    values = (own if isinstance(own, str) else json.dumps(own) for own in result.slots.values())
    fields = (quote(own, safe="", errors="replace") for own in (result.grammar or "", *values))
    return dataclasses.replace(result, text=":".join(fields))
