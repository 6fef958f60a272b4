"""Repeats an utterance's search frame by frame, and tells what became of its reference transcript.

The reference is force-aligned, which gives it a pdf for each frame. A second search of the decoding
graph is then held to those pdfs. Its tokens give the reference's nodes and cost in each frame, so
they can be looked for among the tokens of the free search, which is the ordinary one.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from fst_asr.acoustic.units.units import Units
from fst_asr.decoding.engine import RIVAL_BEAM, Engine, SearchResult
from fst_asr.decoding.searches import BLOCK_FRAMES
from fst_asr.errors import FstAsrError, shorten
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.grammar.matching import FreeArc
from fst_asr.grammar.network import Arc, Kind
from fst_asr.grammar.parsing import trace_text
from fst_asr.graph.grammar_fst import labelled
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.fillers import Fillers
from fst_asr.lexicon.spoken import GARBAGE, word_key
from fst_asr.search.arrays import UNITS_PER_NAT
from fst_asr.search.backpointers import BACKPOINTER_MASK
from fst_asr.search.decoder import Decoder, SearchOptions, Tokens
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.token_decoder import TokenDecoder

_LEADERS, _LOOKED_AT = 8, 60  # the tokens that are told of a frame, and those they are chosen from
_PENALTY = 4000.0  # for any state but the aligned one; no path of a graph gains half of it
_HELD = SearchOptions(beam=_PENALTY / 2, max_active=2000, lattice_beam=_PENALTY / 2)
_ALIGNING = SearchOptions(beam=_PENALTY, max_active=20_000, traces_states=True)
_HOMOPHONES = 20  # sentences of the same phones, among which the right one is looked for

Words = tuple[str, ...]
Outcome = Literal["won", "pruned", "merged", "outscored"]


class Leader(NamedTuple):
    """The best token with one word history and one phone. Its lag is its cost above the frame's best."""

    words: Words
    phone: str
    lag: float


class Frame(NamedTuple):
    """The search after one frame: its number of tokens, the best of them, and the lag of the worst."""

    token_count: int
    leaders: list[Leader]
    widest_lag: float


class Fate(NamedTuple):
    """What became of the right sentence.

    It `won`; or it was `pruned` by the beam; or it `merged` with a cheaper `rival` in the same
    state; or it lived to the end and was `outscored`. `margin` is its cost above the winner's, so a
    negative one is an error of the search.
    """

    outcome: Outcome
    lost_frame: int | None
    rival: Words
    margin: float | None  # None if no path of the free search is complete
    frames: list[Leader | None]  # its own token, whether or not the free search still has it


class Replay(NamedTuple):
    """The frames, best path and lattice of a repeated search. Without a reference there is no fate."""

    options: SearchOptions
    frames: list[Frame]
    best: Hypothesis
    lattice: Lattice | None
    fate: Fate | None


class _Held(NamedTuple):
    """The reference's path through the decoding graph: its nodes and best token by frame, and its cost."""

    nodes: list[np.ndarray]
    leaders: list[Leader | None]  # with their whole costs for lags
    cost: float


def replay(
    engine: Engine, searched: SearchResult, text: str = "", beam: float | None = None
) -> Replay:
    """Search the frames of a result again, with the engine's beam or another, and follow a text."""
    if searched.scorer is None:
        raise FstAsrError("there is no speech in the recording, so nothing was searched")
    features, given = searched.observation.features, engine.search_options
    blocks = (features[n : n + BLOCK_FRAMES] for n in range(0, len(features), BLOCK_FRAMES))
    costs = np.concatenate([searched.scorer(block).copy() for block in blocks])
    lattice_beam = given.lattice_beam or RIVAL_BEAM * engine.model.tuning.unit
    options = dataclasses.replace(given, lattice_beam=lattice_beam)
    if beam:  # as with --beam
        options = dataclasses.replace(options, beam=beam, word_end_share=1.0)
    spoken = _spoken_words(engine, text) if text.strip() else None
    right = tuple(word for word in spoken or () if word != GARBAGE)
    held = None if spoken is None else _held_to(engine, costs, spoken, right)
    frames, in_its_place = [], list[list[Words]]()
    with engine.searches() as searches:
        (task := searches.task).restart(options)
        for number, active in enumerate(_frame_by_frame(task, costs)):
            frames.append(_frame(engine, task, active))
            shared = active.tokens[np.isin(active.nodes, held.nodes[number])] if held else ()
            in_its_place.append([_words(engine, task.path_of(int(own))) for own in sorted(shared)])
        best, lattice, offsets = task.best_path(), task.lattice(), task.best_cost_by_frame()
    fate = held and _fate(right, _words(engine, best), best, held, in_its_place, offsets[1:])
    return Replay(options, frames, best, lattice, fate)


