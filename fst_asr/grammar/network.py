"""The syntax network (Watanabe et al., 2.3): one small automaton a rule, over spoken words.

It is what a stored graph keeps of its grammar. G is its expansion, and a recognised sentence is
traced through it to find the rule, the tags and the words as they were written.
"""

import enum
import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fst_asr.grammar.tree import LIST, LM, PHRASES
from fst_asr.io.storage import pack_json, require, unpack_json, within
from fst_asr.lexicon.endings import JOINER, is_ending
from fst_asr.lexicon.languages import ENGLISH, language_code
from fst_asr.lexicon.spoken import word_key


class Kind(enum.IntEnum):
    """What an arc does. Its label indexes the words, the rules or the tags."""

    NULL = 0
    OPEN = 1  # the span of a tag begins
    CLOSE = 2  # and ends
    CALL = 3
    WORD = 4


# Columns of `arcs`. TOKEN is the written token that begins on the arc, or NO_TOKEN.
SOURCE, TARGET, KIND, LABEL, TOKEN = range(5)
NO_TOKEN = -1


class Arc(NamedTuple):
    source: int
    target: int
    kind: int
    label: int
    token: int
    cost: float


class Subnetwork(NamedTuple):
    """A rule's states are consecutive: its start, its final state, then the rest."""

    name: str
    start: int
    end: int

    @property
    def final(self) -> int:
        return self.start + 1


class Tag(NamedTuple):
    """A tag's text, and how it is read.

    The kinds are `slot`, `literal`, `script`, `nuance`, `text`, `header` and `quotation` (of other
    rules, whose words alone count); and with JSON for their text,
    `value` (of a rule), `substitute` (for its words, in a slot), `constants` (slots), `rank`
    (see `ranking.py`) and `not_only` (words that, with slots alone, make a disallowed sentence).
    """

    kind: str
    text: str
    header: int = -1  # the tag that must run before a script


