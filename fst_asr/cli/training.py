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
    help="The dictionary; it is kept in the model.",
)
@click.option(
    "--kind",
    type=click.Choice(["gmm", "neural", "vq", "trajectory"]),
    default="gmm",
    show_default=True,
    help="Gaussian mixtures, a network, discrete HMMs or trajectory models.",
)
@click.option(
    "--units",
    type=click.Choice(["triphone", "monophone", "demisyllable", "mandarin"]),
    help="[default: triphone for gmm, else monophone]",
)
@click.option(
    "--mixtures",
    type=click.Choice([1, 2, 4, 8, 16, 32]),
    default=8,
    show_default=True,
    help="The most Gaussians a state, or trajectories a phone.",
)
@click.option(
    "--split-threshold",
    type=float,
    metavar="NATS",
    help="Split a triphone state if that gains so much log likelihood. [default: by MDL]",
)
@click.option(
    "--bigram",
    type=click.Choice(["none", "shared", "phone"]),
    default="none",
    show_default=True,
    help="Constrain a VQ model by a bigram of its codes.",
)
@click.option(
    "--posteriors", is_flag=True, help="Score a trajectory model's segments by their posteriors."
)
@click.option(
    "--junctures/--no-junctures",
    default=True,
    help="Join words of demi-syllables with juncture models. [default: on]",
)
@click.option(
    "--model",
    metavar="MODEL",
    help="For neural: the network to fine-tune, or the Gaussians whose states a new one scores."
    " For gmm: a reference speaker's model to start from.",
)
@click.option(
    "--hours",
    type=float,
    help="For neural: how much augmented speech it hears. [default: 30 times the data; 10 to fine-tune]",
)
@click.option(
    "--noise",
    "noises",
    type=flags.PATH,
    multiple=True,
    help="For neural: recordings of noise to train in, besides synthetic noise.",
)
@click.option("--width", type=int, help="For neural: channels of a new network. [default: 256]")
@click.option("--depth", type=int, help="For neural: blocks of a new network. [default: 10]")
@click.option(
    "--jobs", type=click.IntRange(1, 256), help="Threads to work on. [default: all cores]"
)
@flags.scheduler
def train(inputs: tuple[Path, ...], output: Path, **recipe: Any) -> None:
    """Train an acoustic model from transcribed recordings.

    DATA is a Kaldi-style data directory, or a folder with a .txt beside each recording. A run that
    was stopped goes on where it was when the command is given again.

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
    help="Use no transcripts, but what is recognised with confidence under this grammar.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "smap", "amcc", "mdl", "fmllr"]),
    default="auto",
    show_default=True,
    help="auto is fmllr and then smap.",
)
@flags.compile_options
def adapt(
    inputs: tuple[Path, ...],
    output: Path,
    source: str | None,
    method: str,
    compiling: CompileOptions,
) -> None:
    """Adapt a model to one speaker. Graphs compiled for the model work with the result.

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
