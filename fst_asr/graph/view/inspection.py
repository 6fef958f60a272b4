"""What is in a graph, in numbers."""

import contextlib
from typing import Any

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.sampling import Language
from fst_asr.graph.linker import LinkedGraph
from fst_asr.graph.stored import Graph

_MAX_EXACT_COUNT = 10**300


def describe_graph(graph: Graph, model: AcousticModel) -> dict[str, Any]:
    """Return a graph's statistics, as `fst-asr inspect` shows them.

    `sentences` is a count, or else "infinite", "over 1e300" or "unknown".
    """
    facts, network = graph.facts, graph.network
    names = {own.part: word for caller in graph.walk() for word, own in caller.callees.items()}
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
        "grammars": list(graph.grammars),
        "lists": {name: len(entries) for name, entries in graph.lists.items()},
        "sentences": sentences,
        "branching": branching,
        "words": len(graph.pronunciations),
        "pronunciations": sum(map(len, graph.pronunciations.values())),
        "vocabulary": sorted(graph.pronunciations),
        "guessed": graph.guessed,
        "model": {
            "name": model.name,
            "fingerprint": model.units.fingerprint,
            "sample_rate": model.sample_rate,
            "phones": list(model.units.phones),
            "pdfs": model.units.pdf_count,
            "pdfs_used": len(LinkedGraph(graph, model.units).pdfs),
        },
        "ngrams": [n.stop - n.start for n in graph.dictation.model.ngrams.levels()]
        if graph.dictation
        else [],
        "stages": [stage._asdict() for stage in facts.stages],
        "parts": [
            part.facts.stages[-1]._asdict()
            | {"name": name, "seconds": sum(s.seconds for s in part.facts.stages)}
            for part, name in names.items()
        ],
    }
