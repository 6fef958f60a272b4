"""What all routes share. Requests and answers are JSON, but for audio."""

import abc
import functools
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

from fst_asr.errors import FstAsrError, expect
from fst_asr.workbench.workspace import Workspace


class Given(dict[str, Any]):
    """The fields of a request."""

    def string(self, name: str) -> str:
        """Return a field that must be a string, and is empty if it is missing."""
        return str(expect(name, self.get(name, ""), str, "a string"))


_Call = Callable[[Given], Awaitable[Any]]


class Routes(abc.ABC):
    """Some of the handlers of one workspace."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._project = workspace, workspace.project

    @abc.abstractmethod
    def table(self) -> list[web.RouteDef]:
        """Return these handlers with their methods and paths, as aiohttp registers them."""

    def _calls(self, *calls: _Call) -> list[web.RouteDef]:
        """Return a route for each method that takes the fields of a request, under its own name."""
        return [web.post(f"/api/{c.__name__}", functools.partial(self._answer, c)) for c in calls]

    async def _answer(self, call: _Call, request: web.Request) -> web.Response:
        try:
            given = Given(expect("a request", await request.json(), dict, "a JSON object"))
        except (ValueError, LookupError, RecursionError):
            raise FstAsrError("a request must be JSON") from None
        with self._workspace.answering():
            return web.json_response(await call(given))

    def _model(self, given: Given) -> str | None:
        """Return the model of a request, which must be one of those on offer."""
        if (model := given.string("model") or self._project.model) not in self._project.models:
            raise FstAsrError("that model is not on offer; start the workbench with --model")
        return model
