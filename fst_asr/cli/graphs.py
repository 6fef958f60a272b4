"""Commands about graphs: compile, inspect, draw, export."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import output_file
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.options import OF_GRAMMAR, CompileOptions
from fst_asr.runtime.collector import stop_collection_in_own_process

if TYPE_CHECKING:
    from fst_asr.graph.stored import Graph

_STAGES = ("G", "L", "LG", "CLG", "HCLG")
_MAX_SHOWN_WORDS = 60


@click.command("compile")
@flags.source
@click.option("-o", "--output", type=flags.OUTPUT, required=True, help="The graph file to write.")
@flags.compile_options
def compile_(source: str, output: Path, compiling: CompileOptions) -> None:
    """Compile a source into a graph file, which other commands accept as SOURCE.

    \b
    Example:
      fst-asr compile order.gram -o order.graph --lexicon drinks.dict
    """
    stop_collection_in_own_process()  # before the imports, which make most of the objects
    from fst_asr.api.recognizer import task_of
    from fst_asr.grammar.calls import is_call

    recognizer = fst_asr.Recognizer(source, **flags.arguments(compiling))
    recognizer.save(output)
    graph = task_of(recognizer).interpreter.engine.graph
    parts = {own.part for own in graph.walk() if own.facts.stages}
    words = len({word for part in parts for word in part.network.words if not is_call(word)})
    sizes = [part.facts.stages[-1] for part in parts]
    states, arcs = sum(size.states for size in sizes), sum(size.arcs for size in sizes)
    log.info("%s: %d words, %d states, %d arcs", output, words, states, arcs)


@click.command()
@flags.source
@flags.compile_options
@flags.format("text", "json", "jsonl")
def inspect(source: str, compiling: CompileOptions, format: str) -> None:
    """Show a graph's language, vocabulary, model, and the size of each stage.

    \b
    Example:
      fst-asr inspect order.gram --format json
    """
    from fst_asr.graph.view.inspection import describe_graph

    graph = _open_spoken(source, compiling)
    report = describe_graph(graph, graph.open_model(compiling.model))
    if format == "text":
        _print_report(report)
    else:
        click.echo(json.dumps(report, ensure_ascii=False, indent=2 if format == "json" else None))


def _open_spoken(source: str, compiling: CompileOptions) -> "Graph":
    """Open a source whose stages are to be shown, which a DTMF grammar does not have."""
    from fst_asr.graph.opening import open_graph

    graph = open_graph(source, compiling)
    if any(own.part.network.dtmf for own in graph.walk()):
        message = "a DTMF grammar has no stages; `parse`, `sample` and `draw` show its rules"
        raise FstAsrError(message, source)
    return graph


def _print_report(report: dict[str, Any]) -> None:
    def some(words: list[str]) -> str:
        return " ".join(words[:_MAX_SHOWN_WORDS]) + (
            " ..." if len(words) > _MAX_SHOWN_WORDS else ""
        )

    model, sentences, branching = report["model"], report["sentences"], report["branching"]
    rows = {
        "source": f"{report['source']} ({report['format']})",
        "grammars": some(report["grammars"]),
        "rules": some(report["rules"]),
        "lists": ", ".join(f"{name} ({count:,})" for name, count in report["lists"].items()),
        "sentences": f"{sentences:,}" if isinstance(sentences, int) else sentences,
        "branching": branching
        and f"{branching['mean']} words on average, {branching['max']} at most",
        "words": f"{report['words']:,}, with {report['pronunciations']:,} pronunciations",
        "vocabulary": some(report["vocabulary"]),
        "n-grams": " / ".join(f"{count:,}" for count in report["ngrams"]),
        "guessed": some(report["guessed"]),
        "model": f"{model['name']} ({model['pdfs_used']:,} of {model['pdfs']:,} pdfs used)",
        "phones": " ".join(model["phones"]),
    }
    for name, value in rows.items():
        if value:
            click.echo(click.wrap_text(value, 100, f"{name:12}", " " * 12))
    for heading, sizes in (("stage", report["stages"]), ("part", report["parts"])):
        width = max([10, *(len(size["name"]) for size in sizes)])
        if sizes:
            click.echo(f"\n{heading:{width}}{'states':>12}{'arcs':>12}{'bytes':>14}{'seconds':>9}")
        for size in sizes:
            numbers = "{states:12,}{arcs:12,}{bytes:14,}{seconds:9.2f}".format(**size)
            click.echo(f"{size['name']:{width}}{numbers}")


@click.command()
@flags.source
@click.option(
    "--stage",
    type=click.Choice(["rule", *_STAGES], case_sensitive=False),
    default="rule",
    show_default=True,
    help="What to draw: the rules, or a stage of the graph. G is the grammar, L the lexicon"
    " tree, CLG adds phonetic context, and HCLG is the full graph.",
)
@click.option("--text", help="Highlight the path of this sentence, as far as it matches.")
@click.option(
    "--max-nodes",
    type=click.IntRange(2, 5000),
    help="The most nodes to draw. [default: 400 for rules, 120 for a stage]",
)
@click.option(
    "--unfold",
    is_flag=True,
    help="Draw the rules inside built-in grammars too, instead of a box for each.",
)
@flags.compile_options
@click.option(
    "--format",
    type=click.Choice(["dot", "svg", "png", "pdf", "html"], case_sensitive=False),
    help="The picture's format. HTML gives an interactive explorer in one file. [default: by"
    " the output's suffix, or dot]",
)
@flags.output
def draw(
    source: str,
    stage: str,
    text: str | None,
    max_nodes: int | None,
    unfold: bool,
    compiling: CompileOptions,
    format: str | None,
    output: Path | None,
) -> None:
    """Draw a grammar's rules, or any stage of its graph.

    \b
    Example:
      fst-asr draw order.gram --text "brew a latte" -o order.svg
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.graph.view.drawing import RULE_NODES, STAGE_NODES, picture, picture_format
    from fst_asr.graph.view.neighbourhoods import View
    from fst_asr.io.storage import atomic_file

    format = picture_format(format, output)
    if stage == "rule":
        grammar = fst_asr.Grammar(source, **flags.arguments(compiling, only=OF_GRAMMAR))
        nodes = max_nodes or RULE_NODES
        drawn = grammar.draw(text=text, format=format, max_nodes=nodes, unfold=unfold)
    else:
        from fst_asr.graph.view.rebuilding import Rebuilt
        from fst_asr.graph.view.stage_views import StageViews

        graph = _open_spoken(source, compiling)
        views = StageViews(Rebuilt(graph, graph.open_model(compiling.model), [stage]), stage)
        view = View(text=text, most_nodes=max_nodes or STAGE_NODES)
        drawn = picture(views, view, format, f"{stage} of {Path(source).name}")
    if (output := output_file(output)) is None:
        sys.stdout.buffer.write(drawn)
    else:
        check_output(output, FileKind.RESULTS)
        with atomic_file(output) as file:
            file.write(drawn)


