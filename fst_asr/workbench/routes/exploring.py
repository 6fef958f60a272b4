"""The routes that try text and show graphs."""

import dataclasses
from typing import Any

from aiohttp import web

from fst_asr.errors import FstAsrError
from fst_asr.graph.view.diagram import Focus
from fst_asr.graph.view.drawing import RULE_NODES
from fst_asr.graph.view.neighbourhoods import View
from fst_asr.graph.view.pages import laid_out
from fst_asr.workbench.builds import RULES
from fst_asr.workbench.routes.requests import Given, Routes
from fst_asr.workbench.workspace import in_thread

_STAGE_NODES = 40  # in a view; fewer than `draw` shows, since any state can be opened here
_LAYOUT_SECONDS = 20
_MAX_EXPECTED = 40  # words that are told of as able to follow
_SAMPLES = 5


class ExploringRoutes(Routes):
    """What can be seen of a grammar without any audio."""

    def table(self) -> list[web.RouteDef]:
        """Return these handlers with their methods and paths, as aiohttp registers them."""
        return [*self._calls(self.parse, self.sample, self.view, self.search)]

    async def parse(self, given: Given) -> Any:
        """Match a text, and find the nearest sentences if it is none."""
        build, text = self._workspace.build, given.string("text")

        def work() -> Any:
            found = (grammar := build.parser()).parse(text)
            is_mismatch = found.status == "rejected" and not found.reason
            shown = dataclasses.replace(found, expected=found.expected[:_MAX_EXPECTED])
            return dataclasses.asdict(shown) | {
                "expected_count": len(found.expected),
                "nearest": grammar.nearest(text) if is_mismatch else [],
            }

        return await in_thread(work)

    async def sample(self, given: Given) -> Any:
        """Give some sentences at random."""
        build = self._workspace.build
        return await in_thread(lambda: [*dict.fromkeys(build.sentences(_SAMPLES))])

    async def view(self, given: Given) -> Any:
        """Draw a view of the rules or of a stage."""
        build, stage, focus = self._workspace.build, given.string("stage"), given.get("focus")
        if not (focus is None or (isinstance(focus, list) and [*map(type, focus)] == [int] * 3)):
            raise FstAsrError("a focus is three whole numbers")
        view = View(
            Focus(*focus) if focus else None,
            given.string("text").strip() or None,
            RULE_NODES if stage == RULES else _STAGE_NODES,
            *(bool(given.get(name)) for name in ("library", "lists", "phones")),
        )

        def work() -> Any:
            drawing = build.views(stage, view.folds_lists).draw(view)
            return laid_out([drawing], _LAYOUT_SECONDS)[0]

        return await in_thread(work)

    async def search(self, given: Given) -> Any:
        """Find rules, words, phones or states."""
        build, stage, query = self._workspace.build, given.string("stage"), given.string("query")
        return await in_thread(lambda: build.views(stage, bool(given.get("lists"))).search(query))
