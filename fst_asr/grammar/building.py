"""From the grammar tree to the syntax network."""

import itertools
import math
from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import recursion, tree
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.calls import call_word
from fst_asr.grammar.compacting import can_be_compacted
from fst_asr.grammar.lists import Entries, check_names, list_expansion
from fst_asr.grammar.network import (
    KIND,
    LABEL,
    NO_TOKEN,
    SOURCE,
    TOKEN,
    Arc,
    Kind,
    Network,
    Subnetwork,
    Tag,
)
from fst_asr.grammar.recursion import FINAL, MAX_ARCS, START, Draft
from fst_asr.grammar.semantics.tags import classify_tag, split_slot
from fst_asr.grammar.signs import signs_to_speak
from fst_asr.lexicon.endings import mark_english_clitic
from fst_asr.lexicon.languages import ENGLISH
from fst_asr.lexicon.lexicon import Origin
from fst_asr.lexicon.spoken import GARBAGE, Parts, sign_readings, spoken_parts, word_key

MAX_TOKEN_CHARACTERS = 200
SHOWN_SLIPS = 3  # of a file; `check` shows all
MAX_COST = 100.0  # a probability of 4e-44
_SIGN_COST = 1.0  # so that "minus" is written as the word, where a grammar has both
# What garbage becomes where a slot asks for its words. Like garbage, it may be left out.
_ANY_TEXT = tree.Repeat(tree.Dictated(is_wildcard=True), 0, 1)


@dataclass
class BuiltNetwork:
    """A network, with what is known of it only while its source is at hand."""

    network: Network
    origins: dict[str, Origin]  # of each spoken word but garbage and calls
    warnings: list[str]
    dead_rules: list[tree.Rule]  # reached from an active rule, but part of no sentence
    rules: list[tree.Rule]  # that each of the network's was made of
    places: list[Position | None]  # where each arc is written, if that was asked for


def build_network(
    grammar: tree.LinkedGrammar,
    known: Container[str] = (),
    max_depth: int | None = None,
    lists: Mapping[str, Entries] | None = None,
    language: str = ENGLISH,
    left_out: Container[str] = (),
    calls_lists: bool = False,
    has_dictation: bool = True,
    keeps_places: bool = False,
) -> BuiltNetwork:
    """Build the network of the active rules. A token in `known` is spoken as it is written.

    A list that is not given is empty, and no sentence has a token that is `left_out`. With
    `calls_lists`, each list is one word that calls it. Unless it `has_dictation`, wildcards are garbage.
    """
    check_names(lists or (), grammar.lists, grammar.documents[0].file)
    builder = _Builder(known, grammar.documents[0].dtmf, lists or {}, language)
    builder.left_out, where = left_out, Position(grammar.documents[0].file)
    builder.calls_lists, builder.has_dictation = calls_lists, has_dictation
    # Home Assistant parses the transcript, so a wildcard that gives no words is of no use to it.
    builder.may_lack_words = where.file != HOME_ASSISTANT
    builder.places = [] if keeps_places else None
    calls = [(tree.Reference(rule.name, where, target=rule), 1.0) for rule in grammar.active]
    builder.rules.append(tree.Rule("", tree.choice(calls), False, where))
    drafts = [builder.draft(rule) for rule in builder.rules]  # the list grows as rules are called
    flat_files = {document.file for document in grammar.documents if not document.allows_recursion}
    drafts = recursion.make_regular(drafts, flat_files, max_depth)
    aliases = {d.rule.name: list(d.rule.aliases) for d in drafts if d.rule.aliases}
    network = replace(builder.freeze(drafts), language=language, aliases=aliases)
    places = builder.take_places(network)
    if (oversize := recursion.first_too_large(drafts)) and not can_be_compacted(network):
        raise recursion.too_large(oversize)
    alive = {draft.rule for draft in drafts}
    return BuiltNetwork(
        network,
        {word: builder.origins[word] for word in network.words if word in builder.origins},
        [
            warning
            for document in grammar.documents
            for warning in (*_summary(document.slips), *document.warnings)
        ]
        + builder.warnings(),
        [rule for rule in builder.rules[1:] if rule not in alive],
        [draft.rule for draft in drafts],
        places,
    )


def _summary(slips: list[str]) -> list[str]:
    more = f" (and {len(slips) - SHOWN_SLIPS} more)" * (len(slips) > SHOWN_SLIPS)
    return [slip + more * (n == SHOWN_SLIPS) for n, slip in enumerate(slips[:SHOWN_SLIPS], 1)]


