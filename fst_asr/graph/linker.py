"""Linking a graph's parts for the search, and telling which part each label of a path is from.

Nothing is copied, so linking takes time only for each call. A graph that calls nothing is not
linked at all, and is searched as it is.
"""

import bisect
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import BOOST
from fst_asr.graph.junctures import junctures_of
from fst_asr.graph.part import Part, shared_columns
from fst_asr.graph.refilling import SOLE_GRAMMAR
from fst_asr.graph.stored import Graph
from fst_asr.graph.weights import BOOST_CALL_COST, FREE_TEXT_COST
from fst_asr.lexicon.backoff import END
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL, UNITS_PER_NAT
from fst_asr.search.hypothesis import Hypothesis, Segment
from fst_asr.search.ports import GARBAGE_LABEL, NOWHERE, LinkedSearchGraph, Links
from fst_asr.search.rescoring import (
    MAX_MODELS,
    NO_HISTORY,
    NO_TOKEN,
    Correction,
    Rescoring,
    ngrams_of,
    rescoring,
)

MAX_INSTANCES = 100_000
_HISTORIES = 8  # of the n-gram model, which rescoring keeps apart at a time


class Member(NamedTuple):
    """A part in one role, with the labels that its words have in the linked graph."""

    part: Part
    word: str  # that calls it; nothing for a grammar in which a sentence starts
    text: str | None  # for free text and its classes: the word that calls the language model
    first_label: int

    @property
    def labels(self) -> slice:
        """The range of its labels."""
        return slice(self.first_label, self.first_label + len(self.part.network.words))


class Instance(NamedTuple):
    """A member at one place that calls it."""

    member: Member
    caller: int
    site: int


