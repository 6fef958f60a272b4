"""The library's errors and warnings, as notes at their lines in the editor."""

import contextlib
import contextvars
import logging
import os
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from fst_asr.errors import log

Severity = Literal["error", "warning", "info"]

_PLACE = re.compile(r"((?:[A-Za-z]:)?[/\\].*?)(?::(\d+))?(?::(\d+))?: ")  # paths are absolute here
_CAUGHT: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("caught", default=None)


class Note(NamedTuple):
    """A message with its place. Lines and columns count from 1, and 0 means unknown."""

    severity: Severity
    file: str
    line: int
    column: int
    message: str

    @classmethod
    def of(cls, severity: Severity, text: str) -> "Note":
        """Read a message that may begin with `file:line:column:`."""
        if not (found := _PLACE.match(text)):
            return cls(severity, "", 0, 0, text)
        line, column = (int(own or 0) for own in found.groups()[1:])
        return cls(severity, os.path.abspath(found[1]), line, column, text[found.end() :])


@contextlib.contextmanager
def catching_warnings() -> Iterator[list[str]]:
    """Yield a list that gets this thread's warnings. None of its messages reaches the terminal."""
    log.addFilter(_is_not_caught)
    token = _CAUGHT.set(warnings := list[str]())
    try:
        yield warnings
    finally:
        _CAUGHT.reset(token)


def _is_not_caught(record: logging.LogRecord) -> bool:
    if (caught := _CAUGHT.get()) is not None and record.levelno >= logging.WARNING:
        caught.append(record.getMessage())
    return caught is None
