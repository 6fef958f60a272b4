"""The routes that try speech."""

import contextlib
import functools
import secrets
from typing import Any

from aiohttp import WSMsgType, web

from fst_asr.audio.raw import LINEAR, raw_samples
from fst_asr.audio.reading import Audio, resample, to_mono
from fst_asr.errors import FstAsrError, expect
from fst_asr.workbench import takes
from fst_asr.workbench.pronunciations import corrected, pronunciations_of
from fst_asr.workbench.routes.requests import Given, Routes
from fst_asr.workbench.workspace import Workspace, explained, in_thread

_KEPT_TAKES = 20
_LEAD_SECONDS = 1.5  # that a take from the microphone keeps before its speech was noticed
_MICROPHONE_RATE = 16000  # at which it is kept, unless the model's is higher
_MAX_BEAM = 2000


class ListeningRoutes(Routes):
    """The latest takes, and what is heard in them."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._takes: dict[str, Audio] = {}

    def table(self) -> list[web.RouteDef]:
        """Return these handlers with their methods and paths, as aiohttp registers them."""
        return [
            *self._calls(self.decode, self.replay, self.pronunciations, self.pronounce),
            web.get("/api/microphone", self.listen),
            web.post("/api/takes", self.upload),
            web.get("/api/takes/{take}", self.play),
        ]

    async def upload(self, request: web.Request) -> web.Response:
        """Make a take of a sound file."""
        content, name = await request.read(), request.query.get("name", "")
        return web.json_response(
            await self.add(await in_thread(lambda: takes.take_of(content, name)))
        )

    async def listen(self, request: web.Request) -> web.WebSocketResponse:
        """Stream a microphone's 16-bit samples up to the end of an utterance, and make a take of them.

        Any text from the page ends it too.
        """
        await (socket := web.WebSocketResponse()).prepare(request)
        try:
            with self._workspace.answering():
                take = await self._record(socket, Given(request.query))
            await socket.send_json(await self.add(take))
        except ConnectionError:
            pass
        except Exception as error:
            with contextlib.suppress(ConnectionError):
                await socket.send_json({"error": explained(error)})
        await socket.close()
        return socket

    async def play(self, request: web.Request) -> web.Response:
        """Give a take as a WAV file."""
        take = self.take(Given(request.match_info))
        return web.Response(body=takes.wav_of(take), content_type="audio/wav")

    async def decode(self, given: Given) -> Any:
        """Recognise a take."""
        build, model, take = self._workspace.build, self._model(given), self.take(given)
        return await in_thread(lambda: takes.heard(build.recognizer(model), take))

    async def replay(self, given: Given) -> Any:
        """Search a take again, frame by frame."""
        build, model, take = self._workspace.build, self._model(given), self.take(given)
        text, beam = (
            given.string("text"),
            expect("beam", given.get("beam"), int | float | None, "a number"),
        )
        if beam is not None and not 1 <= beam <= _MAX_BEAM:
            raise FstAsrError(f"the beam must be from 1 to {_MAX_BEAM}")
        return await in_thread(lambda: takes.replayed(build.recognizer(model), take, text, beam))

    async def pronunciations(self, given: Given) -> Any:
        """Tell how the words of a text are pronounced."""
        arguments = self._workspace.build, self._model(given), given.string("text")
        return await in_thread(lambda: pronunciations_of(*arguments))

    async def pronounce(self, given: Given) -> Any:
        """Correct a word's pronunciations, which are separated by commas. An empty field undoes that."""
        build, document = self._workspace.build, self._workspace.corrections()
        model, word, ways = (
            self._model(given),
            given.string("word"),
            given.string("ways").split(","),
        )
        await in_thread(lambda: build.recognizer(model))
        document.refresh()
        document.edit(corrected(build, model, document.text, word, ways))
        try:
            document.save()
        finally:
            self._workspace.add(document)
        return {}

    async def add(self, take: Audio) -> dict[str, Any]:
        """Keep a take among the latest, and describe it."""
        self._takes = dict(
            [*self._takes.items(), (id := secrets.token_hex(8), take)][-_KEPT_TAKES:]
        )
        picture = await in_thread(lambda: takes.spectrogram(take))
        return {"take": id, "seconds": len(take.samples) / take.sample_rate, "spectrogram": picture}

    def take(self, given: Given) -> Audio:
        """Return the take that a request names."""
        if (take := self._takes.get(given.string("take"))) is None:
            raise FstAsrError("the recording is no longer here; record it or drop it again")
        return take

    async def _record(self, socket: web.WebSocketResponse, given: Given) -> Audio:
        build, model, content = self._workspace.build, self._model(given), bytearray()
        rate = int(own) if (own := given.string("rate")).isdecimal() else 0
        stream, onset = await in_thread(lambda: build.recognizer(model).stream(rate)), None
        async for message in socket:
            if message.type != WSMsgType.BINARY:
                break
            content += message.data
            events = await in_thread(functools.partial(stream.events, message.data))
            for event in events:
                onset = event.time if onset is None else onset
                if event.kind == "partial" and event.result:
                    await socket.send_json({"partial": event.result.text})
            if len(content) >= 2 * rate * takes.MAX_TAKE_SECONDS or "result" in (
                e.kind for e in events
            ):
                break
        samples = raw_samples(bytes(content), LINEAR)[: rate * takes.MAX_TAKE_SECONDS]
        if not len(samples := samples[round(rate * max((onset or 0) - _LEAD_SECONDS, 0)) :]):
            raise FstAsrError("the microphone gave no sound")
        kept = min(rate, max(build.engine(model).model.sample_rate, _MICROPHONE_RATE))
        return takes.checked(Audio(resample(Audio(to_mono(samples), rate), kept), kept), "")
