"""Fillers: what people add to a command without changing it, such as "please" and "um"."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from fst_asr.errors import Position
from fst_asr.lexicon.lexicon import Lexicon, Origin
from fst_asr.lexicon.spoken import word_key

# By language: its hesitations, and then its polite words and phrases.
_FILLERS = {
    "en": ("uh, um", "please, okay, thanks, thank you, er, hmm"),
    "ca": ("eh", "si us plau, sisplau, gràcies"),
    "cs": ("ehm", "prosím, děkuji, díky"),
    "de": ("äh, ähm", "bitte, danke, okay"),
    "el": ("ε", "παρακαλώ, ευχαριστώ"),
    "es": ("eh, em", "por favor, gracias"),
    "fr": ("euh", "s'il vous plaît, s'il te plaît, merci"),
    "hi": ("अं", "कृपया, धन्यवाद"),
    "id": ("eh", "tolong, terima kasih"),
    "it": ("eh, ehm", "per favore, per piacere, grazie"),
    "ja": ("えー", "えーと, あのー, おねがいします, ありがとう"),
    "ko": ("어", "음, 제발, 감사합니다, 고마워"),
    "nl": ("eh, ehm", "alsjeblieft, alstublieft, bedankt, dank je"),
    "pl": ("yyy", "proszę, dziękuję"),
    "pt": ("hum", "por favor, obrigado, obrigada"),
    "ru": ("э, эм", "пожалуйста, спасибо"),
    "sv": ("eh, öh", "tack, snälla"),
    "tr": ("ııı", "lütfen, teşekkürler"),
    "uk": ("е", "будь ласка, дякую"),
    "vi": ("ờ, ừm", "làm ơn, cảm ơn"),
    "zh": ("呃, 嗯", "请, 谢谢"),
}


class Fillers(NamedTuple):
    """The sounds of a language's fillers, in a model's phones."""

    hesitations: tuple[str, ...] = ()  # single phones, any of which may fill a pause
    polite: tuple[tuple[str, ...], ...] = ()  # whole fillers, for before a sentence and after it


def fillers_of(
    lexicon: Lexicon, is_sentence: Callable[[list[str]], bool], more: Sequence[str] = ()
) -> Fillers:
    """Return the fillers of a lexicon's language that it need not guess, and some `more` phrases.

    One that `is_sentence` of the grammar is left out, or else it could pass for a filler beside
    another sentence that is squeezed into a breath.
    """
    language = (lexicon.language or "").partition("_")[0]
    hesitations, polite = (
        _pronounced(lexicon, [[*map(word_key, p.split())] for p in own.split(",")], is_sentence)
        for own in _FILLERS.get(language, ("", ""))
    )
    parts = ((part for token in phrase.split() for part in lexicon.parts(token)) for phrase in more)
    spoken = [[word for readings in own for word in readings[0]] for own in parts]
    polite += _pronounced(lexicon, spoken, is_sentence, may_guess=True)
    phones = {phone for pronunciation in hesitations for phone in pronunciation}
    phones.intersection_update(lexicon.model.units.free_phones)
    whole = tuple(own for own in hesitations if len(own) > 1)  # a single phone is a pause already
    return Fillers(tuple(sorted(phones)), whole + polite)


def _pronounced(
    lexicon: Lexicon,
    keys: list[list[str]],
    is_sentence: Callable[[list[str]], bool],
    may_guess: bool = False,
) -> tuple[tuple[str, ...], ...]:
    """Return the first pronunciation of each phrase, given as words, that the lexicon can say."""
    origins = {key: Origin(key, Position("fillers")) for phrase in keys for key in phrase}
    known, _ = lexicon.pronounce(origins, strict=not may_guess, may_omit=True)
    found = ([known.get(key, []) for key in phrase] for phrase in keys if not is_sentence(phrase))
    return tuple(
        tuple(phone for variants in words for phone in variants[0].phones)
        for words in found
        if words and all(words)
    )
