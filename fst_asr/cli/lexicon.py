"""Commands about pronunciations."""

from pathlib import Path

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import output_file, print_unless_written, reported_progress, writer
from fst_asr.errors import Position, log
from fst_asr.graph.options import OF_LEXICON, CompileOptions


@click.group()
def lexicon() -> None:
    """Show, export and learn pronunciations, and choose words to record."""


@lexicon.command()
@click.argument("words", metavar="[WORD]...", nargs=-1)
@click.option("--source", metavar="SOURCE", help="Show the words of this grammar or graph.")
@click.option(
    "--guessed", "only_guessed", is_flag=True, help="Show only the words that no dictionary has."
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

    If -o names one of the --lexicon files, the words that this file lacks are added to it.

    \b
    Example:
      fst-asr lexicon show frappuccino 3rd
      fst-asr lexicon show --source order.gram --guessed -o drinks.dict
    """
    from fst_asr.api.overwriting import dictionary_to_extend
    from fst_asr.grammar import tree
    from fst_asr.grammar.linking import link
    from fst_asr.graph.dictation_task import task_of
    from fst_asr.graph.opening import open_graph
    from fst_asr.graph.sources import is_compiled, parse_source, with_entries
    from fst_asr.graph.task import grammar_task
    from fst_asr.lexicon.dictionary import format_entry

    if bool(words) == bool(source):
        raise click.UsageError("give either words or --source")
    if source and is_compiled(source):
        graph = open_graph(source, compiling)
        pronunciations, guessed = graph.pronunciations, set(graph.guessed)
    else:
        if source:
            parsed = parse_source(source, compiling)
            task = task_of(parsed.name, parsed.content, with_entries(compiling))
        else:
            typed = tree.words(" ".join(words), Position("WORD"))
            task = grammar_task(link(tree.single_rule("WORD", "words", "words", typed)), compiling)
        pronunciations, guessed = task.pronunciations, set(task.guessed)
    updated = dictionary_to_extend(output_file(output), compiling.lexicons)
    text = "".join(
        f"{line}{'  # guessed' * (word in guessed)}\n"
        for word, ways in pronunciations.items()
        if (word in guessed or not only_guessed) and word not in (updated or ())
        for line in format_entry(word, ways)
    )
    with writer(output) as write:
        write(text if updated is None else updated.extended_text(text))


@lexicon.command("train-g2p")
@click.argument("dictionary", type=flags.PATH)
@click.option(
    "-o", "--output", type=flags.OUTPUT, required=True, help="The model file to write, for --g2p."
)
def train_g2p(dictionary: Path, output: Path) -> None:
    """Train a grapheme-to-phoneme model on a dictionary, to guess other words' pronunciations.

    \b
    Example:
      fst-asr lexicon train-g2p german.dict -o german.g2p
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.lexicon.dictionary import Dictionary
    from fst_asr.lm import graphones

    check_output(output, FileKind.G2P_MODEL)
    known = Dictionary(dictionary)
    entries = [(word, way.phones) for word in known for way in known.pronunciations(word)]
    graphones.train_g2p(entries).save(output)
    log.info("%s: learnt from %d pronunciations", output, len(entries))


@lexicon.command()
@click.argument("inputs", metavar="DATA...", nargs=-1, required=True, type=flags.PATH)
@click.option(
    "--source",
    metavar="SOURCE",
    help="Also add pronunciations to the words of this grammar. A word's rule counts as its"
    " part of speech.",
)
@click.option(
    "--level",
    type=click.Choice(["state", "phone"]),
    default="state",
    show_default=True,
    help="Learn confusions between sequences of HMM states, or of phones.",
)
@click.option(
    "--pos/--no-pos",
    default=True,
    help="Apply a confusion that was seen in only one or two parts of speech to those alone."
    " [default: on]",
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
    """Learn pronunciations from a model's recognition errors on transcribed recordings.

    If -o names one of the --lexicon files, the new pronunciations are added to that file.

    \b
    Example:
      fst-asr lexicon learn enrolment/ --source order.gram -o learnt.dict
    """
    recognizer = fst_asr.Recognizer(source, **flags.arguments(compiling)) if source else None
    with reported_progress("aligning") as progress:
        text = fst_asr.learn_pronunciations(
            inputs,
            output_file(output),
            source=recognizer,
            level=level,
            pos=pos,
            progress=progress,
            **flags.arguments(compiling, only=OF_LEXICON),
        )
    print_unless_written(output, text)


@lexicon.command()
@click.argument("text", type=flags.PATH)
@click.option(
    "-n",
    "--count",
    type=click.IntRange(1),
    help="How many lines to choose. Once all states are covered, further lines cover them"
    " again. [default: enough to cover each HMM state]",
)
@click.option(
    "--units",
    type=click.Choice(["demisyllable", "mandarin"]),
    help="Cover these units, for a model that has not been trained yet. [default: the units of"
    " --model]",
)
@flags.lexicon_options
@flags.output
def balance(
    text: Path, count: int | None, units: str | None, compiling: CompileOptions, output: Path | None
) -> None:
    """Choose from TEXT a phonetically balanced set of words or sentences to record.

    TEXT has one candidate a line. The lines that add the most HMM states come first.

    \b
    Example:
      fst-asr lexicon balance words.txt --units demisyllable -o prompts.txt
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.graph.lexicons import lexicon_of, open_lexicon
    from fst_asr.lexicon.dictionary import Dictionary
    from fst_asr.training.balancing import balanced_lines
    from fst_asr.training.recipes import untrained_model

    if units and compiling.model:
        raise click.UsageError("give either --units or --model")
    known = (
        lexicon_of(untrained_model(units), [*map(Dictionary, compiling.lexicons)], compiling.g2p)
        if units
        else open_lexicon(compiling)
    )
    check_output(output_file(output), FileKind.RESULTS)
    chosen = balanced_lines(text, known, count)
    with writer(output) as write:
        write("".join(f"{line}\n" for line in chosen))


COMMANDS = (lexicon,)
