"""the large model beside faster-whisper's base on each grammar task, without rejection"""

import collections
import functools

import corpora
import whisper_peer
from corpora import PART, audio, references, with_noise
from measuring import percent, table

from benchmarks.models import CALLERS, character_errors, characters_of
from fst_asr import Recognizer
from fst_asr.acoustic.names import LARGE_MODEL

BEAM = 5
DIGITS_PROMPT = "Digits: 4 0 7 1 9 3 8 2 6 5."
PROMPTS = {"spelled names": "Spelled letter by letter: J-O-H-N S-M-I-T-H."}


def run():
    table(("task", "utterances", "large", "Whisper base"), rows())


def rows():
    """Yield each row as soon as it is measured, since Whisper takes over an hour for them all."""
    for name, source, recordings, truth, of_result, of_text, prompt in tasks():
        recognizer = Recognizer(source, model=LARGE_MODEL, reject=False)
        ours = {id: of_result(recognizer.decode(*sound)) for id, sound in recordings.items()}
        peers = {
            id: of_text(whisper_peer.transcribe(sound, prompt, BEAM))
            for id, sound in recordings.items()
        }
        shares = (percent(found[id] == truth[id] for id in recordings) for found in (ours, peers))
        yield f"{name} right", len(recordings), *shares
        if name == "spelled names":
            errors = (character_errors(CALLERS[name][0], found) for found in (ours, peers))
            yield "their letter errors", len(recordings), *errors


def tasks():
    """Yield each task's name, grammar, recordings, references, readers of a result and a text, and prompt.

    Whisper is prompted with the task's words or form, and its text is read as the nearest meaning.
    """
    for name, (corpus, source) in CALLERS.items():
        read = whisper_peer.letters if name == "spelled names" else whisper_peer.digits
        prompt = PROMPTS.get(name, DIGITS_PROMPT)
        yield (
            name,
            source,
            audio(corpus, PART),
            corpora.characters(corpus),
            characters_of,
            read,
            prompt,
        )
    if orders := audio("coffee", PART):
        truth, values = (
            {id: e.slots for id, e in references("coffee").items()},
            collections.defaultdict(set),
        )
        for slots in truth.values():
            for slot, value in slots.items():
                values[slot].add(value)
        words = dict.fromkeys(
            word for own in values.values() for value in sorted(own) for word in value.split()
        )
        read = functools.partial(whisper_peer.slots, values=values)
        for name, recordings in ("orders", orders), ("orders at 6 dB", with_noise(orders, 6)):
            yield (
                name,
                corpora.ORDER_GRAMMAR,
                recordings,
                truth,
                lambda r: r.slots,
                read,
                f"A coffee order: {', '.join(words)}.",
            )
    for corpus, source in (
        ("commands", corpora.commands_list()),
        ("learners", corpora.learners_list()),
    ):
        truth, phrases = (
            {id: e.text for id, e in references(corpus).items()},
            source.read_text().splitlines(),
        )
        prompt = f"One word: {', '.join(phrases)}." if corpus == "commands" else None
        read = functools.partial(whisper_peer.nearest, phrases=phrases)
        yield corpus, source, audio(corpus, PART), truth, lambda r: r.text, read, prompt
    yield (
        "digits",
        corpora.DIGIT_GRAMMAR,
        audio("digits", PART),
        corpora.characters("digits"),
        lambda result: whisper_peer.digits(result.text),
        lambda text: whisper_peer.digits(text)[:1],
        DIGITS_PROMPT,
    )
