"""DTMF beside multimon-ng: synthetic keys at the limits of Q.24, and false keys in real speech"""

import re
import subprocess
import sys

import corpora
import numpy as np
import soxr
from measuring import percent, table

from fst_asr.audio.dtmf import KeyDetector
from fst_asr.audio.reading import resample

sys.path.append(str(corpora.ROOT / "tests"))
from keypad import KEYS, dial, in_noise

SPEECH = "coffee an4 digits prompts keywords commands learners books calls forms triggers"
CONDITIONS = {
    "level, noise 15 dB below": ({}, 15),
    "twist of -8 dB, the same noise": ({"twist_db": -8}, 15),
    "twist of 4 dB, the same noise": ({"twist_db": 4}, 15),
    "twist of -8 dB, 1.5% out of tune, the same noise": (
        {"twist_db": -8, "detuning": (-0.015, 0.015)},
        15,
    ),
    "level, noise 10 dB below": ({}, 10),
    "3.5% out of tune, which is no key": ({"detuning": (0.035, 0)}, 40),
    "23 ms, which is no key": ({"seconds": 0.023}, 40),
}
ROUNDS = 20


def ours(x):
    """At the English models' rate, as in a stream."""
    return "".join(press.key for press in KeyDetector(16000).feed(soxr.resample(x, 8000, 16000)))


def multimon(x):
    """Needs Debian's multimon-ng."""
    command = ["multimon-ng", "-q", "-c", "-a", "DTMF", "-t", "raw", "-"]
    sound = (np.clip(soxr.resample(x, 8000, 22050), -1, 1) * 32767).astype("<i2").tobytes()
    printed = subprocess.run(command, input=sound, capture_output=True, check=True).stdout
    return "".join(re.findall("DTMF: (.)", printed.decode()))


def run():
    rows = []
    for name, (changes, snr_db) in CONDITIONS.items():
        form = {"seconds": 0.04, "gap": 0.04} | changes
        sounds = [
            in_noise(np.pad(dial(KEYS, seed=seed, **form), 800 + 7 * seed), snr_db, seed)
            for seed in range(1000, 1000 + ROUNDS)
        ]
        found = ([detect(x) for x in sounds] for detect in (ours, multimon))
        rows.append(
            (name, *(percent(own.count(k) == 1 for own in keys for k in KEYS) for keys in found))
        )
    table(("keys of 40 ms found once", "fst-asr", "multimon-ng"), rows)
    rows = []
    for name in SPEECH.split():
        x = np.concatenate(
            [resample(own, 8000) for own in corpora.audio(name, corpora.PART).values()]
        )
        rows.append((name, round(len(x) / 8000 / 60), len(ours(x)), len(multimon(x))))
    rows.append(("all", *(sum(row[column] for row in rows) for column in (1, 2, 3))))
    table(("false keys in", "minutes", "fst-asr", "multimon-ng"), rows)
