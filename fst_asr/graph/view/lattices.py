"""The drawing of a lattice."""

from collections.abc import Callable

from fst_asr.graph.view.diagram import Drawing, Line, Panel
from fst_asr.search.hypothesis import Segment
from fst_asr.search.lattice import Lattice

_DRAWN_SENTENCES = 12


def lattice_drawing(
    lattice: Lattice, word_of: Callable[[Segment], str], time: Callable[[int], float]
) -> Drawing:
    """Draw a lattice's best sentences. `word_of` gives nothing for a pause.

    A whole lattice is not drawn, because it is mostly the same words a frame apart.
    """
    paths = lattice.best(_DRAWN_SENTENCES)
    lines: dict[tuple[int, int, str], Line] = {}
    for path in paths:
        margin = "" if path is paths[0] else f" +{path.cost - paths[0].cost:.0f}"
        for segment in path.segments:
            ends, word = (segment.start_frame, segment.end_frame), word_of(segment)
            text, style = (word + margin, "word") if word else ("", "null")
            lines.setdefault((*ends, word), Line(*ends, text, style, path is paths[0]))
    times = {frame: f"{time(frame):.2f}" for key in lines for frame in key[:2]}
    panel = Panel("", 0, {paths[0].segments[-1].end_frame}, list(lines.values()), 0, times)
    best = f"{len(paths)} best sentences" if len(paths) > 1 else "only sentence in the beam"
    return Drawing([panel], f"The {best}, with times in seconds and costs above the best", "")
