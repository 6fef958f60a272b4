"""The workbench's server: on loopback, for its own page alone."""

import asyncio
import contextlib
import importlib.util
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web

from fst_asr.errors import FstAsrError, log
from fst_asr.graph.view.pages import ASSETS
from fst_asr.server.access import is_allowed_origin
from fst_asr.server.addresses import Address, cannot_listen, is_loopback
from fst_asr.workbench.messages import catching_warnings
from fst_asr.workbench.project import Project
from fst_asr.workbench.routes.editing import EditingRoutes
from fst_asr.workbench.routes.exploring import ExploringRoutes
from fst_asr.workbench.routes.listening import ListeningRoutes
from fst_asr.workbench.routes.testing import TestingRoutes
from fst_asr.workbench.takes import MAX_UPLOAD_BYTES
from fst_asr.workbench.workspace import Workspace, explained

_HOST = "127.0.0.1"
_PAGE = Path(__file__).with_name("page")
_OF_ACE = "ace", "ext-searchbox", "mode-ini", "mode-xml", "mode-yaml"
# Windows has other types for these in its registry.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # Ace sets its own styles, and draws a few of its marks with pictures in data URLs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline';"
    " img-src 'self' data:; media-src blob:; object-src 'none'; base-uri 'none';"
    " form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def run_workbench(project: Project, ports: Sequence[int], opens_browser: bool) -> None:
    """Serve a project on the first of some ports that is free, until the program is interrupted."""
    files, listener = _static_files(), _listener(ports)
    address = f"http://{_HOST}:{listener.getsockname()[1]}/"

    async def serve() -> None:
        workspace = Workspace(project)
        application = web.Application(middlewares=[_guard], client_max_size=MAX_UPLOAD_BYTES)
        listening = ListeningRoutes(workspace)
        for routes in (
            EditingRoutes(workspace),
            ExploringRoutes(workspace),
            listening,
            TestingRoutes(workspace, listening),
        ):
            application.add_routes(routes.table())
        application.add_routes(web.get(path, _sending(file)) for path, file in files.items())
        runner = web.AppRunner(
            application, access_log=None, auto_decompress=False, shutdown_timeout=0.1
        )
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            log.info("the workbench is at %s; Ctrl-C ends it", address)
            if opens_browser:
                threading.Thread(target=_open_in_a_window, args=[address], daemon=True).start()
            await workspace.run()
        finally:
            await runner.cleanup()

    asyncio.run(serve())


def _open_in_a_window(address: str) -> None:
    """Open the page, unless there is no screen, where a text browser would take over the terminal."""
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        webbrowser.open(address)


def _listener(ports: Sequence[int]) -> socket.socket:
    for port in ports[:-1]:
        with contextlib.suppress(OSError):
            return socket.create_server((_HOST, port))
    try:
        return socket.create_server((_HOST, ports[-1]))
    except OSError as error:
        cause = OSError(os.strerror(error.errno or 0))  # without the address that Python adds
        raise cannot_listen(Address("http", _HOST, ports[-1]), cause) from None


def _static_files() -> dict[str, Path]:
    """Return all the files that are served, by their paths. Ace's are django-ace's, which is not imported."""
    if not ((package := importlib.util.find_spec("django_ace")) and package.origin):
        raise FstAsrError("this needs django-ace; run `pip install 'fst-asr[workbench]'`")
    ace = Path(package.origin).parent / "static" / "django_ace" / "ace"
    own = {f"/{file.name}": file for file in (*ASSETS.iterdir(), *_PAGE.iterdir())}
    return own | {"/": _PAGE / "index.html"} | {f"/ace/{n}.js": ace / f"{n}.js" for n in _OF_ACE}


def _sending(file: Path) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def send(request: web.Request) -> web.Response:
        return web.Response(
            body=file.read_bytes(), content_type=_TYPES[file.suffix], charset="utf-8"
        )

    return send


@web.middleware
async def _guard(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    """Refuse other hosts and origins, and answer any failure with its message."""
    response: web.StreamResponse
    try:
        if not _is_own(request):
            raise web.HTTPForbidden(text="the workbench answers only its own page, on this machine")
        with catching_warnings():
            response = await handler(request)
    except web.HTTPException as error:
        response = web.json_response({"error": error.text}, status=error.status)
    except Exception as error:
        status = 400 if isinstance(error, FstAsrError | OSError) else 500
        response = web.json_response({"error": explained(error)}, status=status)
    if not response.prepared:
        response.headers.update(_HEADERS)
    return response


def _is_own(request: web.Request) -> bool:
    """Tell whether a request names loopback as its host, and comes from no other site's page.

    A link from elsewhere may lead to the page itself, which tells that site nothing.
    """
    try:
        host = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
    except ValueError:
        return False
    is_foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    return (
        is_loopback(host)
        and is_allowed_origin(request, ())
        and (request.path == "/" or not is_foreign)
    )
