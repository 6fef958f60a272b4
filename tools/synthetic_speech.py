"""Synthetic speech to train on: letters, digits and short answers, which read corpora hardly hold.

It is spoken by Piper's three voices of public-domain recordings, at speeds from brisk to very slow.
"""

import functools
import random
import string

import numpy as np
import soundfile
from corpora import DIGITS
from huggingface_hub import hf_hub_download

REPOSITORY = "rhasspy/piper-voices"
# How many utterances each voice speaks. The British one is by far the slowest to compute.
VOICES = {
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium": 300,
    "en/en_US/john/medium/en_US-john-medium": 300,
    "en/en_GB/cori/high/en_GB-cori-high": 200,
}
TEENS = ("thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen")
TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
NUMBERS = (*TEENS, *TENS, "ten", "eleven", "twelve", "hundred", "thousand")
_LENGTH_SCALES = (0.9, 1.9)  # the range of Piper's factor on every duration


@functools.cache
def piper_voice(file):
    """Download and load the voice that has this path in Piper's repository."""
    from piper import PiperVoice

    return PiperVoice.load(
        *(hf_hub_download(REPOSITORY, file + end) for end in (".onnx", ".onnx.json"))
    )


def speak(folder):
    """Write the utterances that are not yet in a folder, and yield (path, text, voice) of all."""
    from piper import SynthesisConfig

    folder.mkdir(parents=True, exist_ok=True)
    for file, count in VOICES.items():
        name = file.rpartition("/")[2]
        for number in range(count):
            chooser, path = random.Random(f"{name} {number}"), folder / f"{name}-{number:03}.flac"
            words = _words(chooser)
            if not path.exists():
                voice = piper_voice(file)
                config = SynthesisConfig(length_scale=chooser.uniform(*_LENGTH_SCALES))
                chunks = voice.synthesize(_prompt(words, chooser), config)
                samples = np.concatenate([chunk.audio_float_array for chunk in chunks])
                unfinished = path.with_suffix(".part")
                soundfile.write(unfinished, samples / 2, voice.config.sample_rate, format="FLAC")
                unfinished.replace(path)
            yield path, " ".join(words), name


def _words(chooser):
    """Draw a string of letters, of digits, of both, or of other numbers."""
    letters = tuple(string.ascii_lowercase)
    vocabulary = chooser.choice([letters, letters, letters, DIGITS, letters + DIGITS, NUMBERS])
    return chooser.choices(vocabulary, k=chooser.randint(3, 8))


def _prompt(words, chooser):
    """Write the words so that letters are read by their names, with pauses after some."""
    share = chooser.choice([0.1, 0.4, 1])
    written = (
        "eigh" if word == "a" else word.upper() if len(word) == 1 else word for word in words
    )
    return " ".join(word + "," * (chooser.random() < share) for word in written).rstrip(",") + "."
