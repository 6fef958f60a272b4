"""The open documents, their latest build, and the work that follows each edit in the background."""

import asyncio
import contextlib
import functools
import os
import threading
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from fst_asr.errors import FstAsrError
from fst_asr.graph.view.stage_views import CAPTIONS
from fst_asr.io.input_files import stamp
from fst_asr.runtime.paths import data_folder
from fst_asr.workbench.builds import RULES, Build
from fst_asr.workbench.documents import Document
from fst_asr.workbench.messages import Note, catching_warnings
from fst_asr.workbench.project import Project

EXAMPLES = data_folder("grammars") / "examples"
_FIRST_EXAMPLE = "lights.gram"
_WATCH_SECONDS = 0.25
_COMPILE_AFTER_SECONDS = 0.1  # without another edit; before that, faults have the processor
_IDLE_AFTER_SECONDS = 0.4  # and then comes the work that nobody is waiting for yet
_MAX_NOTES = 300

Done = TypeVar("Done")


async def in_thread(work: Callable[[], Done]) -> Done:
    """Do some work in a thread that logs nothing, and that does not hold up the end of the program."""
    future: asyncio.Future[Done] = (loop := asyncio.get_running_loop()).create_future()

    def run() -> None:
        settle: Callable[[Any], None] = future.set_result
        outcome: object
        try:
            with catching_warnings():
                outcome = work()
        except Exception as error:
            settle, outcome = future.set_exception, error
        with contextlib.suppress(RuntimeError):  # the loop has ended
            loop.call_soon_threadsafe(lambda: None if future.done() else settle(outcome))

    threading.Thread(target=run, daemon=True).start()
    return await future


def explained(error: Exception) -> str:
    """Return what to tell the user of any failure."""
    is_known = isinstance(error, FstAsrError | OSError)
    return str(error) if is_known else f"internal error ({error!r})"


