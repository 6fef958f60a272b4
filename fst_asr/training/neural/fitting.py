"""The training loop. Its examples depend on the update's number alone, so it can stop and go on."""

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
from fst_asr.acoustic.neural.network_input import INPUTS, STEP_FRAMES
from fst_asr.errors import FstAsrError, log
from fst_asr.io import storage
from fst_asr.training.neural.augmentation import Augmenter
from fst_asr.training.neural.optimiser import Optimiser
from fst_asr.training.neural.sequence_loss import StateBigram, interleaved, sequence_errors
from fst_asr.training.neural.targets import Targets
from fst_asr.training.neural.torch_network import PAST_TAPS, Parameters, embeddings, network_of

SHARD_STEPS = 768
SHARDS = 4  # of an update; fixed, so that sums are added in the same order on any number of threads
CHECKPOINT_SECONDS = 60.0

_KIND, _VERSION = "checkpoint", 1
_COUNTS = "classes:counts"
_PARENT_SHARE = 0.25  # of each target, so that bare phones are scored on the same scale
_BARE_WEIGHT = 0.3  # of a second loss, over the bare phones' states alone but on every frame
_SEQUENCE_WEIGHT = 0.8  # of a third, over sequences of states
_SEQUENCE_SHARE = 0.45  # the end of the run, in which that is taken
_BIGRAM_CUTS = 40_000
_WARM_UP_UPDATES = 60
_COOLING_SHARE = 0.7  # of the run, in which the rate falls to nothing


class Schedule(NamedTuple):
    updates: int
    top_rate: float  # as a share of the optimiser's highest

    def rate(self, done: int) -> float:
        warming = (done + 1) / min(_WARM_UP_UPDATES, self.updates / 5)
        return self.top_rate * min(warming, (1 - done / self.updates) / _COOLING_SHARE, 1)


class _Shard(NamedTuple):
    gradients: dict[str, torch.Tensor]
    classes: np.ndarray  # of its frames
    loss: float


def fit(
    parameters: Mapping[str, np.ndarray],
    augmenter: Augmenter,
    targets: Targets,
    schedule: Schedule,
    jobs: int,
    checkpoint: Path,
    key: str,
) -> NeuralNetwork:
    """Train from these parameters, or from the checkpoint if it was written under the same key."""
    seed = zlib.crc32(parameters["first"].tobytes())  # so a later stage hears other examples
    done, arrays = _resumed(checkpoint, key) or (0, _fresh(parameters, augmenter, targets, seed))
    dtype = torch.bfloat16 if _has_bfloat16() else torch.float32
    optimiser, losses = Optimiser(arrays, targets.parents, dtype), []
    saved_at, saved = time.monotonic(), done

    def working_copy(name: str) -> torch.Tensor:
        kind = torch.float32 if name.startswith("filters") else dtype
        return optimiser.value(name).to(kind, copy=True).requires_grad_()

    def updated(name: str, shards: list[_Shard], done: int) -> torch.Tensor:
        gradient = shards[0].gradients[name].float()
        for shard in shards[1:]:
            gradient += shard.gradients[name].float()
        optimiser.update(name, gradient, schedule.rate(done), done + 1)
        return working_copy(name)

    @functools.cache
    def bigram() -> StateBigram:
        random, count = _random(seed, 1, SHARDS), min(100 * schedule.updates, _BIGRAM_CUTS)
        cuts = (augmenter.cutter.cut(random) for _ in range(count))
        return StateBigram.of((targets.classes[cut.pdfs] for cut in cuts), len(targets.classes))

    current = {name: working_copy(name) for name in optimiser.names}
    with _threads(jobs) as pool:
        while done < schedule.updates:
            priors = torch.from_numpy(_log_priors(arrays[_COUNTS], targets))
            rivals = bigram() if done >= (1 - _SEQUENCE_SHARE) * schedule.updates else None
            work = functools.partial(_shard, current, priors, augmenter, targets, rivals)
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
    features: dict[str, bool] = getattr(torch.cpu, "get_capabilities", dict)()
    return any(features.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))


@contextlib.contextmanager
def _threads(jobs: int) -> Iterator[ThreadPoolExecutor]:
    """A shard to a thread, since that shares the making of examples too."""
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
    return np.random.default_rng([seed, done, shard])


