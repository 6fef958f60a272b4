"""Working through many utterances: in order, on several threads, past the ones that fail."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from fst_asr.datadir import Utterance
from fst_asr.errors import FstAsrError

Product = TypeVar("Product")


def run_batch(
    work: Callable[[Utterance], Product], utterances: Sequence[Utterance], jobs: int = 1
) -> Iterator[tuple[Utterance, Product | FstAsrError]]:
    """Each utterance with what `work` made of it, or with the error that it raised."""

    def attempt(utterance: Utterance) -> tuple[Utterance, Product | FstAsrError]:
        try:
            return utterance, utterance.problem or work(utterance)
        except FstAsrError as error:
            return utterance, error

    if jobs == 1:
        yield from map(attempt, utterances)
        return
    pool = ThreadPoolExecutor(jobs)
    running: deque[Future[tuple[Utterance, Product | FstAsrError]]] = deque()
    try:
        for utterance in utterances:
            running.append(pool.submit(attempt, utterance))
            if len(running) > 8 * jobs:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
