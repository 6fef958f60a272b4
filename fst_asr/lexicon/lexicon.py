"""The pronunciations of a task's words: users' dictionaries over the model's, then guesses."""

import functools
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fst_asr.acoustic.loading import english_dictionary
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, Position, listing, shorten
from fst_asr.io.input_files import stamp
from fst_asr.lexicon.dictionary import MAX_PHONES, Dictionary, PhoneSet, Pronunciation
from fst_asr.lexicon.languages import ENGLISH, language_of
from fst_asr.lexicon.spoken import Parts, spoken_parts, without_accents
from fst_asr.runtime.paths import WEIGHTS, data_folder

_MAX_ACRONYM_LETTERS = 5
_MAX_LISTED_GUESSES = 20
_MAX_READINGS = 4
_GUESSES_KEPT = 200_000
_MIN_WORDS_TO_LEARN_FROM = 1000
_ENGLISH_PHONES = "AA", "AH", "ER", "IY", "HH", "TH"
_HAN = re.compile("[\u3007\u4e00-\u9fff]+")


class Origin(NamedTuple):
    """The written token that a spoken word came from, and the place where it first occurs."""

    written: str
    where: Position


class Lexicon:
    """A model's pronunciations: users' dictionaries, then its own, then G2P guesses.

    Words are looked up by their `word_key`. `learn_g2p` trains a G2P model on the model's
    dictionary.
    """

    def __init__(
        self,
        model: AcousticModel,
        users: Sequence[Dictionary] = (),
        g2p_file: Path | None = None,
        learn_g2p: Callable[[Dictionary], Path | None] = lambda dictionary: None,
    ) -> None:
        self.model = model
        self._phones = PhoneSet(model, self._sounding_like)
        self.users = list(reversed(users))  # the one that prevails comes first
        # Guesses are cached, since a grammar's lists change little between compilations.
        self.guess = functools.lru_cache(_GUESSES_KEPT)(self._guess)
        for dictionary in self.users:
            dictionary.check_model(model)
        self._layers, self._given_g2p, self._learn_g2p = list(self.users), g2p_file, learn_g2p
        self._has_english_phones = all(map(self._phones.find, _ENGLISH_PHONES))
        self._model_dictionary: Dictionary | None = None
        if model.units.dictionary and model.units.dictionary != english_dictionary():
            self._model_dictionary = _cached_dictionary(
                model.units.dictionary, stamp(model.units.dictionary)
            )
            self._layers.append(self._model_dictionary)
        elif self._has_english_phones:
            files = data_folder("lexicons") / "en-us.dict", english_dictionary()
            self._layers += (_cached_dictionary(file, stamp(file)) for file in files)

    @functools.cached_property
    def language(self) -> str | None:
        """The code of the model's language, or None if it cannot be told."""
        if (
            self._model_dictionary is None
            and self._has_english_phones
            and not self.model.units.language
        ):
            return ENGLISH
        return language_of(self.model, self._model_dictionary or ())

    def beneath_users(self, dictionaries: Sequence[Dictionary]) -> "Lexicon":
        """Return a lexicon with these dictionaries ranked below the users' and above the model's.

        They hold a grammar's own pronunciations, which count only where the model has their phones.
        """
        if not dictionaries:
            return self
        other = Lexicon(self.model, self.users[::-1], self._given_g2p, self._learn_g2p)
        other._layers[len(self.users) : len(self.users)] = dictionaries
        return other

    def parts(self, token: str) -> Parts:
        """Return the spoken form of a written token: its parts, each with its possible readings."""
        return spoken_parts(token, self, self.language or ENGLISH)

    @functools.cached_property
    def _g2p_file(self) -> Path | None:
        """The G2P model: the given one, one learnt from the model's dictionary, or the English one."""
        if self._given_g2p:
            return self._given_g2p
        if self._model_dictionary and len(self._model_dictionary) >= _MIN_WORDS_TO_LEARN_FROM:
            return self._learn_g2p(self._model_dictionary)
        return WEIGHTS / "en-us.g2p" if self._has_english_phones else None

    @property
    def files(self) -> list[Path]:
        """The files that the pronunciations depend on."""
        return [layer.path for layer in self._layers] + (
            [self._given_g2p] if self._given_g2p else []
        )

    def __contains__(self, key: object) -> bool:
        return any(key in layer for layer in self._layers) or bool(self.model.units.spell(str(key)))

    def look_up(self, key: str) -> list[Pronunciation]:
        """Return a word's pronunciations without guessing; an unknown word gives an empty list.

        A user's dictionary comes first, then the model's spelling of the word, then the other
        dictionaries. If none has the word, it is tried again without its accents.
        """
        for form in (key,) if key.isascii() else dict.fromkeys((key, without_accents(key))):
            layers = [layer for layer in self._layers if form in layer]
            if layers and layers[0] in self.users:
                return layers[0].pronunciations(form, self._phones)
            if ways := self.model.units.spell(form):
                return [Pronunciation(way) for way in ways]
            for layer in layers:
                # The English dictionary also serves models that lack some of its phones.
                try:
                    return layer.pronunciations(form, self._phones)
                except FstAsrError:
                    continue
        return []

    def part_of_speech(self, key: str) -> str | None:
        """Return a word's part of speech in the first user's dictionary that has the word, if any."""
        return next((layer.part_of_speech(key) for layer in self.users if key in layer), None)

    def _guess(self, key: str, in_capitals: bool = False) -> list[Pronunciation]:
        """Guess pronunciations for a word that no dictionary has; unknown letters give none."""
        unaccented = without_accents(key)
        acronym = self._as_acronym(unaccented)
        if acronym and unaccented.isascii() and not re.search("[aeiouy]", unaccented):
            return acronym
        guesses = []
        if self._g2p_file:
            from fst_asr.lexicon.g2p import load_g2p

            g2p = load_g2p(self._g2p_file)
            for written, cost in g2p.pronounce(key) or g2p.pronounce(unaccented):
                phones = [self._phones.find(phone) for phone in written]
                if all(phones):
                    guesses.append(Pronunciation(tuple(filter(None, phones)), cost))
        return _merged(guesses, acronym if in_capitals else [])

    def pronounce(
        self, words: Mapping[str, Origin], strict: bool = False, may_omit: bool = False
    ) -> tuple[dict[str, list[Pronunciation]], list[str]]:
        """Return the pronunciations of all words, and the list of words that were guessed.

        `strict` forbids guessing. A word with no pronunciation raises `FstAsrError`, or is left out
        if `may_omit`.
        """
        # In a text that is all capitals, they do not mark acronyms.
        mixed_case = len(words) == 1 or not all(
            o.written == o.written.upper() for o in words.values()
        )
        found = {}
        guessed: list[str] = []
        unknown: list[str] = []
        for key, origin in words.items():
            capitals = mixed_case and key.upper() in origin.written and len(key) > 1
            found[key] = self.look_up(key) or self._compound(key)
            if not found[key]:
                found[key] = [] if strict else self.guess(key, capitals)
                (guessed if found[key] else unknown).append(key)
            elif capitals and not any(key in layer for layer in self.users):
                found[key] = _merged(found[key], self._as_acronym(key))
        if unknown and not may_omit:
            listed = ", ".join(_cite(key, words[key], words[unknown[0]].where) for key in unknown)
            message = (
                f"no pronunciation for {listed}; add them to a dictionary given with --lexicon"
            )
            raise FstAsrError(message, words[unknown[0]].where)
        return {key: variants for key, variants in found.items() if variants}, guessed

    def _compound(self, key: str) -> list[Pronunciation]:
        """Return pronunciations of a word such as "3rd" or "e-mail", by joining those of its parts.

        In a language model, such a token is one word.
        """
        readings = itertools.islice(itertools.product(*self.parts(key)), _MAX_READINGS)
        variants = []
        for words in (list(itertools.chain(*reading)) for reading in readings):
            if _HAN.fullmatch(key):  # whose characters are words too
                words = list(key)
            parts = [self.look_up(word) for word in words]
            if parts and all(parts):
                variants.append(Pronunciation(tuple(p for part in parts for p in part[0].phones)))
        return list(dict.fromkeys(variants))

    def _sounding_like(self, text: str) -> list[tuple[str, ...]]:
        """Return the pronunciations of a sounds-like spelling.

        Its words are the model's or else guessed, so that no entry can refer to itself.
        """
        base_lexicon, variants = self._without_users, []
        parts = [part for token in text.split() for part in base_lexicon.parts(token)]
        for words in itertools.islice(itertools.product(*parts), _MAX_READINGS):
            keys = list(itertools.chain(*words))
            by_word = [base_lexicon.look_up(key) or base_lexicon.guess(key) for key in keys]
            for chosen in itertools.islice(itertools.product(*by_word), _MAX_READINGS):
                for joint in {(), self.model.units.word_joint}:
                    phones = [phone for part in chosen for phone in (*joint, *part.phones)]
                    variants.append(tuple(phones[len(joint) :]))
        return sorted(variant for variant in set(variants) if 0 < len(variant) <= MAX_PHONES)

    @functools.cached_property
    def _without_users(self) -> "Lexicon":
        return Lexicon(self.model, (), self._given_g2p, self._learn_g2p)

    def _as_acronym(self, key: str) -> list[Pronunciation]:
        """Return the letter-by-letter pronunciation of a short word, or an empty list."""
        if len(key) > _MAX_ACRONYM_LETTERS or not key.isalpha():
            return []
        letters = [self.look_up(f"{letter}.") for letter in key]
        if not all(letters):
            return []
        return [Pronunciation(tuple(phone for letter in letters for phone in letter[0].phones))]

    @functools.cached_property
    def faults(self) -> list[str]:
        """A message for each faulty entry of the users' dictionaries.

        Such an entry is an error only if its word is used.
        """
        faults = []
        for dictionary in self.users:
            for key in dictionary:
                try:
                    dictionary.pronunciations(key, self._phones)
                except FstAsrError as error:
                    faults.append(str(error))
        return faults