def _resumed(checkpoint: Path, key: str) -> tuple[int, dict[str, np.ndarray]] | None:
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


def _fresh(
    parameters: Mapping[str, np.ndarray], augmenter: Augmenter, targets: Targets, seed: int
) -> dict[str, np.ndarray]:
    """With a first count of the classes."""
    random = _random(seed, 0, SHARDS)
    pdfs = np.concatenate([augmenter.example(random)[1].ravel() for _ in range(200)])
    counts = np.bincount(targets.classes[pdfs], minlength=len(targets.classes)).astype(np.int64)
    return Optimiser.starting_from(parameters, targets.parents) | {_COUNTS: counts}


def _log_priors(counts: np.ndarray, targets: Targets) -> np.ndarray:
    """They are added to the network's scores in the loss, so that it need not learn them."""
    own = counts + 3.0 * (targets.classes == np.arange(len(counts)))
    shares = (1 - _PARENT_SHARE) * own + _PARENT_SHARE * np.bincount(targets.parents, own, len(own))
    return np.log(shares / shares.sum() + 1e-20).astype(np.float32)


def _examples(augmenter: Augmenter, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """End to end, with the pdf -1 between them. The last is cut short."""
    inputs = np.zeros((SHARD_STEPS, INPUTS), np.float32)
    pdfs, at = np.full((SHARD_STEPS, STEP_FRAMES), -1), 0
    while at < SHARD_STEPS - 10:
        own, labels = (part[: SHARD_STEPS - at] for part in augmenter.example(random))
        inputs[at : at + len(own)], pdfs[at : at + len(own)] = own, labels
        at += len(own) + PAST_TAPS
    return inputs, pdfs


def _shard(
    parameters: Parameters,
    log_priors: torch.Tensor,
    augmenter: Augmenter,
    targets: Targets,
    bigram: StateBigram | None,
    random: np.random.Generator,
) -> _Shard:
    """The loss over all states is costly, so it is taken on one frame of each step."""
    inputs, pdfs = _examples(augmenter, random)
    is_used, steps = pdfs[:, 0] >= 0, np.arange(len(pdfs))
    classes, parents = targets.classes[pdfs], targets.parents[pdfs]
    bare, bare_numbers = np.unique(targets.parents, return_inverse=True)
    frames = random.integers(STEP_FRAMES, size=len(pdfs))

    embedded = embeddings(parameters, torch.from_numpy(inputs), is_used)
    rows = parameters["states"]
    biases = (parameters["states.biases"] + log_priors).to(rows.dtype)
    scores = torch.addmm(biases, embedded[steps, frames], rows.T)
    bare_scores = torch.addmm(biases[bare], embedded.flatten(0, 1), rows[bare].T)

    # The gradient of cross-entropy is the posterior less the target.
    errors, bare_errors = scores.detach().softmax(1), bare_scores.detach().softmax(1)
    loss = (
        -errors[steps[is_used], classes[steps, frames][is_used]].float().clamp(1e-20).log().mean()
    )
    errors[steps, classes[steps, frames]] -= 1 - _PARENT_SHARE
    errors[steps, parents[steps, frames]] -= _PARENT_SHARE
    bare_errors[np.arange(pdfs.size), bare_numbers[pdfs].ravel()] -= 1
    errors[np.flatnonzero(~is_used)] = 0
    bare_errors[np.flatnonzero(pdfs < 0)] = 0
    bare_errors *= _BARE_WEIGHT / STEP_FRAMES
    outputs, gradients = [scores, bare_scores], [errors, bare_errors]
    if bigram:
        own = parameters["states.biases"][:, None]
        outputs.append(torch.addmm(own, rows, interleaved(embedded.flatten(0, 1)).T))
        labels = np.where(pdfs < 0, -1, classes).ravel()
        gradients.append(
            sequence_errors(outputs[-1].detach(), labels, bigram).mul_(_SEQUENCE_WEIGHT)
        )
    found = torch.autograd.grad(outputs, list(parameters.values()), gradients)
    return _Shard(dict(zip(parameters, found, strict=True)), classes[is_used].ravel(), float(loss))
