"""The HTTP server: its routes, its checks on every request, and its errors."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable

from aiohttp import web

from fst_asr.errors import FstAsrError
from fst_asr.runtime.version import VERSION
from fst_asr.server import metrics, openai, vosk
from fst_asr.server.access import has_token, is_allowed_origin
from fst_asr.server.catalogue import UnknownGrammarError
from fst_asr.server.clients import FullError, IdleError, StoppingError
from fst_asr.server.openai import RequestError
from fst_asr.server.service import Service

MAX_WAITING = 256  # connections without a request; the oldest gives way to a new one
_LAST_WRITE_SECONDS = 2.0  # for answers that are on their way when the server stops
_HEALTH = "/health"
_STATUSES: dict[type, int] = {UnknownGrammarError: 404, IdleError: 408, FullError: 503}

_Route = Callable[[Service, web.Request], Awaitable[web.StreamResponse]]

# aiohttp would log a traceback for each malformed request.
logging.getLogger("aiohttp").addHandler(logging.NullHandler())


@contextlib.asynccontextmanager
async def web_protocols(service: Service) -> AsyncIterator[Callable[[], asyncio.Protocol]]:
    """Yield what makes the protocol of a connection that brings HTTP requests or a WebSocket."""
    waiting = _Waiting(service.options.idle_seconds)

    async def handle(request: web.Request) -> web.StreamResponse:
        waiting.remove(request.protocol)
        try:
            return await _answer(service, request)
        finally:
            waiting.add(request.protocol)

    application = web.Application()
    application.router.add_route("*", "/{path:.*}", handle)
    runner = web.AppRunner(
        application, access_log=None, auto_decompress=False, shutdown_timeout=_LAST_WRITE_SECONDS
    )
    await runner.setup()
    new_connection = runner.server
    assert new_connection is not None
    try:
        yield lambda: waiting.add(new_connection())
    finally:
        await runner.cleanup()


class _Waiting:
    """Connections whose next request has not come whole, of which none may stay for long."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._timers: dict[web.RequestHandler, asyncio.TimerHandle] = {}

    def add(self, connection: web.RequestHandler) -> web.RequestHandler:
        """Begin to wait for a connection, and return it."""
        if len(self._timers) >= MAX_WAITING:
            self._drop(next(iter(self._timers)))
        loop = asyncio.get_running_loop()
        self._timers[connection] = loop.call_later(self._seconds, self._drop, connection)
        return connection

    def remove(self, connection: web.RequestHandler) -> None:
        """Wait no longer for a connection."""
        if timer := self._timers.pop(connection, None):
            timer.cancel()

    def _drop(self, connection: web.RequestHandler) -> None:
        self.remove(connection)
        if connection.transport:
            connection.transport.abort()


async def _answer(service: Service, request: web.Request) -> web.StreamResponse:
    """Check a request and give it to its route. Any error is answered in OpenAI's form."""
    is_welcome = is_allowed_origin(request, service.options.origins)
    try:
        if not is_welcome:
            raise RequestError("pages of another origin are refused; see --allow-origin", 403)
        response = await _route(service, request)(service, request)
    except StoppingError:
        response = openai.error_response(RequestError("the server is stopping", 503))
    except ConnectionError:
        response = web.Response(status=400)  # which nobody will read
    except Exception as error:
        message = service.explain(error)
        status = _STATUSES.get(type(error), 400 if isinstance(error, FstAsrError) else 500)
        response = openai.error_response(
            error if isinstance(error, RequestError) else RequestError(message, status)
        )
    if is_welcome and "Origin" in request.headers and not response.prepared:
        response.headers["Access-Control-Allow-Origin"] = request.headers["Origin"]
        response.headers["Vary"] = "Origin"
    return response


def _route(service: Service, request: web.Request) -> _Route:
    """Return what answers a request, provided that it has any token that is needed."""
    is_websocket = request.headers.get("Upgrade", "").lower() == "websocket"
    is_open = not is_websocket and (request.path == _HEALTH or request.method == "OPTIONS")
    if (token := service.options.token) and not (is_open or has_token(request, token)):
        raise RequestError("the token is missing or wrong", 401, code="invalid_api_key")
    if is_websocket:
        return vosk.attend
    if request.path not in _ROUTES:
        raise RequestError(f"there is no such path; there are {', '.join(_ROUTES)}", 404)
    method, route = _ROUTES[request.path]
    if request.method == "OPTIONS":
        return _preflight
    if request.method.replace("HEAD", "GET") != method:
        raise RequestError(f"this path takes {method}", 405)
    return route


async def _health(service: Service, request: web.Request) -> web.Response:
    """Tell that the server runs. It needs no token, and so names no grammar."""
    clients = service.clients
    state = {
        "version": VERSION,
        "clients": clients.total,
        "max_clients": service.options.max_clients,
    }
    if clients.is_stopping:
        return web.json_response({"status": "stopping"} | state, status=503)
    return web.json_response({"status": "ok"} | state)


async def _metrics(service: Service, request: web.Request) -> web.Response:
    headers = {"Content-Type": metrics.CONTENT_TYPE}
    return web.Response(body=service.metrics.exposition(), headers=headers)


async def _preflight(service: Service, request: web.Request) -> web.Response:
    """Tell a page of an allowed origin that it may send any header, such as the token's."""
    wanted = request.headers.get("Access-Control-Request-Headers", "")
    return web.Response(status=204, headers={"Access-Control-Allow-Headers": wanted})


_ROUTES: dict[str, tuple[str, _Route]] = {
    _HEALTH: ("GET", _health),
    "/metrics": ("GET", _metrics),
    "/v1/models": ("GET", openai.list_models),
    "/v1/audio/transcriptions": ("POST", openai.transcribe),
}
