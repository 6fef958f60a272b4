"""faster-whisper with Whisper base, and generous readings of its text as a grammar's meaning."""

import difflib
import functools
import re

import corpora
from ctranslate2.converters import TransformersConverter
from faster_whisper import WhisperModel

from fst_asr.audio.reading import resample

_NUMERALS = corpora.NUMERALS | {
    "o": "0",
    "won": "1",
    "to": "2",
    "too": "2",
    "tree": "3",
    "for": "4",
    "ate": "8",
}
_ORDER_WORDS = {
    "8": "eight",
    "12": "twelve",
    "16": "sixteen",
    "20": "twenty",
    "oz": "ounce",
    "ounces": "ounce",
}
_LEAST_LIKENESS = 0.85  # of some words to a slot's value, for them to be read as it


@functools.cache
def whisper():
    """Return Whisper base with 8-bit weights, set to use one thread."""
    converter = TransformersConverter("openai/whisper-base", copy_files=["tokenizer.json"])
    folder = converter.convert(str(corpora.scratch_file("whisper-base")), quantization="int8")
    return WhisperModel(folder, compute_type="int8", cpu_threads=1)


def transcribe(sound, prompt=None, beam=1):
    """Return Whisper's transcript of a sound. The defaults are its fastest settings."""
    segments, _ = whisper().transcribe(
        resample(sound, 16000),
        language="en",
        beam_size=beam,
        temperature=0,
        initial_prompt=prompt,
        without_timestamps=True,
        max_new_tokens=100,
    )
    return " ".join(segment.text for segment in segments).lower()


def digits(text):
    """Return the digits of a text, be they numerals, words, or words that sound like them."""
    text = re.sub(r"double (\w+)", r"\1 \1", re.sub(r"triple (\w+)", r"\1 \1 \1", text))
    return "".join(
        filter(str.isdigit, (_NUMERALS.get(w, w) for w in re.findall(r"\d|[a-z]+", text)))
    )


def letters(text):
    """Return the letters that are written one by one, or all letters if there are few such."""
    single = re.findall(r"(?<![a-z'])[a-z](?![a-z'])", text)
    return "".join(single if len(single) > 3 else re.findall("[a-z]", text))


def nearest(text, phrases):
    """Return the phrase that is most like a text."""
    text = " ".join(re.findall(r"[a-z']+", text))
    return difflib.get_close_matches(text, phrases, 1, 0)[0]


def slots(text, values):
    """Return the slots of an order, given each slot's values: for each, the longest that is nearly there."""
    words = [_ORDER_WORDS.get(word, word) for word in re.findall(r"\d+|[a-z']+", text)]
    spans = {"".join(words[a:b]) for a in range(len(words)) for b in range(a + 1, a + 7)}
    found = {}
    for slot, own in values.items():
        scores = {
            value: likeness * len(joined) - 3 * (1 - likeness) * len(joined)
            for value in own
            for joined in [value.replace(" ", "")]
            for span in difflib.get_close_matches(joined, spans, 1, _LEAST_LIKENESS)
            for likeness in [difflib.SequenceMatcher(None, joined, span).ratio()]
        }
        if scores:
            found[slot] = max(scores, key=scores.get)
    return found
