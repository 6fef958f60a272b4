"""A picture of a grammar's rules or of a stage of its graph, in any format that `draw` writes."""

from pathlib import Path

from fst_asr.errors import FstAsrError, log
from fst_asr.graph.view.diagram import Diagram
from fst_asr.graph.view.neighbourhoods import View
from fst_asr.graph.view.pages import Views, explorer_page

PICTURE_FORMATS = ("dot", "svg", "png", "pdf", "html")
RULE_NODES, STAGE_NODES = 400, 120  # that are drawn by default


def picture_format(format: str | None, output: Path | None) -> str:
    """Return the format that is asked for, or else the output's, or else DOT."""
    suffix = output.suffix[1:].lower() if output else ""
    format = format or {"gv": "dot", "htm": "html"}.get(suffix, suffix) or "dot"
    if format not in PICTURE_FORMATS:
        raise FstAsrError(
            f"cannot draw as {format}; use one of {', '.join(PICTURE_FORMATS)}", output
        )
    return format


def picture(views: Views, view: View, format: str, title: str) -> bytes:
    """Return the picture of a view. As HTML it is an explorer, which has the views beyond it too."""
    drawing = views.draw(view)
    if drawing.mismatch:
        log.warning("%s; it is drawn as far as it matches", drawing.mismatch)
    if format == "html":
        return explorer_page(views, view, drawing, title)
    if drawing.omitted:
        log.info("%s; see --max-nodes, --rule, --text and --format html", drawing.omitted)
    return Diagram(drawing).picture(format)