class _Builder:
    """`_add` never draws an arc into its source or out of its target, so loops cannot leak."""

    def __init__(
        self, known: Container[str], dtmf: bool, lists: Mapping[str, Entries], language: str
    ) -> None:
        self._known, self._dtmf, self._lists, self._language = known, dtmf, lists, language
        self.left_out: Container[str] = ()
        self.calls_lists, self.has_dictation = False, True
        self.may_lack_words = True  # of a wildcard, where there is no dictation
        # If they are kept: the token and the place of each arc, which has its number for a token.
        self.places: list[tuple[int, Position | None]] | None = None
        self._where: Position | None = None  # of the node that is being added
        self.rules: list[tree.Rule] = []
        self.origins: dict[str, Origin] = {}
        self._rule_numbers: dict[tree.Rule, int] = {}
        self._words: dict[str, int] = {}
        self._tokens: dict[str, tuple[int, Parts]] = {}
        self._tags: dict[Tag, int] = {}
        self._uninterpreted: list[tree.Tagged] = []
        self._size = 0
        # The id() of each token in the present rule that is a sign which must be spoken.
        self._spoken_signs: set[int] = set()
        self._warnings: list[str] = []

    def draft(self, rule: tree.Rule) -> Draft:
        body = rule.body
        if isinstance(body, tree.Listed):
            body = list_expansion(body.name, self._lists.get(body.name, ()))
            self._size += len(body.items)
        else:
            self._size += _size(body)
        if self._size > MAX_ARCS:
            raise recursion.too_large(rule)
        self._draft, self._states = Draft(rule, [], may_have_dead_arcs=False), 2
        self._where = rule.where
        self._spoken_signs.clear()
        self._add(body, START, FINAL, 0.0)
        return self._draft

    def warnings(self) -> list[str]:
        if not self._uninterpreted:
            return self._warnings
        first, count = self._uninterpreted[0], len(self._uninterpreted)
        others = f" (and {count - 1} more)" if count > 1 else ""
        message = (
            f"the tag {shorten(first.text)}{others} gives no value, and is only kept in `tags`"
        )
        return [*self._warnings, f"{first.where}: {message}"]

    def freeze(self, drafts: list[Draft]) -> Network:
        """Number the states that are left consecutively, and keep only the words that are."""
        rules: list[Subnetwork] = []
        tables = []
        for draft in drafts:
            table = np.fromiter(itertools.chain(*draft.arcs), np.float64).reshape(-1, 6)
            states, ends = np.unique([START, FINAL, *table[:, :KIND].ravel()], return_inverse=True)
            start = rules[-1].end if rules else 0
            table[:, :KIND] = ends[2:].reshape(-1, 2) + start
            rules.append(Subnetwork(draft.rule.name, start, start + len(states)))
            tables.append(table)
        table = np.concatenate(tables)
        is_word = table[:, KIND] == Kind.WORD
        used, table[is_word, LABEL] = np.unique(table[is_word, LABEL], return_inverse=True)
        table = table[np.lexsort((table[:, LABEL], table[:, KIND], table[:, SOURCE]))]
        names = list(self._words)
        words = [names[int(number)] for number in used]
        arcs, costs = table[:, :5].astype(np.int32), table[:, 5].astype(np.float32)
        tokens = [text.lstrip() for text in self._tokens]
        return Network(rules, arcs, costs, words, tokens, list(self._tags), self._dtmf)

    def take_places(self, network: Network) -> list[Position | None]:
        """Give the arcs of the frozen network their own tokens again, and return their places."""
        if self.places is None:
            return []
        known = [*self.places, (NO_TOKEN, None)]  # the last is for arcs that unrolling has added
        found = [known[number] for number in network.arcs[:, TOKEN].tolist()]
        network.arcs[:, TOKEN] = [token for token, _ in found]
        return [where for _, where in found]

    def _add(self, node: tree.Expansion, source: int, target: int, cost: float) -> None:
        self._where = getattr(node, "where", self._where)
        match node:
            case tree.Token() if node.text not in self.left_out:
                add = self._sign if id(node) in self._spoken_signs else self._token
                add(node, source, target, cost)
            case tree.Sequence(items=()):
                self._arc(source, target, cost)
            case tree.Sequence(items=items):
                for item in items[:-1]:
                    self._add(item, source, source := self._state(), cost)
                    cost = 0.0
                self._add(items[-1], source, target, cost)
            case tree.Choice(items=items, weights=weights):
                total = sum(weights)
                self._draft.may_have_dead_arcs |= not total
                self._spoken_signs.update(map(id, signs_to_speak(items)))
                for item, weight in zip(items, weights, strict=True):
                    if weight:
                        self._add(item, source, target, cost + _cost(weight / total))
            case tree.Reference(target=tree.Rule(body=tree.Listed(name))) if self.calls_lists:
                self._arc(source, target, cost, Kind.WORD, self._word(call_word(tree.LIST, name)))
            case tree.Reference(target=rule):
                assert rule is not None
                if self._rule_numbers.setdefault(rule, len(self.rules)) == len(self.rules):
                    self.rules.append(rule)
                self._draft.may_have_dead_arcs = True
                self._arc(source, target, cost, Kind.CALL, self._rule_numbers[rule])
            case tree.Repeat():
                self._repeat(node, source, target, cost)
            case tree.Tagged():
                self._tagged(node, source, target, cost)
            case tree.Garbage():
                self._arc(source, loop := self._state(), cost)
                self._arc(loop, loop, 0.0, Kind.WORD, self._word(GARBAGE))
                self._arc(loop, target, 0.0)
            case tree.Dictated():
                self._dictated(node, source, target, cost)
            case tree.Automaton():
                self._draft.may_have_dead_arcs = True
                self._automaton(node, source, target, cost)
            case _:  # a token that is left out
                self._draft.may_have_dead_arcs = True

    def _dictated(self, node: tree.Dictated, source: int, target: int, cost: float) -> None:
        """Add a loop of the word for free text, which samples show once as a token."""
        if node.is_wildcard and not self.has_dictation:
            outcome = (
                "takes any speech and gives no words" if self.may_lack_words else "is left out"
            )
            message = f"free text {outcome}, since dictation is English"
            warning = f"{self._draft.rule.where}: {message}; give --lm {tree.DICTATION}=FILE"
            self._warnings += [warning] * (not any(message in own for own in self._warnings))
            self._add(tree.Garbage() if self.may_lack_words else tree.VOID, source, target, cost)
            return
        word = self._word(call := call_word(tree.LM, node.name))
        shown = f"<builtin:{node.name}>" if node.name == tree.DICTATION else call
        # The space keeps it apart from a list's entry that is written the same.
        token, _ = self._tokens.setdefault(f" {shown}", (len(self._tokens), []))
        self._arc(source, loop := self._state(), cost, Kind.WORD, word, token)
        self._arc(loop, loop, 0.0, Kind.WORD, word)
        self._arc(loop, target, 0.0)

    def _sign(self, node: tree.Token, source: int, target: int, cost: float) -> None:
        """Add arcs for the readings of a sign that must be spoken, or warn that it has none."""
        if word_key(node.text) in self._known:
            self._token(node, source, target, cost)
            return
        if not (readings := sign_readings(node.text, self._language)):
            self._draft.may_have_dead_arcs = True
            warning = (
                f"{node.where}: {shorten(node.text)} cannot be said, so only its alternatives can"
            )
            self._warnings += [warning] * (warning not in self._warnings)
        token, _ = self._token_number(node)
        for reading in readings:
            for word in reading:
                self.origins.setdefault(word, Origin(word, node.where))
            self._reading(reading, source, target, cost + _SIGN_COST, token)

    def _token_number(self, node: tree.Token) -> tuple[int, Parts]:
        """Return a token's number, and how it is said."""
        if self._language == ENGLISH and (marked := mark_english_clitic(node.text)) != node.text:
            node = tree.Token(marked, node.where)
        if node.text not in self._tokens:
            if len(node.text) > MAX_TOKEN_CHARACTERS:
                raise FstAsrError(
                    f"a word is over {MAX_TOKEN_CHARACTERS} characters long", node.where
                )
            said: Parts = (
                [[(word_key(node.text),)]]
                if self._dtmf
                else spoken_parts(node.text, self._known, self._language)
            )
            self._tokens[node.text] = len(self._tokens), said
            for word in (word for part in said for reading in part for word in reading):
                # A spelling in capitals wins, because it adds the pronunciation of an acronym.
                if word not in self.origins or word.upper() in node.text:
                    where = self.origins[word].where if word in self.origins else node.where
                    self.origins[word] = Origin(node.text, where)
        return self._tokens[node.text]

    def _token(self, node: tree.Token, source: int, target: int, cost: float) -> None:
        token, parts = self._tokens.get(node.text) or self._token_number(node)
        if len(parts) == len(parts[0] if parts else ()) == 1:  # nearly always
            self._reading(parts[0][0], source, target, cost, token)
            return
        silent: Parts = [[()]]
        for index, part in enumerate(parts or silent, 1):
            end = target if index >= len(parts) else self._state()
            for reading in part:
                self._reading(reading, source, end, cost, token)
            source, cost, token = end, 0.0, NO_TOKEN

    def _reading(
        self, words: tuple[str, ...], source: int, target: int, cost: float, token: int
    ) -> None:
        if len(words) == 1:
            self._arc(source, target, cost, Kind.WORD, self._word(words[0]), token)
            return
        if not words:
            self._arc(source, target, cost, token=token)
        for index, word in enumerate(words, 1):
            end = target if index == len(words) else self._state()
            self._arc(source, end, cost, Kind.WORD, self._word(word), token)
            source, cost, token = end, 0.0, NO_TOKEN

    def _repeat(self, node: tree.Repeat, source: int, target: int, cost: float) -> None:
        again, stop = _cost(node.probability), _cost(1 - node.probability)
        copies = max(node.least, 1) if node.most is None else node.most
        for count in range(copies):
            optional = count >= node.least
            entry, end = self._state(), self._state()
            self._arc(source, entry, cost + optional * again)
            self._add(node.item, entry, end, 0.0)
            if optional:
                self._arc(source, target, cost + stop)
            source, cost = end, 0.0
        if node.most is None:
            self._arc(source, entry, again)
        self._arc(source, target, stop if node.most is None else cost)

    def _tagged(self, node: tree.Tagged, source: int, target: int, cost: float) -> None:
        tag, suspect = (
            (Tag(node.kind, node.text), False)
            if node.kind
            else classify_tag(node.text, self._draft.rule.tag_format)
        )
        if suspect and tag not in self._tags:
            self._uninterpreted.append(node)
        if tag.kind in ("script", "nuance") and (header := self._draft.rule.header):
            tag = tag._replace(header=self._tags.setdefault(Tag("header", header), len(self._tags)))
        first, last = self._state(), self._state()
        self._arc(source, first, cost, Kind.OPEN)
        wants_words = tag.kind == "slot" and split_slot(tag.text)[1] is None
        self._add(
            _ANY_TEXT if wants_words and _is_garbage(node.item) else node.item, first, last, 0.0
        )
        self._where = node.where
        self._arc(last, target, 0.0, Kind.CLOSE, self._tags.setdefault(tag, len(self._tags)))

    def _automaton(self, node: tree.Automaton, source: int, target: int, cost: float) -> None:
        named = {node.start, *node.finals, *(end for edge in node.edges for end in edge[:2])}
        states = {state: self._state() for state in sorted(named)}
        self._arc(source, states[node.start], cost)
        leaving = defaultdict(list)
        for edge in node.edges:
            leaving[edge.source].append(edge.item)
        for items in leaving.values():
            self._spoken_signs.update(map(id, signs_to_speak(items)))
        for edge in node.edges:
            self._add(edge.item, states[edge.source], states[edge.target], edge.cost)
        for state, final_cost in node.finals.items():
            self._arc(states[state], target, final_cost)

    def _state(self) -> int:
        self._states += 1
        return self._states - 1

    def _word(self, word: str) -> int:
        return self._words.setdefault(word, len(self._words))

    def _arc(
        self,
        source: int,
        target: int,
        cost: float,
        kind: Kind = Kind.NULL,
        label: int = 0,
        token: int = NO_TOKEN,
    ) -> None:
        if len(self._draft.arcs) > MAX_ARCS:
            raise recursion.too_large(self._draft.rule)
        if self.places is not None:
            self.places.append((token, self._where))
            token = len(self.places) - 1
        self._draft.arcs.append(Arc(source, target, kind, label, token, min(cost, MAX_COST)))


def _is_garbage(node: tree.Expansion) -> bool:
    """Tell whether an expansion is garbage, or a rule that is nothing else."""
    if isinstance(node, tree.Reference) and node.target:
        node = node.target.body
    return isinstance(node, tree.Garbage)


def _size(node: tree.Expansion) -> int:
    """A lower bound on the arcs of an expansion, found before any time is spent on them."""
    match node:
        case tree.Sequence(items=items) | tree.Choice(items=items):
            return max(sum(map(_size, items)), 1)
        case tree.Repeat():
            return max(node.least, node.most or 1) * (_size(node.item) + 1)
        case tree.Tagged():
            return _size(node.item) + 2
        case tree.Automaton():
            return sum(_size(edge.item) for edge in node.edges)
    return 1


def _cost(probability: float) -> float:
    return -math.log(probability) if probability > 0 else MAX_COST
