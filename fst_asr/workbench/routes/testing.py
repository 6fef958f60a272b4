"""The routes of the kept tests."""

from typing import Any

from aiohttp import web

from fst_asr.workbench import takes
from fst_asr.workbench.kept_tests import KeptTests
from fst_asr.workbench.routes.listening import ListeningRoutes
from fst_asr.workbench.routes.requests import Given, Routes
from fst_asr.workbench.workspace import Workspace, in_thread


class TestingRoutes(Routes):
    """Keeping takes as tests, and running those."""

    def __init__(self, workspace: Workspace, listening: ListeningRoutes) -> None:
        super().__init__(workspace)
        self._listening, self._tests = listening, KeptTests(workspace.project)

    def table(self) -> list[web.RouteDef]:
        """Return these handlers with their methods and paths, as aiohttp registers them."""
        return [
            *self._calls(
                self.keep_test, self.relabel_test, self.remove_test, self.open_test, self.run_tests
            )
        ]

    async def keep_test(self, given: Given) -> Any:
        """Keep a take as a test."""
        arguments = self._workspace.build, self._listening.take(given), given.string("text")
        label = await in_thread(lambda: self._tests.keep(*arguments))
        return label | {"file": f"{self._project.tests.name}/{label['id']}.wav"}

    async def relabel_test(self, given: Given) -> Any:
        """Label a test with the meaning that the grammar now gives to its text."""
        arguments = self._workspace.build, given.string("id"), given.string("text")
        return await in_thread(lambda: self._tests.relabel(*arguments))

    async def remove_test(self, given: Given) -> Any:
        """Delete a test."""
        return await in_thread(lambda: self._tests.remove(given.string("id")))

    async def open_test(self, given: Given) -> Any:
        """Make a take of a test's recording."""
        audio = await in_thread(lambda: self._tests.audio(given.string("id")))
        return await self._listening.add(takes.checked(audio, given.string("id")))

    async def run_tests(self, given: Given) -> Any:
        """Run all tests."""
        arguments = self._workspace.build, self._model(given), bool(given.get("forgets"))
        return await in_thread(lambda: self._tests.run(*arguments))