@click.command()
@flags.source
@click.option(
    "-o",
    "--output",
    type=flags.OUTPUT,
    required=True,
    help="A .fst file for one stage, or a folder.",
)
@click.option(
    "--stage",
    "stages",
    type=click.Choice(_STAGES, case_sensitive=False),
    multiple=True,
    help="A stage to write. [default: G for a file, all stages for a folder]",
)
@flags.compile_options
def export(source: str, output: Path, stages: tuple[str, ...], compiling: CompileOptions) -> None:
    """Write stages of the graph as OpenFst files, with their symbol tables.

    \b
    Example:
      fst-asr export order.gram -o fsts/ && fstinfo fsts/HCLG.fst
    """
    from fst_asr.api.overwriting import FileKind, check_outputs
    from fst_asr.graph.view.exporting import exportable_stages, symbol_files_of, write_fst

    to_file = output.suffix.lower() == ".fst"
    names = list(dict.fromkeys(stages or (["G"] if to_file else _STAGES)))
    if to_file and len(names) > 1:
        raise click.UsageError("a file holds one stage; give -o a folder")
    graph = _open_spoken(source, compiling)
    model = graph.open_model(compiling.model)
    paths = [output] if to_file else [output / f"{name}.fst" for name in names]
    check_outputs([output, *paths], FileKind.FST)
    check_outputs((file for path in paths for file in symbol_files_of(path)), FileKind.RESULTS)
    if not to_file:
        output.mkdir(parents=True, exist_ok=True)
    for stage, path in zip(exportable_stages(graph, model, names), paths, strict=True):
        write_fst(stage, path)
        log.info("wrote %s", path)


COMMANDS = (compile_, inspect, draw, export)
