"""Commands about sentences: parse, sample, check."""

import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import PARTLY_DONE, output_file, writer
from fst_asr.errors import FstAsrError, listing, log
from fst_asr.graph.options import OF_CHECK, OF_GRAMMAR, CompileOptions

_MAX_SHOWN_WORDS = 30
_DEFAULT_SAMPLES = 10
_MEANING = ("text", "rule", "tags", "slots")


def _grammar(source: str, compiling: CompileOptions) -> "fst_asr.Grammar":
    return fst_asr.Grammar(source, **flags.arguments(compiling, only=OF_GRAMMAR))


def _fields(found: "fst_asr.Result", *names: str) -> dict[str, Any]:
    """Return the named fields of a result as plain data for JSON."""
    fields = {name: getattr(found, name) for name in names}
    if "alternatives" in fields:
        fields["alternatives"] = [dataclasses.asdict(other) for other in found.alternatives]
    return fields


@click.command()
@flags.source
@click.argument("text", nargs=-1, required=True)
@flags.grammar_options
@flags.format("text", "jsonl")
def parse(source: str, text: tuple[str, ...], compiling: CompileOptions, format: str) -> None:
    """Match a text against a grammar, and show its tags and slots or the nearest sentences.

    \b
    Example:
      fst-asr parse builtin:numbers "twenty five"
    """
    from fst_asr.batch.writing import json_line
    from fst_asr.grammar.parsing import Mismatch

    grammar = _grammar(source, compiling)
    found = grammar.parse(" ".join(text))
    is_mismatch = found.status == "rejected" and not found.reason
    nearest = grammar.nearest(found.text) if is_mismatch else []
    if found.error:
        log.error("%s: %s", source, found.error)
    if format == "jsonl":
        why: tuple[str, ...] = {
            "ok": ("tree",),
            "rejected": ("matched", "expected"),
            "error": ("reason", "error"),
        }.get(found.status, ())
        if found.reason == "ambiguous":
            why += ("reason", "alternatives")
        elif found.reason == "disallowed":
            why += ("reason",)
        fields = _fields(found, "status", *_MEANING, *why)
        click.echo(json_line(fields | ({"nearest": nearest} if is_mismatch else {})), nl=False)
    elif found.reason == "ambiguous":
        click.echo(f"ambiguous: {found.text}\nrule: {found.rule}")
        for slots in (found.slots, *(other.slots for other in found.alternatives)):
            click.echo(f"slots: {json.dumps(slots, ensure_ascii=False)}")
    elif found.reason == "disallowed":
        click.echo(f"disallowed: {found.text}\nrule: {found.rule}")
    elif found.status == "ok":
        click.echo(f"{found.text}\nrule: {found.rule}")
        for name in ("tags", "slots"):
            click.echo(f"{name}: {json.dumps(getattr(found, name), ensure_ascii=False)}")
    elif found.status == "rejected":
        problem = Mismatch(found.matched.split(), found.rest.split(), found.expected)
        expected = listing(found.expected, _MAX_SHOWN_WORDS)
        click.echo(f"no match: {problem}\nwhat could follow: {expected or 'nothing'}")
        for sentence in nearest:
            click.echo(f"nearest: {sentence}")
    if found.status != "ok":
        raise click.exceptions.Exit(PARTLY_DONE)


@click.command()
@flags.source
@click.option(
    "-n",
    "--count",
    type=click.IntRange(0),
    help=f"How many sentences to print. [default: {_DEFAULT_SAMPLES}, or no limit with --all]",
)
@click.option(
    "--all",
    "every",
    is_flag=True,
    help="Print each sentence once, shortest first, instead of random sentences.",
)
@click.option("--seed", type=int, help="The random seed, for repeatable output.")
@flags.grammar_options
@flags.format("text", "jsonl")
@flags.output
def sample(
    source: str,
    count: int | None,
    every: bool,
    seed: int | None,
    compiling: CompileOptions,
    format: str,
    output: Path | None,
) -> None:
    """Print sentences of a grammar, at random by their weights or all of them.

    \b
    Example:
      fst-asr sample builtin:dates -n 5 --seed 1
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.batch.writing import json_line

    grammar = _grammar(source, compiling)
    sentences = grammar.sentences(at_random=not every, seed=seed)
    check_output(output_file(output), FileKind.RESULTS)
    if count is None and every and grammar.count() is None:
        raise FstAsrError("the grammar has no end of sentences; say how many with -n", source)
    with writer(output) as write:
        for sentence in itertools.islice(
            sentences, _DEFAULT_SAMPLES if count is None and not every else count
        ):
            if format == "jsonl":
                found = grammar.parse(sentence)
                names = (*_MEANING, "alternatives") if found.alternatives else _MEANING
                write(json_line(_fields(found, *names)))
            else:
                write(f"{sentence}\n")


@click.command()
@flags.source
@flags.compile_options
@flags.format("text", "jsonl")
def check(source: str, compiling: CompileOptions, format: str) -> None:
    """Look for unused rules, guessed words and sentences that sound alike.

    \b
    Example:
      fst-asr check order.gram
    """
    from fst_asr.batch.writing import json_line

    grammar = _grammar(source, compiling)
    faults = grammar.check(**flags.arguments(compiling, only=OF_CHECK))
    for fault in faults:
        click.echo(json_line(fault) if format == "jsonl" else f"{fault}\n", nl=False)
    if faults:
        raise click.exceptions.Exit(PARTLY_DONE)
    if warnings := click.get_current_context().obj.warnings:
        log.info(
            "%s: it can be used, but see the %s above", source, "warning" + "s" * (warnings > 1)
        )
    else:
        log.info("%s: no faults found", source)


COMMANDS = (parse, sample, check)
