"""The n-best list as meanings: sentences that mean the same are one candidate, and add up."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

from fst_asr.decoding.engine import RIVAL_BEAM, Engine, SearchResult
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.lexicon.spoken import word_key
from fst_asr.search.hypothesis import Hypothesis

_RIVALS = 8  # allowed meanings that a result is weighed against
_FIRST_SENTENCES, _MAX_SENTENCES = 12, 200  # of the n-best list: at first, and if those are too few


@dataclasses.dataclass
class Candidate:
    """A meaning, with the paths of the sentences that have it, the best first."""

    meaning: Meaning
    paths: list[Hypothesis]
    is_allowed: bool  # by the grammar's scripts and by the application
    language_scale: float
    cost: float = math.inf  # of all its sentences together, and perhaps of a second model's opinion

    @property
    def path(self) -> Hypothesis:
        """The path of its best sentence."""
        return self.paths[0]

    def cost_of(self, paths: Sequence[Hypothesis]) -> float:
        """Return the cost of the paths' summed probability, in the log semiring at the language scale."""
        if len(paths) == 1:
            return paths[0].cost
        scale, best = self.language_scale, min(own.cost for own in paths)
        return best - scale * math.log(sum(math.exp((best - own.cost) / scale) for own in paths))


def candidates_of(
    engine: Engine,
    searched: SearchResult,
    meaning_of: Callable[[Hypothesis], Meaning],
    allows: Callable[[Meaning], bool],
) -> list[Candidate]:
    """Return the meanings of a search's n-best list: the likeliest of the allowed ones first.

    Entries of a list that have the same words are each a candidate, and share the path's weight.
    """
    scale, found = engine.graph.facts.weights.language_scale, list[Candidate]()
    wanted = engine.options.nbest
    is_dictation = engine.is_dictation(searched.path)
    if not is_dictation:
        wanted = max(wanted, 1 + _RIVALS)
    for path in _sentences(engine, searched, wanted, is_dictation):
        first = meaning_of(path)
        favour = _favour(engine, first) - math.log(1 + len(first.ties))
        shared = path._replace(cost=path.cost - scale * favour) if favour else path
        for meaning in (first, *first.ties):
            is_allowed = meaning.is_allowed and (not path.complete or allows(meaning))
            alike = (own for own in found if own.is_allowed == is_allowed)
            if not any(_takes(engine, own, meaning, shared) for own in alike):
                found.append(Candidate(meaning, [shared], is_allowed, scale))
        if sum(own.is_allowed for own in found) >= wanted:
            break
    for own in found:
        own.cost = own.cost_of(own.paths)
    return found if is_dictation else ranked(found)  # dictation's best path stays the result


def _favour(engine: Engine, meaning: Meaning) -> float:
    """Return the summed weight of the favoured phrases among a grammar's own words."""
    if not engine.boost or meaning.is_dictation:
        return 0.0
    words = (word_key(token.text) * (not token.is_free) for token in meaning.tokens)
    text = f" {' '.join(words)} "
    return sum(weight * text.count(f" {key} ") for key, weight in engine.boosted_keys)


def _takes(engine: Engine, known: Candidate, meaning: Meaning, path: Hypothesis) -> bool:
    """Add a sentence to a candidate if it has that meaning or the very same words, and tell if so.

    Where two grammars have the same words, those are no rivals. The likelier grammar is meant,
    unless more of the words are the other's own.
    """
    if meaning.grammar == known.meaning.grammar:
        if is_same := _means_the_same(engine, known, meaning, path):
            known.paths.append(path)
        return is_same
    if engine.linked.words_of(path) != engine.linked.words_of(known.path):
        return False
    if len(meaning.free_words) < len(known.meaning.free_words):
        known.meaning, known.paths = meaning, [path, *known.paths]
    else:
        known.paths.append(path)
    return True


def ranked(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the allowed candidates and then the others, each kind by its cost."""
    return sorted(candidates, key=lambda own: (not own.is_allowed, own.cost))


def margins_of(candidates: Sequence[Candidate], unit: float) -> list[float]:
    """Return each one's cost above the lowest, in the English models' nats, or inf if it is no rival."""
    lowest = min(candidate.cost for candidate in candidates)
    margins = ((candidate.cost - lowest) / unit for candidate in candidates)
    return [margin if margin < RIVAL_BEAM else math.inf for margin in margins]


def _sentences(
    engine: Engine, searched: SearchResult, wanted: int, is_dictation: bool
) -> Iterator[Hypothesis]:
    """Yield the best path, and then the rest of the n-best list for as long as more is asked for.

    Of a command's sentences that differ only in their free text, it has the best alone.
    """
    path, lattice, unit = searched.path, searched.lattice, searched.observation.model.tuning.unit
    assert path is not None
    yield path
    yield from searched.reranked[1:] if is_dictation else ()
    if (searched.reranked and is_dictation) or not (lattice and path.complete):
        return
    is_for_rivals = engine.rejects and engine.options.nbest == 1
    beam, seen = RIVAL_BEAM * unit if is_for_rivals else math.inf, [path.words]
    ignored = engine.linked.unkeyed_labels[: 0 if is_dictation else None]
    for count in (max(_FIRST_SENTENCES, 2 * wanted), _MAX_SENTENCES):
        paths = lattice.best(count, ignored, beam)
        for other in paths[1:]:
            if other.words not in seen:
                seen.append(other.words)
                yield other
        if len(paths) < count:
            return


def _means_the_same(engine: Engine, known: Candidate, meaning: Meaning, path: Hypothesis) -> bool:
    """Tell whether a sentence has a candidate's meaning. Without tags, homophones have the same."""
    if meaning.is_dictation or known.meaning.is_dictation:
        return meaning.text == known.meaning.text
    if meaning.gist == known.meaning.gist:
        return True
    other, linked = known.meaning, engine.linked
    if meaning.tags or meaning.slots or other.tags or other.slots or other.rule != meaning.rule:
        return False
    ours, theirs = (linked.own_words(own) for own in (path, known.path))
    return len(ours) == len(theirs) and all(map(linked.sound_alike, ours, theirs))
