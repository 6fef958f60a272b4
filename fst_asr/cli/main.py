"""The `fst-asr` command. Commands import the library when they run, so that `--help` is quick."""

import io
import logging
import os
import sys
from typing import Any

import click

from fst_asr.cli import (
    decoding,
    evaluation,
    grammars,
    graphs,
    lexicon,
    lm,
    models,
    serving,
    training,
    workbench,
)
from fst_asr.cli.output import NOTHING_DONE, Messages
from fst_asr.errors import FstAsrError, describe, log
from fst_asr.io.input_files import recording_inputs
from fst_asr.runtime.collector import skip_collection_at_exit
from fst_asr.runtime.interrupts import own_process
from fst_asr.runtime.version import VERSION

_INTERRUPTED, _PIPE_CLOSED = 130, 141


class _Program(click.Group):
    """Turns every failure into one line and an exit status. `--debug` may stand anywhere."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        end = arguments.index("--") if "--" in arguments else len(arguments)
        flags = [argument for argument in arguments[:end] if argument != "--debug"]
        return super().parse_args(
            context, ["--debug"] * (len(flags) < end) + flags + arguments[end:]
        )

    def invoke(self, context: click.Context) -> Any:
        handler = context.obj = Messages()
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with recording_inputs():
                return super().invoke(context)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            context.exit(_PIPE_CLOSED)
        except (Exception, KeyboardInterrupt) as error:
            if context.params["debug"]:
                raise
            if isinstance(error, KeyboardInterrupt):
                context.exit(_INTERRUPTED)
            log.error("%s", _explain(error))
            context.exit(NOTHING_DONE)
        finally:
            log.removeHandler(handler)


def _explain(error: Exception) -> str:
    if isinstance(error, FstAsrError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'fst-asr'}: {describe(error)}"
    if isinstance(error, MemoryError):
        return "fst-asr: out of memory"
    return f"fst-asr: internal error ({error!r}); --debug shows where"


@click.group(
    cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(VERSION, prog_name="fst-asr")
@click.option("--debug", is_flag=True, help="Show a traceback on errors.")
def program(debug: bool) -> None:
    """Offline speech recognition with grammars.

    \b
    Example:
      fst-asr decode builtin:digits recording.wav
    """


_MODULES = decoding, grammars, graphs, lexicon, lm, models, evaluation, serving, training, workbench
for module in _MODULES:
    for command in module.COMMANDS:
        program.add_command(command)


def main() -> None:
    # Nothing here gains from threads inside BLAS, and starting them takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # on Windows a pipe is not UTF-8 by itself
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    own_process()
    skip_collection_at_exit()
    program(prog_name="fst-asr")
