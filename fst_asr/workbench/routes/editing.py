"""The routes of the editor."""

import asyncio
import contextlib
import re
from typing import Any

from aiohttp import web

from fst_asr.errors import FstAsrError
from fst_asr.grammar.builtin import is_in_library
from fst_asr.workbench.routes.requests import Given, Routes
from fst_asr.workbench.workspace import EXAMPLES


class EditingRoutes(Routes):
    """The documents, and the status that follows their edits."""

    def table(self) -> list[web.RouteDef]:
        """Return these handlers with their methods and paths, as aiohttp registers them."""
        return [
            *self._calls(
                self.project,
                self.example,
                self.document,
                self.locate,
                self.edit,
                self.save,
                self.revert,
            ),
            web.get("/api/status", self.follow_status),
        ]

    async def project(self, given: Given) -> Any:
        """Give the project's name, folder, models and examples, which never change."""
        examples = sorted(file.name for file in EXAMPLES.iterdir())
        own = self._project
        names = {"name": own.name, "folder": str(own.folder), "corrections": own.corrections.name}
        return names | {"source": own.source, "models": own.models, "examples": examples}

    async def follow_status(self, request: web.Request) -> web.WebSocketResponse:
        """Send the workspace's status whenever it changes."""

        async def send() -> None:
            with contextlib.suppress(ConnectionError):
                while True:
                    changed = self._workspace.next_change()
                    await socket.send_json(self._workspace.status())
                    await changed.wait()

        await (socket := web.WebSocketResponse()).prepare(request)
        sending = asyncio.create_task(send())
        try:
            async for _ in socket:
                pass
        finally:
            sending.cancel()
        return socket

    async def example(self, given: Given) -> Any:
        """Give the text of an example."""
        if (name := given.string("name")) not in [file.name for file in EXAMPLES.iterdir()]:
            raise FstAsrError("there is no such example")
        return {"text": (EXAMPLES / name).read_text("utf-8")}

    async def document(self, given: Given) -> Any:
        """Give the text of a document."""
        document = self._workspace.document(given.string("file"))
        return {"file": str(document.path), "text": document.text, "version": document.version}

    async def locate(self, given: Given) -> Any:
        """Find where some words first stand in the user's files. A list keeps no lines of its entries."""
        words = "\\s+".join(map(re.escape, given.string("words").split()))
        pattern = re.compile(rf"(?<!\w){words}(?!\w)", re.IGNORECASE)
        for document in self._workspace.documents.values() if words else ():
            if not is_in_library(str(document.path)) and (found := pattern.search(document.text)):
                before = document.text[: found.start()].split("\n")
                return str(document.path), len(before), len(before[-1]) + 1
        return None

    async def edit(self, given: Given) -> Any:
        """Take a page's text. If that did not start from the present one, the present is backed up."""
        document, text = self._workspace.document(given.string("file")), given.string("text")
        is_overtaken = given.string("version") != document.version and text != document.text
        backup = document.back_up() if is_overtaken else None
        warning = document.edit(text)
        self._workspace.revise()
        return {"version": document.version, "backup": backup and backup.name, "warning": warning}

    async def save(self, given: Given) -> Any:
        """Write a document to its file."""
        document = self._workspace.document(given.string("file"))
        try:
            backup = document.save(overrides=bool(given.get("overrides")))
        finally:
            self._workspace.revise()
        return {"backup": backup and backup.name}

    async def revert(self, given: Given) -> Any:
        """Take a document's text from its file again."""
        backup = self._workspace.document(given.string("file")).revert()
        self._workspace.revise()
        return {"backup": backup and backup.name}
