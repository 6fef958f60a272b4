"""The tones of a telephone's keys, from the table in ITU-T Q.23."""

import numpy as np

ROWS = {697: "123A", 770: "456B", 852: "789C", 941: "*0#D"}
COLUMNS = 1209, 1336, 1477, 1633
KEYS = "".join(ROWS.values())


def dial(keys, rate=8000, seconds=0.08, gap=0.08, twist_db=0, detuning=(0, 0), level=0.1, seed=0):
    """Each key's tone and then a gap. The twist is the column's level over the row's."""
    random, times, parts = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate, []
    for key in keys:
        row = next(hz for hz, own in ROWS.items() if key in own)
        pair = np.multiply((row, COLUMNS[ROWS[row].index(key)]), np.add(1, detuning))
        waves = np.sin(2 * np.pi * np.outer(times, pair) + random.uniform(0, 7, 2))
        parts += [level * waves @ [1, 10 ** (twist_db / 20)], np.zeros(round(gap * rate))]
    return np.concatenate(parts).astype(np.float32)


def in_noise(tones, snr_db, seed=0):
    """With white noise that is so far below the tones."""
    scale = np.sqrt(np.square(tones[tones != 0]).mean() / 10 ** (snr_db / 10))
    return (tones + np.random.default_rng(seed).normal(0, scale, len(tones))).astype(np.float32)
