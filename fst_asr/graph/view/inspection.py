"""What is in a graph, in numbers."""

import contextlib
from typing import Any

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.sampling import Language
from fst_asr.graph.stored import Graph

_MAX_EXACT_COUNT = 10**300


def describe_graph(graph: Graph, model: AcousticModel) -> dict[str, Any]:
    """Return a graph's statistics, as `fst-asr inspect` shows them.

    `sentences` is a count, or else "infinite", "over 1e300" or "unknown".
    """
    facts, network = graph.facts, graph.network
    sentences: int | str = "unknown"
    branching = None
    with contextlib.suppress(FstAsrError):
        language = Language(network)
        count, (mean, most) = language.count(), language.branching()
        sentences = (
            "infinite" if count is None else count if count < _MAX_EXACT_COUNT else "over 1e300"
        )
        branching = {"mean": round(mean, 2), "max": most}
    return {
        "source": facts.source,
        "format": facts.format,
        "rules": network.active_rules,
        "lists": {n: len(entries) for n, entries in graph.template.lists.items()}
        if graph.template
        else {},
        "sentences": sentences,
        "branching": branching,
        "words": len(graph.pronunciations),
        "pronunciations": sum(map(len, graph.pronunciations.values())),
        "vocabulary": sorted(graph.pronunciations),
        "guessed": facts.guessed,
        "model": {
            "name": model.name,
            "fingerprint": model.units.fingerprint,
            "sample_rate": model.sample_rate,
            "phones": list(model.units.phones),
            "pdfs": model.units.pdf_count,
            "pdfs_used": len(graph.pdfs),
        },
        "ngrams": [n.stop - n.start for n in graph.dictation.model.ngrams.levels()]
        if graph.dictation
        else [],
        "stages": [stage._asdict() for stage in facts.stages],
    }
