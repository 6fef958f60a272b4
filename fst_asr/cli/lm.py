"""Commands about n-gram language models."""

import json
from pathlib import Path
from typing import Any

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import output_file, print_unless_written, writer
from fst_asr.errors import log

_UNITS = click.Choice(["word", "character", "syllable"])
_text = click.argument("text", type=flags.PATH)
_model = click.argument("model", metavar="LM")
_unit = click.option(
    "--unit",
    type=_UNITS,
    default="word",
    show_default=True,
    help="The unit that the text is split into.",
)
_models_unit = click.option(
    "--unit", type=_UNITS, help="The unit that the text is split into. [default: the unit of LM]"
)
_arpa_output = click.option(
    "-o",
    "--output",
    type=flags.OUTPUT,
    required=True,
    help="The ARPA file to write; .gz compresses it.",
)


@click.group()
def lm() -> None:
    """Train, measure, adapt and prune n-gram models; generate text and syntax.

    TEXT has one sentence on each line. LM is an ARPA file, a Sphinx binary language model, or
    builtin:en-us, which here means the English trigram.
    """


@lm.command()
@_text
@_arpa_output
@click.option(
    "--order",
    type=click.IntRange(1, 20),
    default=3,
    show_default=True,
    help="The length of the longest n-gram.",
)
@click.option(
    "--smoothing",
    type=click.Choice(["kneser-ney", "deleted-interpolation"]),
    default="kneser-ney",
    show_default=True,
    help="The smoothing method.",
)
@_unit
def train(text: Path, output: Path, order: int, smoothing: str, unit: str) -> None:
    """Train an n-gram language model on a text.

    \b
    Example:
      fst-asr lm train sentences.txt -o task.arpa
    """
    fst_asr.train_language_model(text, output, order=order, smoothing=smoothing, unit=unit)


@lm.command()
@_model
@_text
@_models_unit
@flags.format("text", "json", "jsonl")
def perplexity(model: str, text: Path, unit: str | None, format: str) -> None:
    """Measure how well a model predicts a text. Unknown words are counted and left out.

    \b
    Example:
      fst-asr lm perplexity task.arpa held-out.txt
    """
    from fst_asr.lm.files import load_language_model
    from fst_asr.lm.text import read_sentences, unit_of

    loaded = load_language_model(model)
    found = loaded.perplexity(read_sentences(text, unit or unit_of(loaded.words)))
    line = (
        f"perplexity {found.perplexity:.2f} over {found.tokens} tokens"
        f" in {found.sentences} sentences; {found.unknown} unknown"
    )
    click.echo(line if format == "text" else json.dumps(found._asdict()))


@lm.command()
@_model
@_arpa_output
@click.option(
    "--max-ngrams",
    type=click.IntRange(1),
    help="Prune to this many n-grams instead of by --threshold. All unigrams are kept.",
)
@click.option(
    "--threshold",
    type=click.FloatRange(0),
    default=1e-7,
    show_default=True,
    help="Drop an n-gram if that raises perplexity by less than this fraction.",
)
def prune(model: str, output: Path, max_ngrams: int | None, threshold: float) -> None:
    """Drop the n-grams that matter least, by relative entropy.

    \b
    Example:
      fst-asr lm prune builtin:en-us --max-ngrams 500000 -o small.arpa.gz
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.lm.files import load_language_model, save_language_model
    from fst_asr.lm.language_model import LanguageModel
    from fst_asr.lm.pruning import prune_by_threshold, prune_to_size

    whole = load_language_model(model)
    check_output(output, FileKind.ARPA_MODEL, updates=True)
    kept = (
        prune_to_size(whole.ngrams, max_ngrams)
        if max_ngrams
        else prune_by_threshold(whole.ngrams, threshold)
    )
    save_language_model(LanguageModel(whole.words, kept), output)
    log.info("%s: kept %d of %d n-grams", output, len(kept.keys) - 1, len(whole.ngrams.keys) - 1)


@lm.command()
@_model
@click.argument("text", type=flags.PATH, required=False)
@_arpa_output
@click.option(
    "--corrections",
    type=flags.PATH,
    help="A file of the correct text of the phrases spoken so far, oldest first.",
)
@click.option(
    "--period",
    type=click.IntRange(1),
    default=1,
    show_default=True,
    help="Adapt the model again after every so many corrections.",
)
@_models_unit
def adapt(
    model: str,
    text: Path | None,
    output: Path,
    corrections: Path | None,
    period: int,
    unit: str | None,
) -> None:
    """Adapt a language model to a task, from similar TEXT or from the latest 100 corrections.

    If both are given and there are fewer than 100 corrections, TEXT makes up the number.

    \b
    Example:
      fst-asr lm adapt general.arpa similar.txt -o task.arpa
    """
    from fst_asr.api.overwriting import FileKind, check_output
    from fst_asr.lm.estimation import SuccessiveLearner
    from fst_asr.lm.files import load_language_model, save_language_model
    from fst_asr.lm.text import read_sentences, unit_of

    if not (text or corrections):
        raise click.UsageError("give TEXT, --corrections or both")
    base = load_language_model(model)
    check_output(output, FileKind.ARPA_MODEL, updates=True)
    similar, latest = (
        read_sentences(path, unit or unit_of(base.words)) if path else []
        for path in (text, corrections)
    )
    learner = SuccessiveLearner(base, similar, period)
    learner.add(latest)
    save_language_model(learner.model, output)


@lm.command()
@_text
@click.option(
    "-n",
    "--count",
    type=click.IntRange(0),
    help="The most sentences to generate. [default: 50 for each sentence of TEXT]",
)
@click.option(
    "--seed-threshold",
    type=float,
    help="The lowest score of a dividing point from which generation starts. [default: the"
    " lower quartile of the scores]",
)
@click.option(
    "--table-threshold",
    type=float,
    help="The lowest score of a dividing point whose halves may be used in new sentences."
    " [default: the 5th percentile of the scores]",
)
@_unit
@flags.output
def generate(text: Path, output: Path | None, **settings: Any) -> None:
    """Generate new sentences by recombining the halves of a text's sentences.

    A dividing point splits a sentence in two. Its score is the sum of the two halves' mean log10
    probabilities.

    \b
    Example:
      fst-asr lm generate sentences.txt -o more.txt
    """
    from fst_asr.api.overwriting import FileKind, check_output

    check_output(output_file(output), FileKind.RESULTS)
    sentences = fst_asr.generate_text(text, **settings)
    with writer(output) as write:
        write("".join(f"{sentence}\n" for sentence in sentences))


@lm.command()
@_text
@click.option(
    "--order",
    type=click.IntRange(1, 4),
    default=3,
    show_default=True,
    help="The length of the word sequences (n-tuples) that must occur in the text.",
)
@click.option(
    "--generated",
    type=flags.PATH,
    help="Read the generated text from this file instead of generating it.",
)
@click.option(
    "-n",
    "--count",
    type=click.IntRange(0),
    help="Without --generated, the most sentences to generate as `lm generate` does. [default:"
    " 50 for each sentence of TEXT]",
)
@click.option(
    "--test", type=flags.PATH, help="Report how much of this text the syntax network covers."
)
@_unit
@flags.output
def syntax(text: Path, output: Path | None, **settings: Any) -> None:
    """Make a syntax network that allows only the n-tuples of a text and of generated text.

    \b
    Example:
      fst-asr lm syntax sentences.txt --order 3 --test held-out.txt -o task.net
    """
    print_unless_written(output, fst_asr.make_syntax(text, output_file(output), **settings))


COMMANDS = (lm,)
