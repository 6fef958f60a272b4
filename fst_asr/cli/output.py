"""Where results, messages and progress go."""

import contextlib
import dataclasses
import hashlib
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TypeVar

import click

from fst_asr.errors import FstAsrError, log
from fst_asr.io.ids import id_as_file_name

if TYPE_CHECKING:
    from fst_asr.api.overwriting import FileKind
    from fst_asr.batch.writing import Transcript
    from fst_asr.io.datadir import Utterance
    from fst_asr.runtime.workers import Workers

PARTLY_DONE, NOTHING_DONE = 1, 2
CAUTIONS = {
    "clipped": "the audio is clipped; turn the microphone's gain down, or if it is raw, check its --encoding",
    "quiet": "the audio is very quiet; turn the microphone's gain up",
    "several_utterances": "it seems to hold several utterances; --segment finds each",
    "untranscribed_speech": "speech that the transcript does not cover was skipped",
}
_ONE_FILE_EACH = {"srt": "srt", "vtt": "vtt", "textgrid": "TextGrid"}
_PROGRESS_SECONDS = 10.0  # between lines, where there is no terminal for a bar

Product = TypeVar("Product")


class Messages(logging.Handler):
    """Prints each message as one line on standard error, and counts the warnings."""

    warnings = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings += record.levelno == logging.WARNING
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        print(prefix + " ".join(record.getMessage().splitlines()), file=sys.stderr, flush=True)


def output_file(path: Path | None) -> Path | None:
    """Return the file that -o names, or None for standard output."""
    return None if str(path) == "-" else path


@contextlib.contextmanager
def writer(path: Path | None) -> Iterator[Callable[[str], object]]:
    """Write to standard output as text comes, or to a file that appears only when it is whole.

    The caller has asked `check_output`, before its work began.
    """
    if (path := output_file(path)) is None:
        yield lambda text: print(text, end="", flush=True)
        return
    from fst_asr.io.storage import atomic_file

    with atomic_file(path) as file:
        yield lambda text: file.write(text.encode(errors="backslashreplace"))


def print_unless_written(output: Path | None, text: str) -> None:
    """Print what a public function has returned, unless -o had it write that to a file."""
    if output_file(output) is None:
        print(text, end="", flush=True)


@contextlib.contextmanager
def progress(
    label: str, total: int, results_on_stdout: bool = False
) -> Iterator[Callable[[], object]]:
    """Yields what to call after each step. Results that scroll by are progress enough."""
    if total < 2 or (results_on_stdout and sys.stdout.isatty()):
        yield lambda: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)
    else:
        done, said = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, said
            done += 1
            if time.monotonic() - said >= _PROGRESS_SECONDS:
                said = time.monotonic()
                log.info("%s: %d of %d", label, done, total)

        yield advance


@contextlib.contextmanager
def reported_progress(label: str) -> Iterator[Callable[[int, int], object]]:
    """`progress` for a library call, which says how far it is of how many."""
    with contextlib.ExitStack() as stack:
        ticks: list[Callable[[], object]] = []

        def report(done: int, total: int) -> None:
            if not ticks:
                ticks.append(stack.enter_context(progress(label, total)))
            ticks[0]()
            if done == total:
                stack.close()

        yield report


def prepare_folder(
    folder: Path, utterances: Sequence["Utterance"], suffix: str, kind: "FileKind"
) -> None:
    """Make a folder for a file per utterance, once it is sure that none would destroy anything."""
    from fst_asr.api.overwriting import check_outputs

    if folder.is_file():
        raise FstAsrError("is a file, and this output needs a folder; give another name", folder)
    check_outputs((folder / id_as_file_name(one.id, suffix) for one in utterances), kind)
    folder.mkdir(parents=True, exist_ok=True)


