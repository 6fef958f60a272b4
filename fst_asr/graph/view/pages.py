"""Views as the explorer's script takes them, and the explorer as one HTML file."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from fst_asr.errors import log
from fst_asr.graph.view.diagram import Diagram, Drawing, Focus, Panel
from fst_asr.graph.view.layout import LAYOUT_SECONDS, lay_out
from fst_asr.graph.view.neighbourhoods import Hit, View

ASSETS = Path(__file__).with_name("explorer")
MAX_PAGE_VIEWS = 300
_RULE_NODES, _STAGE_NODES = 60, 24  # in each view of a page but its first
_SVG = re.compile(r"<svg.*?</svg>", re.DOTALL)
_UNSHOWN = re.compile(r"<!--.*?-->\n|<title>.*?</title>\n", re.DOTALL)


class Views(Protocol):
    """The rules of a grammar, or one stage of its graph."""

    def draw(self, view: View) -> Drawing:
        """Return what a view shows."""

    def search(self, query: str) -> list[Hit]:
        """Return the rules, arcs or states whose names contain a query."""


def laid_out(drawings: Sequence[Drawing], seconds: float = LAYOUT_SECONDS) -> list[dict[str, Any]]:
    """Return each drawing as plain data: its notes, and each panel's SVG with the facts of its items.

    Panels are laid out apart, so that a page can arrange them to suit its width.
    """
    diagrams = [[Diagram(Drawing([panel], "", "")) for panel in own.panels] for own in drawings]
    output = lay_out(b"".join(one.source for own in diagrams for one in own), "svg", seconds)
    pictures = iter(_SVG.findall(_UNSHOWN.sub("", output.decode())))

    def plain(panel: Panel, diagram: Diagram) -> dict[str, Any]:
        return {"title": panel.title, "svg": next(pictures), "items": diagram.items}

    return [
        drawing._asdict() | {"panels": [*map(plain, drawing.panels, own)]}
        for drawing, own in zip(drawings, diagrams, strict=True)
    ]


def explorer_page(views: Views, view: View, first: Drawing, title: str) -> bytes:
    """Return a page with the first drawing, all rules, and the views that "…" and "more" lead to."""
    rules = views.search("")
    drawings, waiting = {"": first}, [*(hit.focus for hit in rules), *_beyond(first)]
    for focus in waiting:  # grows
        if len(drawings) == MAX_PAGE_VIEWS:
            log.info(
                "the page has the nearest %d views; `fst-asr workbench` has all", len(drawings)
            )
            break
        if (key := ",".join(map(str, focus))) not in drawings:
            nodes = _RULE_NODES if rules else _STAGE_NODES
            drawings[key] = views.draw(view._replace(focus=focus, most_nodes=nodes))
            waiting += _beyond(drawings[key])
    pictures = dict(zip(drawings, laid_out([*drawings.values()]), strict=True))
    # The page may be passed on, so it names no folder.
    for panel in (panel for picture in pictures.values() for panel in picture["panels"]):
        for arc in (arc for item in panel["items"].values() for arc in item.get("arcs", ())):
            arc["places"] = [(Path(file).name, *rest) for file, *rest in arc["places"]]
    data = json.dumps({"views": pictures, "rules": rules}).replace("<", "\\u003c")
    script = "".join((ASSETS / name).read_text("utf-8") for name in ("explorer.js", "stored.js"))
    script = "".join(line for line in script.splitlines(True) if not line.startswith("import "))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{html.escape(title)}</title>
<style>{(ASSETS / "explorer.css").read_text("utf-8")}</style>
<body class="stored">
<h1>{html.escape(title)}</h1>
<main id="explorer"></main>
<script type="application/json" id="data">{data}</script>
<script type="module">{script}</script>
</html>
""".encode(errors="replace")


def _beyond(drawing: Drawing) -> list[Focus]:
    """Return the foci that show what a drawing leaves out."""
    pages = (focus for panel in drawing.panels for _, focus in panel.more.values())
    cut = (own for panel in drawing.panels for own in panel.states if own in panel.cut)
    return [*pages, *map(Focus, cut)]
