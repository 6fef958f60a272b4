"""Which language a model is for. Few say so, but its name hints at it and its words show it."""

import re
from collections.abc import Callable, Container
from pathlib import Path

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, shorten
from fst_asr.lexicon.localised import spelled_out

ENGLISH = "en"
# The languages that are tried without a hint. Of two with the same script, the first is taken.
_NAMES = {
    "english": "en",
    "chinese": "zh",
    "spanish": "es",
    "french": "fr",
    "german": "de",
    "russian": "ru",
    "portuguese": "pt",
    "italian": "it",
    "japanese": "ja",
    "korean": "ko",
    "dutch": "nl",
    "polish": "pl",
    "turkish": "tr",
    "arabic": "ar",
    "hindi": "hi",
    "ukrainian": "uk",
    "persian": "fa",
    "vietnamese": "vi",
    "czech": "cs",
    "swedish": "sv",
    "catalan": "ca",
    "greek": "el",
    "thai": "th",
    "hebrew": "he",
    "indonesian": "id",
}
_ALIASES = _NAMES | {"cn": "zh", "mandarin": "zh", "cantonese": "yue", "vn": "vi", "kz": "kk"}
_NUMBERS = (*range(2, 21), 30, 40)  # whose words a language is tested with
_MIN_SAYABLE_SHARE = 0.6  # of those words; a hinted language is accepted above it
_MIN_WHOLE_WORDS = 3  # of those words, without a hint; a small set of word pieces has hardly more


def language_of(model: AcousticModel, dictionary: Container[str]) -> str | None:
    """Return the code of the model's language (Unicode CLDR's), or None if it cannot be told.

    Unless the model states it, languages are tested by which of their number words it can say.
    """
    if model.units.language:
        if not (stated := language_code(model.units.language)):
            message = f"has the language {shorten(model.units.language)}, which is no code like fr or pt-PT"
            raise FstAsrError(message, model.name)
        return stated
    spells_anything = bool(model.units.spell("aeaeaea"))

    def can_say(word: str) -> bool:
        return word in dictionary or bool(model.units.spell(word))

    def is_whole(word: str) -> bool:
        """Tell whether the model has the word as such, rather than only its letters or pieces."""
        spellings = model.units.spell(word)
        return word in dictionary or any(
            len(spelling) == 1 or not spells_anything for spelling in spellings
        )

    def count(language: str, test: Callable[[str], bool] = can_say) -> int:
        """Return how many of a language's number words pass the test."""
        words = (spelled_out(number, language)[0].replace("\u00ad", "") for number in _NUMBERS)
        return sum(test(word) or all(map(test, re.split("[ -]", word))) for word in words)

    names = " ".join([model.units.language_hint, *Path(model.name).parts[:-3:-1]])
    for hint in filter(None, map(language_code, re.findall(r"[a-z\d]+", names.lower()))):
        if count(hint) > _MIN_SAYABLE_SHARE * len(_NUMBERS):
            return hint
    if is_whole("を") and can_say("です"):  # its numbers are Chinese too
        return "ja"
    counts = {}
    for language in _NAMES.values():
        counts[language] = count(language, is_whole)
        if counts[language] == len(_NUMBERS):
            break
    if max(counts.values()) >= _MIN_WHOLE_WORDS:
        return max(counts, key=counts.__getitem__)
    if spells_anything:  # in Latin letters, where only the lack of accents tells
        return ENGLISH if all(u.replace("▁", "").isascii() for u in model.units.phones) else None
    return next((code for code in _NAMES.values() if count(code) == len(_NUMBERS)), None)


def language_code(name: str) -> str | None:
    """Return the code for a language's name or tag, or None if no rules spell out its numbers."""
    import unicode_rbnf

    codes = {code.lower(): code for code in unicode_rbnf.RbnfEngine.get_supported_languages()}
    name = name.lower().replace("-", "_")
    base = _ALIASES.get(name, name.partition("_")[0])
    return ENGLISH if base == ENGLISH else codes.get(name) or codes.get(base)
