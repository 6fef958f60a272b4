"""From a path through a linked graph to the meaning of its sentence."""

import bisect
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import BOOST, called_name
from fst_asr.grammar.matching import FREE_WORD_COST, FreeText, Match, Matcher, WordEdge
from fst_asr.grammar.network import Network
from fst_asr.grammar.semantics.meaning import Meaning, WrittenToken, interpret_match, runs_scripts
from fst_asr.grammar.tree import DICTATION, LIST
from fst_asr.graph.linker import LinkedGraph, Member
from fst_asr.search.hypothesis import Hypothesis, Segment

# Returns how the unknown word of a language model is written, given that model and the word's frames.
Speller = Callable[[Member, Segment], str]
_MEANINGS_KEPT = 128
_DAMAGED = "the graph is damaged (its parts disagree); compile it again"


class _Piece(NamedTuple):
    """A word of a language model, or one whole phrase of a class, from a spoken word's place on."""

    tokens: list[WrittenToken]
    member: Member
    meaning: Meaning | None = None  # of a class


class SentenceReader:
    """Parses the paths of one linked graph. Threads may share it."""

    def __init__(self, linked: LinkedGraph) -> None:
        self._linked, self._matchers = linked, dict[int, Matcher]()
        # Commands are said again and again, and a stream reads the same rivals at each pause.
        self._known: dict[tuple[str, tuple[int, ...]], Meaning] = {}

    def grammar_of(self, path: Hypothesis) -> str | None:
        """Return the name of the grammar that a path has ended in, if it has ended."""
        starts = self._linked.starts
        if not (self._linked.search and path.complete):
            return next(iter(starts)) if path.complete else None
        return self._linked.names[~path.states[-1].label]

    def meaning(self, path: Hypothesis, spell: Speller | None = None) -> Meaning:
        """Parse a path's words into their meaning. An incomplete path has only its words."""
        linked, name = self._linked, self.grammar_of(path)
        if name is None or not (network := self._network(name)).words:
            tokens = [
                WrittenToken(self._partial_word(word, spell), n, n + 1, linked.is_free(word.label))
                for n, word in enumerate(path.spoken)
                if word.label != linked.garbage_label
            ]
            return Meaning(None, tokens, [], {})
        shown_name = name if linked.graph.grammars else None
        if linked.grammars[name].dictation:
            return _dictated(self._pieces(path, spell), network)._replace(grammar=shown_name)
        if meaning := self._known.get(key := (name, tuple(path.words))):
            return meaning
        pieces = self._pieces(path, spell) if linked.has_free_text else []
        if (match := self._match(network, path, pieces)).trace is None:
            raise FstAsrError(_DAMAGED)
        meaning = interpret_match(network, match)
        of_classes = _slots_of_classes(pieces) if meaning.free_words and meaning.is_allowed else {}
        ties = [tie._replace(grammar=shown_name) for tie in meaning.ties]
        meaning = meaning._replace(grammar=shown_name, slots=of_classes | meaning.slots, ties=ties)
        # Free text may be spelled from the audio, and a script may ask for the time.
        if not (
            pieces or any(runs_scripts(network, own) for own in (match.trace, *match.tied_traces))
        ):
            if len(self._known) >= _MEANINGS_KEPT:
                self._known.clear()
            self._known[key] = meaning
        return meaning

    def as_command(self, path: Hypothesis, names: Iterable[str]) -> Meaning | None:
        """Return the meaning of a path's words in the first of some grammars that has them all."""
        for name in (name for name in names if not self._linked.grammars[name].dictation):
            if (match := self._match_words(name, path)) and match.trace is not None:
                return interpret_match(self._network(name), match)._replace(grammar=name)
        return None

    def can_continue(self, path: Hypothesis) -> bool:
        """Tell whether a path's own grammar allows another word after its words."""
        if (name := self.grammar_of(path)) is None or self._linked.grammars[name].dictation:
            return True
        pieces = self._pieces(path, None) if self._linked.has_free_text else []
        return bool(len(self._match(self._network(name), path, pieces).expected))

    def is_begun_by(self, name: str, path: Hypothesis) -> bool:
        """Tell whether a grammar has a longer sentence that begins with a path's words."""
        match = self._match_words(name, path)
        return bool(match and match.reached == len(path.spoken) and len(match.expected))

    def _match_words(self, name: str, path: Hypothesis) -> Match | None:
        """Match a path's words as a grammar's own, unless it lacks one."""
        network = self._network(name)
        labels = self._labels_in(network, path)
        is_known = -1 not in labels and len(network.arcs)
        return self._matcher(network).match_labels(labels) if is_known else None

    def _labels_in(self, network: Network, path: Hypothesis) -> list[int]:
        """Return the label that a network has for each word of a path, or -1 where it has none."""
        return [network.word_numbers.get(word, -1) for word in self._linked.words_of(path)]

    def _network(self, name: str) -> Network:
        """Return the network that a grammar's sentences are parsed by; a language model needs none."""
        graph = self._linked.grammars[name]
        return graph.part.network if graph.dictation else graph.network

    def _matcher(self, network: Network) -> Matcher:
        if id(network) not in self._matchers:  # which keeps the network, and so its id
            self._matchers[id(network)] = Matcher(network)
        return self._matchers[id(network)]

    def _match(self, network: Network, path: Hypothesis, pieces: Sequence[_Piece]) -> Match:
        """Match a path's words. What was searched as free text may also be the grammar's own words."""
        if not self._linked.search:
            return self._matcher(network).match_labels(path.words)
        numbers, labels = network.word_numbers, self._labels_in(network, path)
        if not pieces:
            return self._matcher(network).match_labels(labels)
        lattice = [[WordEdge(label, end)] * (label >= 0) for end, label in enumerate(labels, 1)]
        for piece in pieces:
            for text, first, end, _ in piece.tokens:
                cost, free = FREE_WORD_COST * (end - first), FreeText(text, end - first)
                lattice[first].append(WordEdge(numbers[piece.member.text or ""], end, cost, free))
        return self._matcher(network).match(lattice)

    def _pieces(self, path: Hypothesis, spell: Speller | None) -> list[_Piece]:
        """Return the free text of a complete path."""
        linked, spoken, pieces = self._linked, path.spoken, list[_Piece]()
        # A call returns once its last word has begun, and before the next one does.
        starts = [word.start_frame for word in spoken]
        of_classes = (
            s for s in path.states if not linked.instances[~s.label].member.part.dictation
        )
        ends = {bisect.bisect(starts, state.frame) for state in of_classes} if linked.search else ()
        first = 0
        for place, word in enumerate(spoken):
            member = linked.member_of(word.label)
            if not linked.is_free(word.label):
                first = place + 1
            elif member.part.dictation:
                token = WrittenToken(self._written(member, word, spell), place, place + 1, True)
                pieces.append(_Piece([token], member))
                first = place + 1
            elif place + 1 in ends:
                pieces.append(self._class_piece(member, spoken[first : place + 1], first))
                first = place + 1
        return pieces

    def _class_piece(self, member: Member, words: Sequence[Segment], first: int) -> _Piece:
        """Parse one phrase of a class, whose first word has that place in the sentence."""
        network = member.part.network
        match = self._matcher(network).match_labels([w.label - member.first_label for w in words])
        if match.trace is None:
            raise FstAsrError(_DAMAGED)
        meaning = interpret_match(network, match)
        tokens = [
            WrittenToken(text, first + start, first + end, True)
            for text, start, end, _ in meaning.tokens
            if start < end
        ]
        return _Piece(tokens, member, None if member.word == BOOST else meaning)

    def _written(self, member: Member, word: Segment, spell: Speller | None) -> str:
        """Return how a language model writes one of its words."""
        number, dictation = word.label - member.first_label, member.part.dictation
        if spell and dictation and number == dictation.unknown_word:
            return spell(member, word)
        return member.part.network.tokens[number]

    def _partial_word(self, word: Segment, spell: Speller | None) -> str:
        """Return a word of an incomplete path as it is spoken, or spelled out if it is unknown."""
        member = self._linked.member_of(word.label)
        dictation, number = member.part.dictation, word.label - member.first_label
        is_unknown = spell and dictation and number == dictation.unknown_word
        return self._written(member, word, spell) if is_unknown else self._linked.word(word.label)


