"""State tying: which pdfs a phone has between two others, in the models that fst-asr trains."""

import abc
import functools
from dataclasses import dataclass
from typing import Any

from fst_asr.acoustic.units import japanese
from fst_asr.acoustic.units.hmm import Place
from fst_asr.acoustic.units.inventories import read_table

SILENCE = "SIL"
STATES = 3  # of a context-independent phone

Source = tuple[str, int]  # a state of a context-independent phone


@dataclass(frozen=True)
class Tying(abc.ABC):
    """A rule that maps each phone in context to the pdfs of its HMM states."""

    phones: list[str]

    @property
    @abc.abstractmethod
    def sources(self) -> list[Source]:
        """The monophone state that each pdf is initialised from."""

    @abc.abstractmethod
    def pdfs(self, left: str, phone: str, right: str, place: Place) -> tuple[int, ...]:
        """Return the pdf of each HMM state of a phone between two others."""

    def unit_name(self, left: str, phone: str, right: str, place: Place) -> str | None:
        """Return a unit's name for drawings, or None if the phone with its context will do."""
        return None


@dataclass(frozen=True)
class Monophones(Tying):
    """Context-independent phones, each with `STATES` pdfs of its own."""

    @property
    def sources(self) -> list[Source]:
        return [(phone, state) for phone in self.phones for state in range(STATES)]

    def pdfs(self, left: str, phone: str, right: str, place: Place) -> tuple[int, ...]:
        first = STATES * self.phones.index(phone)
        return tuple(range(first, first + STATES))


@dataclass(frozen=True)
class Triphones(Monophones):
    """Triphones whose states are tied by a decision tree for each phone and state.

    A leaf is a pdf; a node is [side, phones, yes, no]. The context-independent pdfs are kept, and
    come first: pauses and rejection use them.
    """

    trees: dict[str, list[Any]]

    @property
    def sources(self) -> list[Source]:
        leaves = {
            leaf: (phone, i)
            for phone, trees in self.trees.items()
            for i, tree in enumerate(trees)
            for leaf in _leaves(tree)
        }
        monophones = super().sources
        return monophones + [
            leaves[pdf] for pdf in range(len(monophones), len(monophones) + len(leaves))
        ]

    def pdfs(self, left: str, phone: str, right: str, place: Place) -> tuple[int, ...]:
        if place == Place.ALONE or phone not in self.trees:
            return super().pdfs(left, phone, right, place)
        found = []
        for node in self.trees[phone]:
            while not isinstance(node, int):
                node = node[2] if (left, right)[node[0]] in node[1] else node[3]
            found.append(node)
        return tuple(found)


@dataclass(frozen=True)
class DemiSyllables(Monophones):
    """Japanese half syllables, cut at the start of a consonant and the centre of a vowel.

    A consonant stands for the CV unit that it begins, and a vowel for the unit that leads on from
    its centre. At the end of a word that one is the juncture model (Watanabe et al., 2.3).
    """

    junctures: bool

    @property
    def sources(self) -> list[Source]:
        return super().sources + [source for states in self._units.values() for source in states]

    def pdfs(self, left: str, phone: str, right: str, place: Place) -> tuple[int, ...]:
        if place == Place.ALONE or phone == SILENCE:
            return super().pdfs(left, phone, right, place)
        return tuple(
            pdf for name in self._unit_names(left, phone, right, place) for pdf in self._pdfs[name]
        )

    def unit_name(self, left: str, phone: str, right: str, place: Place) -> str | None:
        joins = self.junctures and place in (Place.END, Place.SINGLE) and right != SILENCE
        return " ".join(self._unit_names(left, phone, right, place)) + " (juncture)" * joins

    def _unit_names(self, left: str, phone: str, right: str, place: Place) -> list[str]:
        """Return the names of the demi-syllables that a phone stands for. "#" is a pause."""
        if not self.junctures:
            left = SILENCE if place in (Place.BEGIN, Place.SINGLE) else left
            right = SILENCE if place in (Place.END, Place.SINGLE) else right
        if phone in self._classes:
            return [f"{phone}-{right if right in self._nuclei else 'u'}"]
        following = right if right in self._nuclei else self._classes.get(right, "#")
        return [f"#-{phone}"] * (left == SILENCE) + [f"{phone}-{following}"]

    @functools.cached_property
    def _classes(self) -> dict[str, str]:
        """The class of each consonant."""
        return {
            phone: name for name, members in read_table("ja.classes").items() for phone in members
        }

    @functools.cached_property
    def _nuclei(self) -> list[str]:
        """The phones that are treated as vowels, with the moraic nasal N and the geminate Q."""
        return [*japanese.VOWELS, *japanese.DEVOICED.values(), "N", "Q"]

    @functools.cached_property
    def _units(self) -> dict[str, list[Source]]:
        """The monophone states that each demi-syllable's states are initialised from.

        There are four for CV, three for VV, two for VC and geminates, and one after a pause.
        """
        units: dict[str, list[Source]] = {}
        for vowel in self._nuclei:
            units[f"#-{vowel}"] = [(vowel, 0)]
            units |= {f"{c}-{vowel}": [(c, 0), (c, 1), (c, 2), (vowel, 0)] for c in self._classes}
            units |= {f"{vowel}-{v}": [(vowel, 1), (vowel, 2), (v, 0)] for v in self._nuclei}
            units |= {
                f"{vowel}-{c}": [(vowel, 1), (vowel, 2)] for c in (*read_table("ja.classes"), "#")
            }
        return units

    @functools.cached_property
    def _pdfs(self) -> dict[str, range]:
        """The pdfs of each demi-syllable, which are numbered after the monophones'."""
        found, first = {}, STATES * len(self.phones)
        for name, states in self._units.items():
            found[name] = range(first, first := first + len(states))
        return found


TYINGS: dict[str, type[Tying]] = {
    kind.__name__: kind for kind in (Monophones, Triphones, DemiSyllables)
}


def _leaves(node: Any) -> list[int]:
    """Return the pdfs at the leaves of a decision tree."""
    return [node] if isinstance(node, int) else _leaves(node[2]) + _leaves(node[3])
