"""QuickJS, which has no way to reach files, the network or the process. Each run gets a new one."""

import contextlib
import functools
import json
from pathlib import Path
from typing import Any

import quickjs

MAX_SECONDS, MAX_BYTES = 0.5, 32 << 20
_MAX_STACK_BYTES = 96 << 10  # less than the smallest stack that a thread may have


class ScriptError(Exception):
    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


def run_steps(steps: list[list[Any]]) -> str:
    """What sisr.js makes of them."""
    context = _context()
    try:
        return str(context.eval(f"{_runtime()}({json.dumps(steps)})"))
    except (quickjs.JSException, MemoryError, UnicodeError, TypeError) as error:
        context.set_memory_limit(2 * MAX_BYTES)
        step = None
        with contextlib.suppress(quickjs.JSException, TypeError):
            step = context.eval("globalThis.__step")
        raise ScriptError(_cause(error), step if isinstance(step, int) else None) from None


def syntax_errors(scripts: list[str]) -> list[str | None]:
    """Of each script, which is not run."""
    tried = "code => { try { new Function(code); return null } catch (e) { return String(e) } }"
    found: list[str | None] = []
    for first in range(0, len(scripts), 500):
        code = f"JSON.stringify({json.dumps(scripts[first : first + 500])}.map({tried}))"
        try:
            found += json.loads(_context().eval(code))
        except (quickjs.JSException, MemoryError) as error:
            found += [_cause(error)] * len(scripts[first : first + 500])
    return found


@functools.cache
def standard_names() -> frozenset[str]:
    """ECMAScript's own globals."""
    return frozenset(_context().eval("Object.getOwnPropertyNames(globalThis).join()").split(","))


def _context() -> Any:
    context = quickjs.Context()
    context.eval(
        "delete globalThis.Atomics; delete globalThis.SharedArrayBuffer"
    )  # which can sleep
    context.set_time_limit(MAX_SECONDS)
    context.set_memory_limit(MAX_BYTES)
    context.set_max_stack_size(_MAX_STACK_BYTES)
    return context


@functools.cache
def _runtime() -> str:
    return Path(__file__).with_name("sisr.js").read_text("utf-8")


def _cause(error: Exception) -> str:
    first = str(error).partition("\n")[0][:200]
    if "interrupted" in first:
        return f"it ran for over {MAX_SECONDS} s"
    if first in ("", "null") or "out of memory" in first or "Failed obtaining" in first:
        return f"it took over {MAX_BYTES >> 20} MB"
    return first
