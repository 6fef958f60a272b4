"""A language of synthetic tones, in which each phone is a chord: quick to train on, and no speech."""

import itertools
import random
import zlib

import numpy as np
import soundfile

DICTIONARY = "up A B\ndown C A\nleft B D C\nright D A\n"
PHONES = {line.split()[0]: line.split()[1:] for line in DICTIONARY.splitlines()}
GRAMMAR = "#JSGF V1.0; public <a> = (up | down | left | right)+;"


def sound(phones, seed):
    generator, parts = np.random.default_rng(seed), []
    for phone in phones:
        times = np.arange(generator.integers(1300, 2200)) / 16000
        chord = np.random.default_rng(zlib.crc32(phone.encode())).uniform(
            200, 5000, 3
        ) * generator.uniform(0.98, 1.02)
        parts.append(0.1 * np.sin(2 * np.pi * np.outer(times, chord)).sum(axis=1))
    samples = np.pad(np.concatenate(parts), 2400)
    return samples + generator.normal(scale=3e-3, size=len(samples))


def record(folder, phones=PHONES, count=40, seed=0):
    """A folder of recordings, each with its transcript beside it. Returns the transcripts."""
    folder.mkdir(exist_ok=True)
    chooser, texts = random.Random(seed), []
    for number in range(count):
        words = chooser.sample(sorted(phones), 3)
        soundfile.write(
            folder / f"{number:02}.wav",
            sound(itertools.chain(*map(phones.get, words)), [seed, number]),
            16000,
        )
        texts.append(" ".join(words))
        (folder / f"{number:02}.txt").write_text(texts[-1], encoding="utf-8")
    return texts