@dataclass(frozen=True)
class Network:
    """Arcs are sorted by source, kind and label. Rule 0 calls each of the active rules."""

    rules: list[Subnetwork]
    arcs: np.ndarray
    costs: np.ndarray
    words: list[str]
    tokens: list[str]
    tags: list[Tag]
    dtmf: bool = False
    separator: str = " "  # between the tokens of a sentence
    language: str = ENGLISH  # in which numbers and symbols are said
    aliases: dict[str, list[str]] = field(default_factory=dict)  # rules' other names in scripts

    @functools.cached_property
    def first_arcs(self) -> np.ndarray:
        """Per state, its first arc; one more entry closes the last state."""
        return np.searchsorted(self.arcs[:, SOURCE], np.arange(self.rules[-1].end + 1))

    @functools.cached_property
    def word_numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    @functools.cached_property
    def bracketed_words(self) -> dict[str, int]:
        """The labels of the words that are not spoken as they stand, such as garbage and calls."""
        return {word: number for number, word in enumerate(self.words) if word[:1] == "<"}

    @functools.cached_property
    def endings(self) -> list[str]:
        """Return the tokens that are written as a part of the word before them."""
        return list(filter(is_ending, self.tokens))

    @functools.cached_property
    def joints(self) -> set[int]:
        """The numbers of the tokens whose neighbours are written with no space between them."""
        return {number for number, token in enumerate(self.tokens) if token == JOINER}

    @functools.cached_property
    def token_keys(self) -> set[str]:
        """The tokens in the form under which typed text is looked up."""
        return set(map(word_key, self.tokens))

    @functools.cached_property
    def is_in_capitals(self) -> bool:
        """Whether most tokens are written in capitals."""
        return 2 * sum(map(str.isupper, self.tokens)) > len(self.tokens)

    @property
    def active_rules(self) -> list[str]:
        return [self.rules[arc.label].name for arc in self.rule_arcs(0)]

    @functools.cached_property
    def valued_rules(self) -> set[int]:
        """Those in which a script or a literal may give a value."""
        closing = self.arcs[self.arcs[:, KIND] == Kind.CLOSE]
        gives = np.array([tag.kind in ("script", "nuance", "literal") for tag in self.tags], bool)
        states = closing[gives[closing[:, LABEL]], SOURCE]
        return set(np.searchsorted([rule.end for rule in self.rules], states, "right").tolist())

    @functools.cached_property
    def entry_rules(self) -> set[int]:
        """Return the rules whose alternatives are the entries of a list or the rows of a table."""
        names = enumerate(rule.name for rule in self.rules)
        return {number for number, name in names if name == PHRASES or name.startswith(LIST)}

    def names_of(self, rule: int) -> list[str]:
        """What a script may call it."""
        name = self.rules[rule].name
        return [name.removeprefix(LIST).removeprefix(LM), name, *self.aliases.get(name, ())]

    def callees(self, rule: int) -> list[str]:
        """Return the names of the rules that a rule calls. Each sentence's scripts ask for them."""
        known: dict[int, list[str]] = vars(self).setdefault("_callees", {})
        if rule not in known:
            _, start, end = self.rules[rule]
            arcs = self.arcs[self.first_arcs[start] : self.first_arcs[end]]
            called = set(arcs[arcs[:, KIND] == Kind.CALL, LABEL].tolist())
            known[rule] = [name for number in called for name in self.names_of(number)]
        return known[rule]

    def rule_of_word(self) -> dict[str, str]:
        """The first rule that each word stands in."""
        arcs = self.arcs[self.arcs[:, KIND] == Kind.WORD][::-1]
        rules = np.searchsorted([rule.end for rule in self.rules], arcs[:, SOURCE], side="right")
        return {
            self.words[word]: self.rules[rule].name
            for word, rule in zip(arcs[:, LABEL], rules, strict=True)
        }

    def rule_arcs(self, rule: int, from_zero: bool = False) -> list[Arc]:
        """`from_zero` numbers the states from the rule's own start."""
        _, start, end = self.rules[rule]
        return self.arc_range(self.first_arcs[start], self.first_arcs[end], start * from_zero)

    def arc_range(self, first: int, end: int, origin: int = 0) -> list[Arc]:
        columns = (self.arcs[first:end] - [origin, origin, 0, 0, 0]).T.tolist()
        return list(map(Arc._make, zip(*columns, self.costs[first:end].tolist(), strict=True)))

    @functools.cached_property
    def _packed_names(self) -> np.ndarray:
        """All but the arcs, as JSON. A graph is often stored twice: in the cache, and for its user."""
        names = [self.rules, self.words, self.tokens, self.tags, self.dtmf, self.separator]
        return pack_json([*names, {"language": self.language, "aliases": self.aliases}])

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "syntax_names": self._packed_names,
            "syntax_arcs": self.arcs,
            "syntax_costs": self.costs,
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Network":
        """The inverse of `to_arrays`. Raises ValueError if the parts do not fit together."""
        rules, words, tokens, tags, dtmf, separator, *more = unpack_json(arrays["syntax_names"])
        later = dict(*more)  # than version 1
        arcs, costs = arrays["syntax_arcs"], arrays["syntax_costs"]
        require(arcs.shape == (len(costs), 5) and arcs.dtype == np.int32, "wrong table shape")
        require(within(arcs[:, :KIND], 0, rules[-1][2]), "a syntax arc leads nowhere")
        require(rules[-1][2] <= 2 * (len(arcs) + len(rules)), "too many syntax states")
        require(
            within(arcs[:, KIND], 0, len(Kind)) and within(costs, 0, np.inf), "a bad syntax arc"
        )
        limits = np.array([1, 1, len(tags), len(rules), len(words)])[arcs[:, KIND]]
        require(within(arcs[:, LABEL] / limits, 0, 1), "a syntax label is out of range")
        require(within(arcs[:, TOKEN], NO_TOKEN, len(tokens)), "a token is out of range")
        require(all(-1 <= Tag(*tag).header < len(tags) for tag in tags), "a header is missing")
        require(all(float(text) >= 0 for kind, text, *_ in tags if kind == "rank"), "a bad rank")
        language = str(later.get("language", ENGLISH))
        subnetworks = [Subnetwork(*rule) for rule in rules]
        return cls(
            subnetworks,
            arcs,
            costs,
            words,
            tokens,
            [Tag(*tag) for tag in tags],
            bool(dtmf),
            str(separator),
            ENGLISH if language == ENGLISH else language_code(language) or ENGLISH,
            dict(later.get("aliases", ())),
        )
