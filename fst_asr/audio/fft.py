"""Power spectra of real signals, for kernels that have one frame in each lane of a vector.

Every lane then takes the same steps, so no value moves between lanes, and a frame's spectrum does
not depend on its neighbours. The even and the odd samples are taken as the real and imaginary parts
of a signal of half the length, whose radix-2 transform is split into the real signal's at the end.
"""

import functools
from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import step
from fst_asr.runtime.simd import LANES, item, load, multiply_add, splat, store


class Plan(NamedTuple):
    """The tables for transforms of one size, which is a power of two from 4 on."""

    rows: np.ndarray  # for each sample, the row of the work array that it must be put in
    turns: np.ndarray  # (size / 2, 2): the real and imaginary parts of the twiddle factors


@functools.cache
def plan_for(size: int) -> Plan:
    """Return the plan for signals of so many samples."""
    reversed_bits = np.zeros(1, np.int64)
    while len(reversed_bits) < size // 2:
        reversed_bits = np.r_[2 * reversed_bits, 2 * reversed_bits + 1]
    turns = np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64)
    return Plan(
        (2 * reversed_bits[:, None] + [0, 1]).ravel(), turns.view(np.float32).reshape(-1, 2)
    )


@step
def power_spectra(plan: Plan, work: np.ndarray) -> None:
    """Transform `work`, of shape (size, LANES), in place. Row 2k then has the power of bin k.

    The bin at half the sample rate is left out.
    """
    half, span = len(plan.turns), 1
    while span < half:
        for k in range(span):
            turn = 2 * k * (half // span)
            cosine, sine = splat(item(plan.turns, turn)), splat(item(plan.turns, turn + 1))
            for low in range(2 * LANES * k, 2 * LANES * half, 4 * LANES * span):
                high = low + 2 * LANES * span
                x, y = load(work, high), load(work, high + LANES)
                real, imaginary = x * cosine - y * sine, multiply_add(x, sine, y * cosine)
                x, y = load(work, low), load(work, low + LANES)
                store(work, low, x + real)
                store(work, low + LANES, y + imaginary)
                store(work, high, x - real)
                store(work, high + LANES, y - imaginary)
        span *= 2
    total = load(work, 0) + load(work, LANES)
    store(work, 0, total * total)
    for k in range(1, half // 2 + 1):
        low, high = 2 * LANES * k, 2 * LANES * (half - k)
        a, b = load(work, low), load(work, low + LANES)
        c, d = load(work, high), load(work, high + LANES)
        cosine, sine = splat(item(plan.turns, 2 * k)), splat(item(plan.turns, 2 * k + 1))
        # Twice the transforms of the even samples and, turned by the twiddle factor, of the odd ones.
        even_real, even_imaginary = a + c, b - d
        odd_real = (b + d) * cosine - (c - a) * sine
        odd_imaginary = (b + d) * sine + (c - a) * cosine
        x, y = even_real + odd_real, even_imaginary + odd_imaginary
        store(work, low, splat(0.25) * multiply_add(x, x, y * y))
        x, y = even_real - odd_real, even_imaginary - odd_imaginary
        store(work, high, splat(0.25) * multiply_add(x, x, y * y))