def _frame_by_frame(decoder: Decoder, costs: np.ndarray) -> Iterator[Tokens]:
    for frame in range(len(costs)):
        decoder.advance(costs[frame : frame + 1])
        yield decoder.active_tokens()


def _frame(engine: Engine, decoder: Decoder, active: Tokens) -> Frame:
    """Describe the tokens of a frame by the best few that differ in their words or their phone."""
    lags, phones = (active.tokens >> 32) / UNITS_PER_NAT, _phone_names(engine.model.units)
    leaders: dict[tuple[Words, str], float] = {}
    histories: dict[int, Words] = {}
    for place in lags.argsort()[:_LOOKED_AT].tolist():
        token = active.tokens.item(place)
        if (backpointer := token & BACKPOINTER_MASK) not in histories:
            histories[backpointer] = _words(engine, decoder.path_of(token))
        phone = phones[engine.pdfs[active.columns[place]]]
        leaders.setdefault((histories[backpointer], phone), lags.item(place))
        if len(leaders) == _LEADERS:
            break
    found = [Leader(*key, lag) for key, lag in leaders.items()]
    return Frame(len(lags), found, float(lags.max(initial=0)))


def _fate(
    right: Words,
    winner: Words,
    best: Hypothesis,
    held: _Held,
    in_its_place: Sequence[list[Words]],
    best_costs: np.ndarray,
) -> Fate:
    """Tell whether the reference won, and otherwise in which frame the free search lost it, and how.

    `in_its_place` has for each frame the word histories of the free search's tokens at its nodes.
    """
    frames = [
        own and own._replace(lag=own.lag - cost)
        for own, cost in zip(held.leaders, best_costs.tolist(), strict=True)
    ]
    margin = held.cost - best.cost if best.complete else None
    if best.complete and winner == right:
        return Fate("won", None, (), 0.0, frames)
    alive = (n for n, own in enumerate(in_its_place) if any(_begins(right, w) for w in own))
    if (lost := max(alive, default=-1) + 1) == len(frames):
        return Fate("outscored", None, winner, margin, frames)
    if in_its_place[lost] or frames[lost] is None:  # the latter, where it lost to a homophone
        return Fate("merged", lost, next(iter(in_its_place[lost]), winner), margin, frames)
    return Fate("pruned", lost, (), margin, frames)


