"""The network's training loop. Examples depend on the update's number alone, so it can resume."""

import contextlib
import datetime
import functools
import time
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from fst_asr.acoustic.neural.network import NeuralNetwork
from fst_asr.errors import FstAsrError, log
from fst_asr.io import storage
from fst_asr.training.neural.examples import Examples
from fst_asr.training.neural.optimiser import Optimiser
from fst_asr.training.neural.sequence_loss import StateBigram, interleaved, sequence_errors
from fst_asr.training.neural.targets import Targets
from fst_asr.training.neural.torch_network import Parameters, embeddings, network_of

SHARD_STEPS = 768
SHARDS = 4  # of an update; fixed, so that sums are added in the same order on any number of threads
CHECKPOINT_SECONDS = 60.0

_KIND, _VERSION = "checkpoint", 1
_COUNTS = "classes:counts"
_MONOPHONE_SHARE = 0.25  # of each target, so that monophones are scored on the same scale
_MONOPHONE_LOSS_WEIGHT = 0.3  # of a second loss, over monophone states alone but on every frame
_SEQUENCE_WEIGHT = 0.8  # of a third, over sequences of states
_SEQUENCE_SHARE = 0.45  # of the run, at its end, in which the sequence loss is taken
_BIGRAM_CUTS = 40_000  # the most cuts that the sequence loss's state bigram is counted on
_BIGRAM_CUTS_PER_UPDATE = 100  # a short run counts it on fewer
_WARM_UP_UPDATES = 60
_MIN_WARM_UPS_PER_RUN = 5  # the warm-up is shortened until it fits this often into the run
_DECAY_SHARE = 0.7  # of the run, in which the rate falls to nothing
_PRIOR_EXAMPLES = 200  # on which the classes are first counted
_PRIOR_SMOOTHING_FRAMES = 3.0  # added to the count of each class
_PROBABILITY_EPSILON = 1e-20  # keeps the log of a probability finite


class Schedule(NamedTuple):
    """The learning rate schedule: a linear warm-up, a plateau, and a linear decay to zero."""

    updates: int
    top_rate: float  # as a share of the optimiser's highest

    def rate(self, done: int) -> float:
        """Return the learning rate after `done` updates, as a share of the optimiser's highest."""
        warming = (done + 1) / min(_WARM_UP_UPDATES, self.updates / _MIN_WARM_UPS_PER_RUN)
        return self.top_rate * min(warming, (1 - done / self.updates) / _DECAY_SHARE, 1)


class _ShardResult(NamedTuple):
    """The gradients and the loss from one shard of a minibatch."""

    gradients: dict[str, torch.Tensor]
    classes: np.ndarray  # of its frames
    loss: float


def fit(
    parameters: Mapping[str, np.ndarray],
    examples: Examples,
    targets: Targets,
    schedule: Schedule,
    jobs: int,
    checkpoint: Path,
    key: str,
) -> NeuralNetwork:
    """Train a network from these parameters, or from the checkpoint if it has the same key."""
    seed = zlib.crc32(parameters["first"].tobytes())  # so a later stage hears other examples
    done, arrays = _resumed(checkpoint, key) or (
        0,
        _initial_arrays(parameters, examples, targets, seed),
    )
    dtype = torch.bfloat16 if _has_bfloat16() else torch.float32
    optimiser, losses = Optimiser(arrays, targets.parents, dtype), []
    saved_at, saved = time.monotonic(), done

    def working_copy(name: str) -> torch.Tensor:
        kind = torch.float32 if name.startswith("filters") else dtype
        return optimiser.value(name).to(kind, copy=True).requires_grad_()

    def updated(name: str, shards: list[_ShardResult], done: int) -> torch.Tensor:
        gradient = shards[0].gradients[name].float()
        for shard in shards[1:]:
            gradient += shard.gradients[name].float()
        optimiser.update(name, gradient, schedule.rate(done), done + 1)
        return working_copy(name)

    @functools.cache
    def bigram() -> StateBigram:
        random, count = (
            _random(seed, 1, SHARDS),
            min(_BIGRAM_CUTS_PER_UPDATE * schedule.updates, _BIGRAM_CUTS),
        )
        cuts = (examples.augmenter.cutter.cut(random) for _ in range(count))
        return StateBigram.of((targets.classes[cut.pdfs] for cut in cuts), len(targets.classes))

    current = {name: working_copy(name) for name in optimiser.names}
    with _threads(jobs) as pool:
        while done < schedule.updates:
            priors = torch.from_numpy(_log_priors(arrays[_COUNTS], targets))
            denominator = bigram() if done >= (1 - _SEQUENCE_SHARE) * schedule.updates else None
            work = functools.partial(
                _shard_gradients, current, priors, examples, targets, denominator
            )
            shards = list(pool.map(work, (_random(seed, done, n) for n in range(SHARDS))))
            changed = pool.map(functools.partial(updated, shards=shards, done=done), current)
            current, done = dict(zip(current, changed, strict=True)), done + 1
            for shard in shards:
                arrays[_COUNTS] += np.bincount(shard.classes, minlength=len(priors))
                losses.append(shard.loss)
            if (
                elapsed := time.monotonic() - saved_at
            ) >= CHECKPOINT_SECONDS or done == schedule.updates:
                if not np.isfinite(loss := np.mean(losses)):
                    raise FstAsrError("the training has diverged; check the recordings")
                storage.save_container(
                    checkpoint, _KIND, _VERSION, {"key": key, "done": done}, arrays
                )
                left = datetime.timedelta(
                    seconds=round(elapsed / (done - saved) * (schedule.updates - done))
                )
                log.info("update %d of %d: loss %.3f, %s left", done, schedule.updates, loss, left)
                saved_at, saved, losses = time.monotonic(), done, []
    return network_of({name: optimiser.value(name).numpy() for name in current}, targets)


