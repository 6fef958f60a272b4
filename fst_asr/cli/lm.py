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
    "--unit", type=_UNITS, default="word", show_default=True, help="What to cut the text into."
)
_models_unit = click.option(
    "--unit", type=_UNITS, help="What to cut the text into. [default: as the model]"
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

    TEXT has one sentence a line. LM is ARPA, Sphinx's binary trie, or builtin:en-us.
    """


@lm.command()
@_text
@_arpa_output
@click.option(
    "--order", type=click.IntRange(1, 20), default=3, show_default=True, help="The longest n-gram."
)
@click.option(
    "--smoothing",
    type=click.Choice(["kneser-ney", "deleted-interpolation"]),
    default="kneser-ney",
    show_default=True,
    help="How unseen n-grams get their share.",
)
@_unit
def train(text: Path, output: Path, order: int, smoothing: str, unit: str) -> None:
    """Train a model.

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
@click.option("--max-ngrams", type=click.IntRange(1), help="Keep this many; all unigrams stay.")
@click.option(
    "--threshold",
    type=click.FloatRange(0),
    default=1e-7,
    show_default=True,
    help="Drop n-grams that raise perplexity by less than this share.",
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
    "--corrections", type=flags.PATH, help="The phrases input so far, corrected, oldest first."
)
@click.option(
    "--period",
    type=click.IntRange(1),
    default=1,
    show_default=True,
    help="Learn after every so many of them.",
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
    """Adapt a model to a task, from similar TEXT or from the latest 100 phrases.

    With both, the similar text fills up the 100.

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
    help="The most to generate. [default: 50 a sentence]",
)
@click.option(
    "--seed-threshold",
    type=float,
    help="The least likelihood of a dividing point that starts a round.",
)
@click.option(
    "--table-threshold", type=float, help="The least likelihood of one whose halves are used."
)
@_unit
@flags.output
def generate(text: Path, output: Path | None, **settings: Any) -> None:
    """Make new sentences from the halves of a text's own.

    Likelihoods are sums of two mean log10 probabilities; by default they are set from the text.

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
    help="Solos, duplets, triplets or quartets.",
)
@click.option("--generated", type=flags.PATH, help="Use this generated text.")
@click.option(
    "-n",
    "--count",
    type=click.IntRange(0),
    help="Or generate at most this many sentences, as `lm generate` does.",
)
@click.option("--test", type=flags.PATH, help="Report how much of this text is covered.")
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
