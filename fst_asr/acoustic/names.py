"""The names of the built-in models, and when the user is told of another."""

import contextlib
import contextvars
import functools
from collections.abc import Iterator

from fst_asr.errors import log

DEFAULT_MODEL = "builtin:en-us"
LARGE_MODEL = "builtin:en-us-large"
GAUSSIAN_MODEL = "builtin:en-us-gmm"
BUILTIN_MODELS = DEFAULT_MODEL, LARGE_MODEL, GAUSSIAN_MODEL

_TELEPHONE_RATE = 8000
_suggests = contextvars.ContextVar("suggests", default=True)


def suggest_large_model(name: str, sample_rate: int) -> None:
    """Tell the user of the large model, once in a process, if the default gets telephone audio."""
    if name == DEFAULT_MODEL and sample_rate <= _TELEPHONE_RATE and _suggests.get():
        _log_suggestion()


@contextlib.contextmanager
def without_suggestions() -> Iterator[None]:
    """Suggest no model in this thread meanwhile, since the audio is not the user's."""
    token = _suggests.set(False)
    try:
        yield
    finally:
        _suggests.reset(token)


@functools.cache
def _log_suggestion() -> None:
    log.info(
        "this is telephone audio, on which --model %s makes far fewer errors; it downloads 1 GB once",
        LARGE_MODEL,
    )