class LinkedGraph:
    """A graph as it is searched. `search` is None if it is a single part."""

    def __init__(self, graph: Graph, units: Units, handicap: float = 0.0) -> None:
        """Free text within a grammar pays the `handicap` for each frame that is no pause."""
        self.graph, self._units, self._handicap = graph, units, handicap
        self.grammars = graph.grammars or {SOLE_GRAMMAR: graph}
        self.instances: list[Instance] = []
        self._members: dict[tuple[Part, str, str | None], Member] = {}
        self._callees: list[list[int]] = []
        self.label_count = FIRST_WORD + bool(graph.callees)
        self.starts = {
            name: self._add(own, "", None, NOWHERE, 0) for name, own in self.grammars.items()
        }
        self.names = {instance: name for name, instance in self.starts.items()}
        self.members = list(self._members.values())
        self._first_labels = [member.first_label for member in self.members]
        self.has_free_text = any(member.text is not None for member in self.members)
        self.has_text_in_grammar = any(member.text for member in self.members)
        self.search: LinkedSearchGraph | None = None
        self.pdfs, self.phone_loop = graph.pdfs, graph.searches["phone_loop"]
        garbage = graph.part.network.bracketed_words.get(GARBAGE)
        self.garbage_label = -1 if garbage is None else FIRST_WORD + garbage
        if graph.callees:
            self.search, self.garbage_label = self._link(), GARBAGE_LABEL

    def member_of(self, label: int) -> Member:
        """Return the member that a word's label is from. Garbage counts as the first one's."""
        return self.members[max(bisect.bisect(self._first_labels, label) - 1, 0)]

    def word(self, label: int) -> str:
        """Return the spoken word of a label."""
        if label == self.garbage_label:
            return GARBAGE
        member = self.member_of(label)
        return member.part.network.words[label - member.first_label]

    def words_of(self, path: Hypothesis) -> list[str]:
        """Return the spoken words of a path."""
        return [self.word(segment.label) for segment in path.spoken]

    def is_free(self, label: int) -> bool:
        """Tell whether a word's label is of free text: a language model's, or one of its classes'."""
        is_possible = self.has_free_text and label != self.garbage_label
        return is_possible and self.member_of(label).text is not None

    def own_words(self, path: Hypothesis) -> list[int]:
        """Return the labels of a path's words that are not free text."""
        return [own.label for own in path.spoken if not self.is_free(own.label)]

    def sound_alike(self, first: int, second: int) -> bool:
        """Tell whether the words of two labels are the same, or share a pronunciation."""
        if first == second:
            return True
        ours, theirs = (
            self.member_of(n).part.pronunciations.get(self.word(n), ()) for n in (first, second)
        )
        return any(a.phones == b.phones for a in ours for b in theirs)

    def without_handicap(self, segment: Segment) -> Segment:
        """Return a word or a pause with the cost that it would have outside a grammar."""
        if segment.label < FIRST_WORD or not (
            self.is_free(segment.label) and self.member_of(segment.label).text
        ):
            return segment
        frames = segment.end_frame - segment.start_frame
        return segment._replace(cost=segment.cost - self._handicap * frames)

    @functools.cached_property
    def words(self) -> list[str]:
        """The spoken words of all labels from FIRST_WORD on."""
        own = (word for member in self.members for word in member.part.network.words)
        return [GARBAGE, *own] if self.search else self.graph.part.network.words

    @functools.cached_property
    def unkeyed_labels(self) -> np.ndarray:
        """Marks the labels that do not tell commands apart: garbage, and the words of free text."""
        marks = np.arange(self.garbage_label + 1) == self.garbage_label
        texts = [member.labels for member in self.members if member.text is not None]
        marks = np.pad(marks, (0, self.label_count - len(marks))) if texts else marks
        for labels in texts:
            marks[labels] = True
        return marks

    @functools.cached_property
    def large_models(self) -> Sequence[Part]:
        """The language models that are larger than their graphs, and so rescore the lattice."""
        parts = dict.fromkeys(member.part for member in self.members)
        found = [
            p for p in parts if p.dictation and p.dictation.searched is not p.dictation.model.ngrams
        ]
        if len(found) > MAX_MODELS:
            message = f"a recognizer may have at most {MAX_MODELS} large language models"
            raise FstAsrError(f"{message}; make some smaller with `fst-asr lm prune`")
        return found

    def rescoring(self) -> Rescoring | None:
        """Return the lattice rescoring for the large language models, or None if there is none."""
        if not self.large_models:
            return None
        tokens = np.full(self.label_count + len(self.instances), NO_TOKEN, np.int32)
        owners, corrections = np.zeros(len(tokens), np.int8), []
        tokens[NO_LABEL] = NO_TOKEN if self.search else END
        for number, part in enumerate(self.large_models):
            dictation = part.dictation
            assert dictation is not None
            models = ngrams_of(dictation.searched), ngrams_of(dictation.model.ngrams)
            corrections.append(
                Correction(*models, part.facts.weights.language_scale * UNITS_PER_NAT)
            )
            for labels in (member.labels for member in self.members if member.part is part):
                tokens[labels], owners[labels] = dictation.tokens, number
            # A class is one token of its caller, which is read when it returns.
            for own, (member, caller, _) in enumerate(self.instances):
                if member.part is part:
                    tokens[~own], owners[~own] = END, number
                elif caller != NOWHERE and self.instances[caller].member.part is part:
                    word = part.network.bracketed_words.get(member.word)
                    tokens[~own] = NO_HISTORY if word is None else dictation.tokens[word]
                    owners[~own] = number
        return rescoring(tokens, owners, corrections, _HISTORIES)

    def _add(self, graph: Graph, word: str, text: str | None, caller: int, site: int) -> int:
        """Add an instance of a graph's part, and of all that it calls. Return its number."""
        part, number = graph.part, len(self.instances)
        if number == MAX_INSTANCES:
            message = f"its parts call one another at over {MAX_INSTANCES:,} places"
            raise FstAsrError(
                f"{message}; use lists and free text in fewer", self.graph.facts.source
            )
        text = word if part.dictation else text
        if (member := self._members.get((part, word, text))) is None:
            member = self._members[part, word, text] = Member(part, word, text, self.label_count)
            self.label_count = member.labels.stop
        self.instances.append(Instance(member, caller, site))
        self._callees.append(callees := list[int]())
        for own_site, call in enumerate(part.ports.calls if part.ports else (), 1):
            callee = graph.callees.get(call)
            callees.append(self._add(callee, call, text, number, own_site) if callee else NOWHERE)
        return number

    def _link(self) -> LinkedSearchGraph:
        """Make the kernel's tables, and choose the pdfs to score, which are those of all parts."""
        units, junctures = self._units, junctures_of(self._units).size
        parts = {member.part: member.part.for_linking(units) for member in self.members}
        rows, callees = [], list[int]()
        for (member, caller, site), own in zip(self.instances, self._callees, strict=True):
            ports = member.part.ports
            if ports.entries.shape[1] != junctures if ports else caller != NOWHERE:
                raise FstAsrError("the graph is damaged (its parts do not fit); compile it again")
            cost, shift = (
                round(_entry_cost(member) * UNITS_PER_NAT),
                member.first_label - FIRST_WORD,
            )
            own_columns = (
                shift,
                caller,
                site,
                len(callees),
                cost,
                member.text is not None,
                bool(member.text),
            )
            rows.append(parts[member.part].row + own_columns)
            callees += own
        numbers, is_used = shared_columns(units), np.zeros(units.pdf_count, bool)
        for part in (self.graph.part, *parts):
            is_used[part.used_pdfs] = True
        columns = np.sort(numbers[is_used])
        self.phone_loop = self.phone_loop.with_columns(
            columns.searchsorted(numbers[self.pdfs]).clip(max=len(columns) - 1)
        )
        self.pdfs = numbers.argsort().astype(np.int32)[columns]
        handicaps = np.full(units.pdf_count, round(self._handicap * UNITS_PER_NAT), np.int32)
        handicaps[numbers[_pause_pdfs(units)]] = 0
        handicaps = handicaps[: None if self.has_text_in_grammar else 0]
        tables = np.array(rows, np.int64), np.array(callees, np.int64)
        links = Links(*tables, columns, handicaps, junctures)
        return LinkedSearchGraph(links, list(parts.values()))


@functools.lru_cache(maxsize=4)
def _pause_pdfs(units: Units) -> list[int]:
    return [pdf for phone in units.pauses for pdf in units.monophone(phone).pdfs]


def _entry_cost(member: Member) -> float:
    """Return what a call to a member costs, beyond the arcs of its caller and its own."""
    part = member.part
    extra = FREE_TEXT_COST if part.dictation else -BOOST_CALL_COST * (member.word == BOOST)
    return (
        part.ports.entry_cost if part.ports else 0.0
    ) + extra * part.facts.weights.language_scale