def describe_guesses(guessed: Sequence[str], words: Mapping[str, Origin]) -> str:
    """Return a single warning that covers all guessed pronunciations."""
    message = f"{words[guessed[0]].where}: guessed how to say {describe_unknown(guessed, words)}"
    return f"{message}; see `fst-asr lexicon show`, and correct them with --lexicon"


def describe_unknown(keys: Sequence[str], words: Mapping[str, Origin]) -> str:
    """Return the first few of these words for a message, each with its line."""
    cited = [_cite(key, words[key], words[keys[0]].where) for key in keys]
    return listing(cited, _MAX_LISTED_GUESSES)


def _cite(key: str, origin: Origin, first: Position) -> str:
    """Name a word and its place for a message, leaving out the file if it is that of `first`."""
    place = f"line {origin.where.line}" if origin.where.file == first.file else str(origin.where)
    name = shorten(origin.written)
    name = name if key in origin.written.casefold() else f"{shorten(key)} in {name}"
    return f"{name} ({place})" if origin.where.line else name


def _merged(first: list[Pronunciation], second: list[Pronunciation]) -> list[Pronunciation]:
    """Return the first pronunciations, followed by those of the second that have other phones."""
    return first + [new for new in second if all(new.phones != old.phones for old in first)]


@functools.lru_cache(maxsize=4)
def _cached_dictionary(path: Path, changed: object) -> Dictionary:
    """Open a dictionary once for all lexicons. `changed` is its file's stamp, to key the cache."""
    return Dictionary(path)
