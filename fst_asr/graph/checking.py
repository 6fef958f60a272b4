"""All that `fst-asr check` looks for."""

import dataclasses
import json
from collections.abc import Callable, Iterator

from fst_asr.errors import Position, log, shorten
from fst_asr.grammar.building import SHOWN_SLIPS, build_network
from fst_asr.grammar.lint import Fault, rule_faults, sound_alikes
from fst_asr.grammar.lists import ListEntry
from fst_asr.grammar.network import Network
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.grammar.tree import LinkedGrammar
from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.opening import open_graph
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import Parsed, Source
from fst_asr.graph.task import pronounced_network
from fst_asr.lexicon.dictionary import Pronunciation


def check_source(
    source: Source, options: CompileOptions, compares: Callable[[], bool] = lambda: True
) -> Iterator[Fault]:
    """Yield the faults of a source. A compiled graph no longer has its unused rules or its lines.

    Sentences are compared for their sound, which is the slow part, until `compares` is false.
    """
    if not isinstance(source, Parsed) or not isinstance(source.content, LinkedGrammar):
        graph = open_graph(source, options)
        where = Position(source.name if isinstance(source, Parsed) else str(source))
        yield from (_guess(word, graph.pronunciations[word], where) for word in graph.guessed)
        if not any(own.part.network.dtmf for own in graph.walk()):
            yield from _sound_alikes(graph.network, graph.pronunciations, {}, where, compares)
        return
    grammar, where, lexicon = source.content, Position(source.name), open_lexicon(options)
    # A list that is empty now will not stay so. Each is given an entry that sounds like no other.
    lists = {
        name: options.lists.get(name) or (ListEntry(f"0909090{number}", None),)
        for number, name in enumerate(grammar.lists)
    }
    options = dataclasses.replace(options, lists=lists)
    if grammar.documents[0].dtmf:
        built = build_network(grammar, lexicon, options.max_depth, lists)
    else:
        built, pronunciations, guessed = pronounced_network(grammar, options, lexicon)
    unshown = [slip for document in grammar.documents for slip in document.slips[SHOWN_SLIPS:]]
    for warning in built.warnings + unshown + lexicon.faults:
        log.warning("%s", warning)
    yield from rule_faults(grammar, built.dead_rules)
    if any(tag.kind in ("script", "nuance") for tag in built.network.tags):
        from fst_asr.grammar.semantics.script_faults import script_faults

        yield from (Fault(*at, "script", message) for at, message in script_faults(grammar))
    if not built.network.words:
        yield Fault(*where, "empty", "the language is empty: no sentence has a word in it")
    elif not built.network.dtmf:
        for word in guessed:
            yield _guess(word, pronunciations[word], built.origins[word].where)
        places = {rule.name: rule.where for rule in grammar.active}
        yield from _sound_alikes(built.network, pronunciations, places, where, compares)


def _guess(word: str, ways: list[Pronunciation], where: Position) -> Fault:
    phones = " or ".join(" ".join(way.phones) for way in ways)
    return Fault(*where, "guessed", f"{shorten(word)} is in no dictionary; guessed {phones}")


def _sound_alikes(
    network: Network,
    pronunciations: dict[str, list[Pronunciation]],
    places: dict[str, Position],
    where: Position,
    compares: Callable[[], bool],
) -> Iterator[Fault]:
    def describe(meaning: Meaning) -> str:
        return f"{shorten(meaning.text, 100)} (<{meaning.rule}> {json.dumps(meaning.slots, ensure_ascii=False)})"

    for said, heard in sound_alikes(network, pronunciations, compares):
        if said.error:
            message = f"for {shorten(said.text, 100)}, {said.error}"
            yield Fault(*places.get(said.rule or "", where), "script", message)
            continue
        message = f"{describe(said)} sounds identical to {describe(heard)}"
        yield Fault(*places.get(said.rule or "", where), "ambiguous", message)
