"""The commands that count errors: score, evaluate."""

import dataclasses
import json
from pathlib import Path

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import PARTLY_DONE, reported_progress
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions


@click.command()
@click.argument("reference", type=flags.PATH)
@click.argument("hypotheses", type=flags.PATH)
@click.option(
    "--unit",
    type=click.Choice(["word", "character"]),
    default="word",
    show_default=True,
    help="The unit in which errors are counted.",
)
@flags.format("text", "json", "jsonl")
def score(reference: Path, hypotheses: Path, unit: str, format: str) -> None:
    """Count word or character errors, and the utterances whose slots are right.

    REFERENCE and HYPOTHESES may each be in any format that `decode` writes, or a data directory.

    \b
    Example:
      fst-asr score data/text results.jsonl
    """
    total = fst_asr.score(reference, hypotheses, unit=unit)
    if format != "text":
        record = {
            "unit": unit,
            "error_percent": round(total.error_percent, 2),
            **dataclasses.asdict(total),
        }
        click.echo(json.dumps(record, indent=2 if format == "json" else None))
        return
    if total.sentences:
        kinds = f"{total.substitutions} substitutions, {total.deletions} deletions, {total.insertions} insertions"
        click.echo(
            f"{unit[0].upper()}ER {total.error_percent:.2f}% ({total.errors} errors in {total.units} {unit}s: {kinds})"
        )
        wrong, count = total.wrong_sentences, total.sentences
        click.echo(f"SER {100 * wrong / count:.2f}% ({wrong} of {count} utterances)")
    if total.slot_sentences:
        click.echo(
            f"slots right {total.right_slots_percent:.2f}% ({total.right_slots} of {total.slot_sentences} utterances)"
        )


@click.command()
@flags.source
@click.argument("inputs", metavar="DATA...", nargs=-1, required=True, type=flags.PATH)
@flags.compile_options
@flags.decode_options
@click.option(
    "-o", "--output", type=flags.OUTPUT, help="Write an HTML report of the failures to this file."
)
@click.option(
    "--calibrate",
    metavar="MODEL",
    type=flags.OUTPUT,
    help="Write a model to this file whose confidence is calibrated on these recordings.",
)
@click.option(
    "--check",
    is_flag=True,
    help="List the recordings that fail, and exit with status 1 if there are any.",
)
@flags.format("text", "json")
@flags.jobs
def evaluate(
    source: str,
    inputs: tuple[Path, ...],
    compiling: CompileOptions,
    decoding: DecodeOptions,
    output: Path | None,
    calibrate: Path | None,
    check: bool,
    format: str,
    jobs: int,
) -> None:
    """Try a grammar on your own recordings, and find the threshold that suits them.

    DATA has transcripts as for `train`, or a slots.jsonl. A recording is expected to be rejected
    if its transcript is empty or outside the grammar, or if its folder has no transcripts.

    \b
    Example:
      fst-asr evaluate lights.gram commands/ noises/ -o report.html
    """
    recognizer = fst_asr.Recognizer(source, **flags.arguments(compiling, decoding))
    with reported_progress("decoding") as progress:
        found = fst_asr.evaluate(
            recognizer, inputs, output, calibrate=calibrate, jobs=jobs, progress=progress
        )
    if format == "json":
        click.echo(json.dumps(dataclasses.asdict(found), indent=2))
    else:
        click.echo(
            f"in the grammar: {found.right} right, {found.wrong} wrong, {found.missed} missed"
        )
        click.echo(
            f"outside it: {found.falsely_accepted} falsely accepted, {found.rightly_rejected} rejected"
        )
        click.echo(
            f"recommended threshold: {found.recommended_threshold:g} (now {found.threshold:g})"
        )
        for id in found.failures if check else ():
            click.echo(f"failed: {id}")
    raise click.exceptions.Exit(PARTLY_DONE if found.skipped or (check and found.failures) else 0)


COMMANDS = (score, evaluate)