def _dictated(pieces: Sequence[_Piece], network: Network) -> Meaning:
    """Return the meaning of a language model's sentence. Each class is a rule of it, with its slots."""
    tokens, slot_tokens = list[WrittenToken](), dict[str, Sequence[int]]()
    for piece in pieces:
        own = range(len(tokens), len(tokens) + len(piece.tokens))
        slot_tokens |= dict.fromkeys(_slots_of_classes([piece]), own)
        tokens += piece.tokens

    def subrules() -> list[dict[str, object]]:
        trees = ((piece.meaning and piece.meaning.tree(), piece) for piece in pieces)
        return [
            tree | {"slots": _slots_of_classes([p]), "children": []} for tree, p in trees if tree
        ]

    slots = _slots_of_classes(pieces)
    return Meaning(DICTATION, tokens, [], slots, network.separator, slot_tokens, subrules=subrules)


def _slots_of_classes(pieces: Sequence[_Piece]) -> dict[str, object]:
    """Return the slots that classes fill. A list's entry with no value gives its words."""
    slots: dict[str, object] = {}
    for _, member, meaning in pieces:
        if meaning and (name := called_name(member.word, LIST)) is not None:
            slots[name] = next(iter(meaning.slots.values()), meaning.text)
        elif meaning:
            slots |= meaning.slots
    return slots