def _held_to(engine: Engine, costs: np.ndarray, spoken: Words, right: Words) -> _Held:
    """Search the decoding graph with every frame held to the pdf of the reference's forced alignment."""
    own = engine.graph.facts.weights
    # A part that is called may lack the fillers of its caller.
    for weights in (own, dataclasses.replace(own, fillers=Fillers(), noises=False)):
        columns = _aligned_columns(engine, costs, spoken, weights)
        penalties = _PENALTY * (np.arange(costs.shape[1]) != columns[:, None]).astype(np.float32)
        nodes, leaders = [], list[Leader | None]()
        with engine.searches() as searches:
            (task := searches.task).restart(_HELD)
            for active, column in zip(
                _frame_by_frame(task, costs + penalties), columns, strict=True
            ):
                places = np.flatnonzero(active.columns == column).tolist()
                paths = {place: task.path_of(active.tokens.item(place)) for place in places}
                places = [n for n in places if _begins(right, _words(engine, paths[n]))]
                nodes.append(active.nodes[places])
                path = min((paths[n] for n in places), key=lambda own: own.cost, default=None)
                phone = _phone_names(engine.model.units)[engine.pdfs[column]]
                leaders.append(path and Leader(_words(engine, path), phone, path.cost))
            lattice, paid = task.lattice(), np.diff(task.best_cost_by_frame())
        is_unbroken = (paid - costs[np.arange(len(costs)), columns] < _HELD.beam).all()
        for path in lattice.best(_HOMOPHONES) if lattice and is_unbroken else ():
            if _words(engine, path) == right:
                return _Held(nodes, leaders, path.cost)
    raise FstAsrError(f"{shorten(' '.join(right), 80)} cannot be followed through the graph")


def _aligned_columns(
    engine: Engine, costs: np.ndarray, spoken: Words, weights: Weights
) -> np.ndarray:
    """Force-align some words, and return the column of the scores that each frame has."""
    words, units = list(dict.fromkeys(spoken)), engine.model.units
    known = (member.part.pronunciations for member in engine.linked.members[::-1])
    pronunciations = {word: own[word] for own in known for word in words if word in own}
    if missing := [word for word in words if word not in pronunciations and word != GARBAGE]:
        raise FstAsrError(f"{shorten(missing[0])} is not in the vocabulary, so it cannot be heard")
    arcs, state = [(0, 2, EPSILON)], 2
    for word in spoken:  # garbage is a loop
        arcs.append((state, state := state + (word != GARBAGE), words.index(word)))
    sources, targets, labels = np.array([*dict.fromkeys(arcs), (state, 1, EPSILON)]).T
    grammar = labelled(WordArcs(sources, targets, labels, np.zeros(len(labels)), state + 1))
    graph = build_search_graph(grammar, words, pronunciations, units, weights)
    columns = np.full(units.pdf_count, len(engine.pdfs))  # one more, for pdfs that are not scored
    columns[engine.pdfs] = np.arange(len(engine.pdfs))
    decoder = TokenDecoder(graph.with_columns(columns), _ALIGNING)
    decoder.advance(np.pad(costs, [(0, 0), (0, 1)], constant_values=_PENALTY))
    if not (path := decoder.best_path()).complete:
        raise FstAsrError("the recording is too short for that sentence")
    return np.minimum(path.columns, len(engine.pdfs) - 1)


def _spoken_words(engine: Engine, text: str) -> Words:
    """Return the words as which the grammar says a text, or raise `FstAsrError` if it has none."""
    match, mismatch = trace_text(network := engine.graph.network, text)
    if match.trace is None:
        raise FstAsrError(f"the grammar lacks that sentence, so it cannot be heard: {mismatch}")
    arcs = (step for step in match.trace if isinstance(step, Arc) and step.kind == Kind.WORD)
    return tuple(
        word_key(arc.free.text) if isinstance(arc, FreeArc) else network.words[arc.label]
        for arc in arcs
    )


def _words(engine: Engine, path: Hypothesis) -> Words:
    return tuple(word for word in engine.linked.words_of(path) if word != GARBAGE)


def _begins(sentence: Words, words: Words) -> bool:
    return sentence[: len(words)] == words


@functools.lru_cache(maxsize=4)
def _phone_names(units: Units) -> list[str]:
    """Return the phone of each pdf, or its number where the units do not tell."""
    if units.pdf_phones is not None:
        return [units.phones[phone] for phone in units.pdf_phones]
    owners: dict[int, list[str]] = {}
    for phone in units.phones:
        for pdf in set(units.monophone(phone).pdfs):
            owners.setdefault(pdf, []).append(phone)
    named = {pdf: own[0] for pdf, own in owners.items() if len(own) == 1}
    return [named.get(pdf, f"pdf {pdf}") for pdf in range(units.pdf_count)]