class Workspace:
    """A project's changing state. Only the event loop changes it, and pages follow its `status`."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.documents: dict[Path, Document] = {}
        self._unshown: dict[Path, tuple[int, ...]] = {}  # files that are no text, with their stamps
        self._watched: dict[str, tuple[int, ...]] = {}  # the inputs that are no documents
        self._texts: dict[Path, str] = {}  # as the latest build has them
        self._notes: list[Note] = []
        self._compile_error: Note | None = None
        # The latest revision that has got through each step.
        self._done = {"checked": 0, "compiled": 0, "staged": 0}
        self._requests, self._is_free = 0, threading.Event()
        self._is_free.set()
        self._changed, self._has_lists = asyncio.Event(), False
        with catching_warnings():
            main = self._open(project.file) if project.file else None
        if main and not (main.path.exists() or main.text):
            main.text = (EXAMPLES / _FIRST_EXAMPLE).read_text("utf-8")
        self.build = Build(project, 0, {})
        self.revise(is_forced=True)

    def document(self, name: str) -> Document:
        """Return one of the project's files. No other can be opened."""
        if not (document := self.documents.get(Path(os.path.abspath(name)))):
            raise FstAsrError("is not one of the grammar's text files", name)
        return document

    def corrections(self) -> Document:
        """Return the dictionary of corrected pronunciations, which may not exist yet."""
        path = self.project.writable(self.project.corrections)
        return self.documents.get(path) or Document(path, True)

    def add(self, document: Document) -> None:
        """Take in a document that has just been written, and build again with it."""
        self.documents[document.path] = document
        self._watched.pop(str(document.path), None)
        self.revise(is_forced=True)

    def revise(self, is_forced: bool = False) -> None:
        """Begin a new build if any text has changed, and tell the pages in any case."""
        texts = {path: own.text for path, own in self.documents.items()}
        if is_forced or any(self._texts.get(path, own) != own for path, own in texts.items()):
            unsaved = (own for own in self.documents.values() if own.is_unsaved)
            contents = {own.path: own.text.encode(errors="replace") for own in unsaved}
            self.build.is_outdated = True
            self.build = Build(self.project, self.build.revision + 1, contents)
        self._texts = texts
        self._announce()

    def status(self) -> dict[str, Any]:
        """Return all that a page shows of the workspace, but for the texts themselves."""
        notes = [*filter(None, [self._compile_error]), *self._notes][:_MAX_NOTES]
        documents = [
            {"file": str(path), "name": self.project.short_name(path), "version": own.version}
            | {
                "editable": own.is_editable,
                "unsaved": own.is_unsaved,
                "conflict": own.is_in_conflict,
            }
            for path, own in self.documents.items()
        ]
        return {
            "revision": self.build.revision,
            **self._done,
            "has_lists": self._has_lists,
            "faults": [note._asdict() for note in dict.fromkeys(notes)],
            "documents": documents,
        }

    def next_change(self) -> asyncio.Event:
        """Return an event that is set when the status changes after this call."""
        return self._changed

    @contextlib.contextmanager
    def answering(self) -> Iterator[None]:
        """Hold up the slowest work of the background meanwhile."""
        self._requests += 1
        self._is_free.clear()
        try:
            yield
        finally:
            self._requests -= 1
            if not self._requests:
                self._is_free.set()

    async def run(self) -> None:
        """Watch the files, and take each revision through the steps, for ever."""
        steps = self._check, self._compile, self._prepare
        await asyncio.gather(self._watch(), *map(self._for_each_build, steps))

    async def _for_each_build(self, step: Callable[[Build], Awaitable[None]]) -> None:
        """Run a step on the latest build, and again whenever there is a later one by then."""
        done = None
        while True:
            while self.build is done:
                await self._changed.wait()
            await step(done := self.build)
            self._note_inputs(done)
            self.revise()

    async def _check(self, build: Build) -> None:
        try:
            self._notes = await in_thread(build.faults)
        except Exception as error:
            self._notes = [Note.of("error", explained(error))]
        self._compile_error, self._done["checked"] = None, build.revision

    async def _compile(self, build: Build) -> None:
        await asyncio.sleep(_COMPILE_AFTER_SECONDS)
        if not await self._has_passed(build, "checked"):
            return
        try:
            engine = await in_thread(lambda: build.engine(self.project.model))
            self._done["compiled"], self._has_lists = build.revision, bool(engine.graph.lists)
        except Exception as error:
            self._compile_error = None if build.is_outdated else Note.of("error", explained(error))

    async def _prepare(self, build: Build) -> None:
        """Build the stages, so that their views open at once, and then look for the costly faults."""

        def compares() -> bool:
            """Wait while a request is being answered, since this work would contend for the GIL."""
            return self._is_free.wait() and not build.is_outdated

        if not await self._has_passed(build, "compiled"):
            return
        await asyncio.sleep(_IDLE_AFTER_SECONDS)
        steps: list[Callable[[], object]] = [build.parser]
        for make in steps + [functools.partial(build.views, name) for name in (RULES, *CAPTIONS)]:
            with contextlib.suppress(Exception):  # which is told when the view is opened
                build.stop_if_outdated()
                await in_thread(make)
        if build.is_outdated:
            return
        self._done["staged"] = build.revision
        self._announce()
        with contextlib.suppress(Exception):
            notes = await in_thread(lambda: build.faults(compares))
            self._notes = self._notes if build.is_outdated else notes

    async def _has_passed(self, build: Build, step: str) -> bool:
        """Wait until a build is through a step or outdated, and tell whether it is to go on."""
        while self._done[step] < build.revision and not build.is_outdated:
            await self._changed.wait()
        return not build.is_outdated and all(note.severity != "error" for note in self._notes)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            is_reread = False
            changed = [name for name, own in self._watched.items() if stamp(name) != own]
            self._watched |= {name: stamp(name) for name in changed}
            with catching_warnings():
                for document in self.documents.values():
                    with contextlib.suppress(FstAsrError, OSError):  # as while it is being written
                        is_reread |= document.refresh()
            if changed or is_reread:
                self.revise(is_forced=bool(changed))

    def _note_inputs(self, build: Build) -> None:
        """Open the text files that a build was made of, and watch its other files."""
        project, known = self.project, {*self.documents}
        lexicons = project.arguments_for(None).get("lexicons", ())
        with catching_warnings():
            for path in (*(Path(os.path.abspath(name)) for name in [*build.sources]), *lexicons):
                if path not in self.documents and path.is_file():
                    self._open(path)
        inputs = {str(project.corrections): ()} | build.inputs
        self._watched = {
            name: self._watched.get(name, own)
            for name, own in (self._watched | inputs).items()
            if Path(name) not in self.documents
        }
        opened = (own for path, own in self.documents.items() if path not in known)
        if any(
            own.is_unsaved or stamp(own.path) != inputs.get(str(own.path), stamp(own.path))
            for own in opened
        ):
            self.revise(is_forced=True)  # it has a draft, or has changed since it was read

    def _open(self, path: Path) -> Document | None:
        """Add a file to the documents, unless it is no text, is too large, or is not the user's to see."""
        if self._unshown.get(path) == stamp(path) or not self.project.may_show(path):
            return None
        try:
            self.documents[path] = Document(path, self.project.may_write(path))
        except FstAsrError:
            self._unshown[path] = stamp(path)
        return self.documents.get(path)

    def _announce(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()