def write_batch(
    label: str,
    utterances: Sequence["Utterance"],
    work: Callable[["Utterance"], Product],
    render: Callable[["Utterance", Product | FstAsrError], str],
    workers: "Workers",
    output: Path | None,
    run: Callable[[], object] = tuple,
    resume: bool = False,
) -> NoReturn:
    """Run a batch, write it, and exit. A file appears when all is done, unless all has failed.

    `run` gives whatever else than the inputs must be the same for the batch to be resumed.
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.batch.journal import open_journal
    from fst_asr.io.batching import run_batch
    from fst_asr.io.input_files import stamp

    check_output(output := output_file(output), FileKind.RESULTS)
    with contextlib.ExitStack() as stack:
        journal, partly = None, False  # partly: a script has failed
        if output and (output.is_file() or not output.exists()):
            inputs = [(dataclasses.replace(u, problem=None), stamp(u.path)) for u in utterances]
            key = hashlib.sha256(ascii((run(), inputs)).encode())
            journal = stack.enter_context(open_journal(output, key.hexdigest(), resume))
        elif resume:
            raise FstAsrError("--resume needs the results to go into one file, given with -o")
        write = None if journal else stack.enter_context(writer(output))
        rest, failures = (
            (utterances[journal.done :], journal.failures) if journal else (utterances, 0)
        )
        with progress(label, len(rest), output is None) as advance:
            for utterance, product in run_batch(work, rest, workers):
                if isinstance(product, FstAsrError):
                    failures += 1
                    log.error("%s", product)
                partly |= any(result.error for result in getattr(product, "results", ()))
                text = render(utterance, product)
                if journal:
                    journal.add(text, isinstance(product, FstAsrError))
                elif write:
                    write(text)
                advance()
        if journal and failures < len(utterances):
            with writer(output) as write:
                for text, _ in journal.entries():
                    write(text)
    raise click.exceptions.Exit(
        NOTHING_DONE if failures == len(utterances) else min(failures + partly, PARTLY_DONE)
    )


def write_transcripts(
    label: str,
    utterances: Sequence["Utterance"],
    work: Callable[["Utterance"], "Transcript"],
    format: str,
    output: Path | None,
    workers: "Workers",
    level: str = "word",
    run: Callable[[], object] = tuple,
    resume: bool = False,
    by_recording: bool = False,
) -> NoReturn:
    """`write_batch` in any format of transcripts."""
    from fst_asr.api.overwriting import FileKind
    from fst_asr.batch.writing import Transcript, write_transcript
    from fst_asr.decoding.result import Result

    if by_recording and format != "ctm":
        raise click.UsageError("--recording-times needs --format ctm")
    folder = None
    if format in _ONE_FILE_EACH and (len(utterances) > 1 or (output and output.is_dir())):
        if output is None:
            raise FstAsrError(f"{format} has one recording a file; name a folder with -o")
        prepare_folder(folder := output, utterances, _ONE_FILE_EACH[format], FileKind.RESULTS)

    def render(utterance: "Utterance", product: Transcript | FstAsrError) -> str:
        if isinstance(product, FstAsrError):
            if format in _ONE_FILE_EACH or (format != "jsonl" and len(utterances) == 1):
                return ""
            product = Transcript(
                utterance.id,
                [Result(id=utterance.id, status="error", reason="unreadable", error=str(product))],
            )
        for caution in dict.fromkeys(c for result in product.results for c in result.warnings):
            log.warning("%s: %s", utterance.id, CAUTIONS[caution])
        for result in product.results:
            if result.reason == "script_failed":
                log.error("%s: %s", result.id, result.error)
        if by_recording and utterance.recording:
            name, channel = utterance.recording
            product = product._replace(id=name, channel=channel, offset=utterance.start_seconds)
        text = write_transcript(product, format, level)
        if folder is None:
            return text
        with writer(folder / id_as_file_name(utterance.id, _ONE_FILE_EACH[format])) as write:
            write(text)
        return ""

    write_batch(
        label,
        utterances,
        work,
        render,
        workers,
        None if folder else output,
        lambda: (run(), format, by_recording),
        resume,
    )
