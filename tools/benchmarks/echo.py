"""orders spoken over a prompt whose simulated room echo is as loud as the speaker"""

import corpora
import numpy as np
from measuring import percent, table
from significance import p_text

from benchmarks.streaming import accepted_and_right
from fst_asr import Recognizer
from fst_asr.audio.reading import resample


def run():
    part = corpora.PART
    recognizer, truth = Recognizer(corpora.ORDER_GRAMMAR), corpora.references("coffee")
    prompts = np.concatenate(
        [resample(sound, 16000) for sound in corpora.audio("prompts", part).values()]
    )
    random, right = np.random.default_rng(0), {}
    for id, (speech, rate) in corpora.audio("coffee", part).items():
        prompt = prompts[random.integers(len(prompts) - len(speech)) :][: len(speech)]
        echo = room_echo(prompt, random, rate)
        mixed = speech + echo * np.sqrt(corpora.peak_energy(speech) / corpora.peak_energy(echo))
        stream = recognizer.stream(rate)
        for name, results in {
            "no echo": [recognizer.decode(speech, rate)],
            "echo": [recognizer.decode(mixed, rate)],
            "cancelled in a file": [recognizer.decode(mixed, rate, echo_reference=prompt)],
            "cancelled in a new stream": stream.feed(mixed, prompt) + stream.finish(),
        }.items():
            right.setdefault(name, []).append(accepted_and_right(results, truth[id]))
    low, high = sum(right["echo"]), sum(right["no echo"])
    table(
        ("", "accepted and right", "won back", "against the echo"),
        [
            (n, percent(f), f"{(sum(f) - low) / (high - low):.0%}", p_text(f, right["echo"]))
            for n, f in right.items()
        ],
    )


def room_echo(prompt, random, rate):
    """Return what a microphone hears of a prompt in a new simulated room."""
    size = 1 << (len(prompt) + rate).bit_length()
    spectrum = np.fft.rfft(prompt, size) * np.fft.rfft(room(random, rate), size)
    return np.fft.irfft(spectrum)[: len(prompt)]


def room(random, rate):
    """A direct path after 5 to 60 ms, and as much again in a tail with an RT60 of 0.2 to 0.4 s."""
    times = np.arange(round(0.4 * rate)) / rate
    tail = random.normal(size=len(times)) * 10 ** (-3 * times / random.uniform(0.2, 0.4))
    return np.r_[
        np.zeros(round(random.uniform(0.005, 0.06) * rate)), 1, tail / np.linalg.norm(tail)
    ]
