"""Commands about pronunciations."""

from pathlib import Path

import click

from fst_asr.cli import flags
from fst_asr.cli.output import progress, writer
from fst_asr.errors import Position, log
from fst_asr.graph.options import CompileOptions


@click.group()
def lexicon() -> None:
    """Show, export and learn pronunciations."""


@lexicon.command()
@click.argument("words", metavar="[WORD]...", nargs=-1)
@click.option("--source", metavar="SOURCE", help="Show the words of this grammar or graph.")
@click.option(
    "--guessed", "only_guessed", is_flag=True, help="Only the words that no dictionary has."
)
@flags.compile_options
@flags.output
def show(
    words: tuple[str, ...],
    source: str | None,
    only_guessed: bool,
    compiling: CompileOptions,
    output: Path | None,
) -> None:
    """Print pronunciations as a dictionary that --lexicon reads.

    \b
    Example:
      fst-asr lexicon show frappuccino 3rd
      fst-asr lexicon show --source order.gram --guessed -o drinks.dict
    """
    from fst_asr.grammar import tree
    from fst_asr.grammar.linking import link
    from fst_asr.graph.sources import is_compiled, open_graph, parse_source, with_entries
    from fst_asr.graph.task import grammar_task, task_of
    from fst_asr.lexicon.dictionary import format_entry

    if bool(words) == bool(source):
        raise click.UsageError("give either words or --source")
    if source and is_compiled(source):
        graph = open_graph(source, compiling)
        pronunciations, guessed = graph.pronunciations, set(graph.facts.guessed)
    else:
        if source:
            parsed = parse_source(source, compiling)
            task = task_of(parsed.name, parsed.content, with_entries(compiling))
        else:
            typed = tree.words(" ".join(words), Position("WORD"))
            task = grammar_task(link(tree.single_rule("WORD", "words", "words", typed)), compiling)
        pronunciations, guessed = task.pronunciations, set(task.guessed)
    with writer(output) as write:
        for word, ways in pronunciations.items():
            if word in guessed or not only_guessed:
                note = "  # guessed" if word in guessed else ""
                write("".join(f"{line}{note}\n" for line in format_entry(word, ways)))


@lexicon.command("train-g2p")
@click.argument("dictionary", type=flags.PATH)
@click.option(
    "-o", "--output", type=flags.PATH, required=True, help="The model file to write, for --g2p."
)
def train_g2p(dictionary: Path, output: Path) -> None:
    """Learn from any dictionary to guess the pronunciations that it lacks.

    \b
    Example:
      fst-asr lexicon train-g2p german.dict -o german.g2p
    """
    from fst_asr.lexicon.dictionary import Dictionary
    from fst_asr.lm import graphones

    known = Dictionary(dictionary)
    entries = [(word, way.phones) for word in known for way in known.pronunciations(word)]
    graphones.train_g2p(entries).save(output)
    log.info("%s: learnt from %d pronunciations", output, len(entries))


@lexicon.command()
@click.argument("inputs", metavar="DATA...", nargs=-1, required=True, type=flags.PATH)
@click.option(
    "--source",
    metavar="SOURCE",
    help="Add pronunciations to this grammar's words too; its rules are their parts of speech.",
)
@click.option(
    "--level",
    type=click.Choice(["state", "phone"]),
    default="state",
    show_default=True,
    help="What confusions are made of.",
)
@click.option(
    "--pos/--no-pos",
    default=True,
    help="Keep a confusion to the parts of speech that it was seen in. [default: on]",
)
@flags.compile_options
@flags.output
def learn(
    inputs: tuple[Path, ...],
    source: str | None,
    level: str,
    pos: bool,
    compiling: CompileOptions,
    output: Path | None,
) -> None:
    """Learn pronunciations from how a model mishears transcribed recordings.

    \b
    Example:
      fst-asr lexicon learn enrolment/ --source order.gram -o learnt.dict
    """
    from fst_asr.graph.sources import open_graph
    from fst_asr.io.datadir import find_utterances
    from fst_asr.recognizer.alignment import Aligner
    from fst_asr.training.confusions import Learner
    from fst_asr.training.enrolment import enrol

    aligner, utterances = Aligner(compiling), find_utterances(inputs)
    graph = open_graph(source, compiling) if source else None
    with progress("aligning", len(utterances)) as tick:
        learner = Learner(enrol(aligner, utterances, tick), aligner.lexicon, graph)
    with writer(output) as write:
        write(learner.dictionary(level, pos))


COMMANDS = (lexicon,)
