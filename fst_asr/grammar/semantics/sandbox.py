"""QuickJS, which has no way to reach files, the network or the process. Each run gets a new one."""

import contextlib
import functools
import json
import time
from pathlib import Path
from typing import Any

import quickjs

MAX_SECONDS, MAX_BYTES = 0.5, 32 << 20
_FULL_SHARE = 0.98  # the two clocks start a little apart
_MAX_PROCESS_SECONDS = 256.0  # of all threads together, which is enough for 500 busy ones
_TOO_SLOW = f"it ran for over {MAX_SECONDS} s"
_MAX_STACK_BYTES = 96 << 10  # less than the smallest stack that a thread may have


class ScriptError(Exception):
    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


def run_steps(steps: list[list[Any]]) -> str:
    """Return what sisr.js makes of the steps of one sentence."""
    return _evaluate(f"{_runtime()}({json.dumps(steps)})")


def syntax_errors(scripts: list[str]) -> list[str | None]:
    """Of each script, which is not run."""
    tried = "code => { try { new Function(code); return null } catch (e) { return String(e) } }"
    found: list[str | None] = []
    for first in range(0, len(scripts), 500):
        code = f"JSON.stringify({json.dumps(scripts[first : first + 500])}.map({tried}))"
        try:
            found += json.loads(_evaluate(code))
        except ScriptError as error:
            found += [str(error)] * len(scripts[first : first + 500])
    return found


@functools.cache
def standard_names() -> frozenset[str]:
    """ECMAScript's own globals."""
    return frozenset(_evaluate("Object.getOwnPropertyNames(globalThis).join()").split(","))


def _evaluate(code: str) -> str:
    """Run code for at most `MAX_SECONDS` of this thread's own processor time.

    QuickJS's limit counts the time of all the process's threads. So a run that it stops too soon
    is made again with twice the limit, which is safe because a script can change nothing outside.
    """
    limit = MAX_SECONDS
    while True:
        context, started = _context(limit), time.thread_time()
        try:
            answer, cause = str(context.eval(code)), None
        except (quickjs.JSException, MemoryError, UnicodeError, TypeError) as error:
            answer, cause = "", _cause(error)
        if time.thread_time() - started >= _FULL_SHARE * MAX_SECONDS:
            raise ScriptError(_TOO_SLOW, _last_step(context))
        if cause is None:
            return answer
        if cause != _TOO_SLOW or limit >= _MAX_PROCESS_SECONDS:
            raise ScriptError(cause, _last_step(context))
        limit *= 2


def _last_step(context: Any) -> int | None:
    context.set_memory_limit(2 * MAX_BYTES)
    with contextlib.suppress(quickjs.JSException, TypeError):
        if isinstance(step := context.eval("globalThis.__step"), int):
            return step
    return None


def _context(seconds: float) -> Any:
    context = quickjs.Context()
    context.eval(
        "delete globalThis.Atomics; delete globalThis.SharedArrayBuffer"
    )  # which can sleep
    context.set_time_limit(seconds)
    context.set_memory_limit(MAX_BYTES)
    context.set_max_stack_size(_MAX_STACK_BYTES)
    return context


@functools.cache
def _runtime() -> str:
    """Return the function that sisr.js consists of, as an expression."""
    return f"({Path(__file__).with_name('sisr.js').read_text('utf-8').rstrip().removesuffix(';')})"


def _cause(error: Exception) -> str:
    first = str(error).partition("\n")[0][:200]
    if first == "InternalError: interrupted":
        return _TOO_SLOW
    if first in ("", "null") or "out of memory" in first or "Failed obtaining" in first:
        return f"it took over {MAX_BYTES >> 20} MB"
    return first
