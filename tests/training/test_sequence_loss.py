"""The sequence loss against torch's own differentiation of a dense forward pass."""

import itertools

import numpy as np
import torch

from fst_asr.training.neural import sequence_loss
from fst_asr.training.neural.sequence_loss import CHUNKS, StateBigram, interleaved, sequence_errors

SIZE, LENGTH = 7, 6


def over_all_paths(emissions, transitions, shares):
    total = 0
    for chunk in emissions.view(CHUNKS, LENGTH, SIZE):
        forward = shares * chunk[0]
        for frame in chunk[1:]:
            forward = (forward @ transitions + sequence_loss.LEAK * forward.sum() * shares) * frame
        total = total + forward.sum().log()
    return total


def along_the_labels(emissions, classes):
    visits = [(state, len(list(run))) for state, run in itertools.groupby(classes)]
    ends, slack = np.cumsum([size for _, size in visits]), sequence_loss.TOLERANCE_FRAMES
    forward = torch.eye(len(visits), dtype=torch.double)[0]
    for t, frame in enumerate(emissions):
        allowed = [
            end - size <= t < end
            if state < 0 or classes[t] < 0
            else end - size - slack <= t < end + slack
            for (state, size), end in zip(visits, ends, strict=True)
        ]
        if t:
            forward = forward + torch.nn.functional.pad(forward[:-1], (1, 0))
        forward = forward * frame[[state for state, _ in visits]] * torch.tensor(allowed)
    return forward[-1].log()


def test_the_errors_are_the_gradient_of_the_loss():
    random = np.random.default_rng(0)
    classes = np.repeat(random.integers(SIZE, size=99), random.integers(1, 5, 99))[
        : CHUNKS * LENGTH
    ]
    classes[40:45] = -1
    bigram = StateBigram.of([classes[:40], classes[45:]], SIZE)
    counts = np.zeros((SIZE, SIZE))
    for a, b in itertools.pairwise(classes):
        counts[a, b] += a != b and min(a, b) >= 0
    frames = np.bincount(classes[classes >= 0]) + 2  # with one more that stays and one that leaves
    stays = frames - 1 - counts.sum(axis=1)
    transitions = torch.tensor(np.eye(SIZE) + counts / stays[:, None])

    scores = torch.tensor(random.normal(size=(len(classes), SIZE)) * 6)
    scaled = (scores * sequence_loss.ACOUSTIC_SCALE).requires_grad_()
    is_used = torch.tensor(classes >= 0)[:, None]
    emissions = ((scaled + torch.tensor(stays / frames).log()) * is_used).exp()
    rivals = over_all_paths(emissions, transitions, torch.tensor(bigram.shares).double())
    (rivals - along_the_labels(emissions, classes)).backward()

    found = sequence_errors(interleaved(scores.float()).T.contiguous(), classes, bigram)
    assert torch.allclose(found.T.double(), interleaved(scaled.grad), atol=1e-4)
    assert found.abs().max() > 0.5
