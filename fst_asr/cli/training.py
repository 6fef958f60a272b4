"""Commands that make acoustic models: train, adapt."""

from pathlib import Path
from typing import Any

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import PARTLY_DONE, reported_progress
from fst_asr.errors import log
from fst_asr.graph.options import OF_LEXICON, CompileOptions

_data = click.argument("inputs", metavar="DATA...", nargs=-1, required=True, type=flags.PATH)
_output = click.option(
    "-o", "--output", type=flags.OUTPUT, required=True, help="The model file to write."
)


@click.command()
@_data
@_output
@click.option(
    "--lexicon",
    "lexicons",
    type=flags.PATH,
    multiple=True,
    help="The pronunciation dictionary, which is stored in the model.",
)
@click.option(
    "--kind",
    type=click.Choice(["gmm", "neural", "vq", "trajectory"]),
    default="gmm",
    show_default=True,
    help="The kind of model: Gaussian mixture HMMs, a neural network, discrete HMMs over"
    " vector-quantised features, or trajectory models.",
)
@click.option(
    "--units",
    type=click.Choice(["triphone", "monophone", "demisyllable", "mandarin"]),
    help="The acoustic units. [default: those of --model; otherwise triphone for gmm and"
    " neural, and monophone for vq and trajectory]",
)
@click.option(
    "--mixtures",
    type=click.Choice([1, 2, 4, 8, 16, 32]),
    default=8,
    show_default=True,
    help="The most Gaussians for each state, or trajectories for each phone.",
)
@click.option(
    "--split-threshold",
    type=float,
    metavar="NATS",
    help="When tying triphones, split a state only if the log likelihood gains this much."
    " [default: decide by minimum description length]",
)
@click.option(
    "--bigram",
    type=click.Choice(["none", "shared", "phone"]),
    default="none",
    show_default=True,
    help="For vq: condition each code on the previous code, with one bigram for all phones or"
    " one for each phone.",
)
@click.option(
    "--posteriors",
    is_flag=True,
    help="For trajectory: score segments by their posteriors instead of scaled likelihoods.",
)
@click.option(
    "--junctures/--no-junctures",
    default=True,
    help="For demisyllable: model the junctures between words. [default: on]",
)
@click.option(
    "--model",
    metavar="MODEL",
    help="For neural: the neural model to fine-tune, or the Gaussian mixture model whose"
    " states a new neural network scores. For gmm: a reference model to start from.",
)
@click.option(
    "--hours",
    type=float,
    help="For neural: the hours of augmented speech to train on. [default: 30 times the length"
    " of DATA, or 10 times when fine-tuning]",
)
@click.option(
    "--noise",
    "noises",
    type=flags.PATH,
    multiple=True,
    help="For neural: a file or folder of noise to mix in, besides synthetic noise and babble.",
)
@click.option(
    "--width", type=int, help="For neural: the channels of a new neural network. [default: 256]"
)
@click.option(
    "--depth",
    type=int,
    help="For neural: the blocks of a new neural network. Each block adds 30 ms of look-ahead."
    " [default: 10]",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    help="The number of threads. [default: one for each core]",
)
@flags.scheduler
def train(inputs: tuple[Path, ...], output: Path, **recipe: Any) -> None:
    """Train an acoustic model from transcribed recordings.

    DATA is a Kaldi-style data directory, or a folder with a .txt beside each recording. To resume
    an interrupted run, give the same command again.

    \b
    Example:
      fst-asr train recordings/ --lexicon words.dict -o my.model
      fst-asr train recordings/ --kind neural --model builtin:en-us -o my.model
    """
    with reported_progress("reading") as progress:
        learnt = fst_asr.train(inputs, output, progress=progress, **recipe)
    log.info(
        "%s: trained on %d of %d utterances", output, learnt.used, learnt.used + learnt.skipped
    )
    raise click.exceptions.Exit(PARTLY_DONE if learnt.skipped else 0)


@click.command()
@_data
@_output
@click.option(
    "--source",
    metavar="SOURCE",
    help="Adapt without transcripts, on the utterances that are recognised confidently under"
    " this grammar.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "smap", "amcc", "mdl", "fmllr"]),
    default="auto",
    show_default=True,
    help="The adaptation method. `auto` applies fmllr and then smap.",
)
@flags.compile_options
def adapt(
    inputs: tuple[Path, ...],
    output: Path,
    source: str | None,
    method: str,
    compiling: CompileOptions,
) -> None:
    """Adapt a model to one speaker. Graphs of the base model also work with the result.

    \b
    Example:
      fst-asr adapt enrolment/ -o me.model
    """
    recognizer = fst_asr.Recognizer(source, **flags.arguments(compiling)) if source else None
    with reported_progress("reading") as progress:
        own = flags.arguments(compiling, only=OF_LEXICON)
        learnt = fst_asr.adapt(
            inputs, output, source=recognizer, method=method, progress=progress, **own
        )
    if learnt.used:
        log.info(
            "%s: adapted on %d of %d utterances", output, learnt.used, learnt.used + learnt.skipped
        )
    else:
        log.warning("%s: nothing could be learnt, so it is the model as it was", output)
    raise click.exceptions.Exit(
        PARTLY_DONE if learnt.skipped and not (source and learnt.used) else 0
    )


COMMANDS = (train, adapt)