def _has_bfloat16() -> bool:
    """Tell whether the CPU has instructions for bfloat16."""
    features: dict[str, bool] = getattr(torch.cpu, "get_capabilities", dict)()
    return any(features.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))


@contextlib.contextmanager
def _threads(jobs: int) -> Iterator[ThreadPoolExecutor]:
    """Provide a pool with up to one thread a shard, so that examples are made in parallel too."""
    before = torch.get_num_threads()
    torch.set_num_threads(max(jobs // SHARDS, 1))
    try:
        with ThreadPoolExecutor(
            min(jobs, SHARDS), initializer=torch.set_flush_denormal, initargs=(True,)
        ) as pool:
            yield pool
    finally:
        torch.set_num_threads(before)


def _random(seed: int, done: int, shard: int) -> np.random.Generator:
    """Return the random generator of one shard of one update."""
    return np.random.default_rng([seed, done, shard])


def _resumed(checkpoint: Path, key: str) -> tuple[int, dict[str, np.ndarray]] | None:
    """Return a checkpoint's count of updates and its arrays, or None if it cannot be resumed."""
    if not checkpoint.exists():
        return None
    try:
        facts, arrays = storage.load_container(checkpoint, _KIND, _VERSION)
    except FstAsrError as error:
        log.warning("starting afresh: %s", error)
        return None
    if facts["key"] != key:
        return None
    log.info("resuming after update %d", facts["done"])
    return facts["done"], {name: np.array(array) for name, array in arrays.items()}


def _initial_arrays(
    parameters: Mapping[str, np.ndarray], examples: Examples, targets: Targets, seed: int
) -> dict[str, np.ndarray]:
    """Return the optimiser's initial state, with a first count of the classes for their priors."""
    random = _random(seed, 0, SHARDS)
    pdfs = np.concatenate([examples.augmenter.example(random)[1] for _ in range(_PRIOR_EXAMPLES)])
    counts = np.bincount(targets.classes[pdfs], minlength=len(targets.classes)).astype(np.int64)
    return Optimiser.starting_from(parameters, targets.parents) | {_COUNTS: counts}


def _log_priors(counts: np.ndarray, targets: Targets) -> np.ndarray:
    """Return the log prior of each class, from smoothed counts.

    The priors are added to the network's scores in the loss, so that it need not learn them.
    """
    smoothed = counts + _PRIOR_SMOOTHING_FRAMES * (targets.classes == np.arange(len(counts)))
    shares = (1 - _MONOPHONE_SHARE) * smoothed + _MONOPHONE_SHARE * np.bincount(
        targets.parents, smoothed, len(smoothed)
    )
    return np.log(shares / shares.sum() + _PROBABILITY_EPSILON).astype(np.float32)


def _shard_gradients(
    parameters: Parameters,
    log_priors: torch.Tensor,
    examples: Examples,
    targets: Targets,
    bigram: StateBigram | None,
    random: np.random.Generator,
) -> _ShardResult:
    """Draw one shard of examples, and return the gradients of the losses on it.

    The loss over all states is costly, so it is taken on one frame of each step. The sequence loss
    is taken only if a `bigram` is given.
    """
    inputs, pdfs = examples.shard(SHARD_STEPS, random)
    is_used, steps = pdfs[:, 0] >= 0, np.arange(len(pdfs))
    classes, parents = targets.classes[pdfs], targets.parents[pdfs]
    monophones, monophone_numbers = np.unique(targets.parents, return_inverse=True)
    frames = random.integers(pdfs.shape[1], size=len(pdfs))

    embedded = embeddings(parameters, torch.from_numpy(inputs), is_used)
    rows = parameters["states"]
    biases = (parameters["states.biases"] + log_priors).to(rows.dtype)
    scores = torch.addmm(biases, embedded[steps, frames], rows.T)
    monophone_scores = torch.addmm(biases[monophones], embedded.flatten(0, 1), rows[monophones].T)

    # The gradient of cross-entropy is the posterior less the target.
    errors, monophone_errors = scores.detach().softmax(1), monophone_scores.detach().softmax(1)
    loss = (
        -errors[steps[is_used], classes[steps, frames][is_used]]
        .float()
        .clamp(_PROBABILITY_EPSILON)
        .log()
        .mean()
    )
    errors[steps, classes[steps, frames]] -= 1 - _MONOPHONE_SHARE
    errors[steps, parents[steps, frames]] -= _MONOPHONE_SHARE
    monophone_errors[np.arange(pdfs.size), monophone_numbers[pdfs].ravel()] -= 1
    errors[np.flatnonzero(~is_used)] = 0
    monophone_errors[np.flatnonzero(pdfs < 0)] = 0
    monophone_errors *= _MONOPHONE_LOSS_WEIGHT / pdfs.shape[1]
    outputs, gradients = [scores, monophone_scores], [errors, monophone_errors]
    if bigram:
        raw_biases = parameters["states.biases"][:, None]
        outputs.append(torch.addmm(raw_biases, rows, interleaved(embedded.flatten(0, 1)).T))
        labels = np.where(pdfs < 0, -1, classes).ravel()
        gradients.append(
            sequence_errors(outputs[-1].detach(), labels, bigram).mul_(_SEQUENCE_WEIGHT)
        )
    found = torch.autograd.grad(outputs, list(parameters.values()), gradients)
    return _ShardResult(
        dict(zip(parameters, found, strict=True)), classes[is_used].ravel(), float(loss)
    )
