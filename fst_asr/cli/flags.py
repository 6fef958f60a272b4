"""The flags that several commands share."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from fst_asr.decoding import options as defaults
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.io.input_files import note_inputs

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _InputPath(click.Path):
    """A file or folder that a command reads, and that no output may therefore replace."""

    def convert(self, *given: Any, **named: Any) -> Any:
        path: Any = super().convert(*given, **named)
        note_inputs([path])
        return path


PATH = _InputPath(path_type=Path, readable=False)
OUTPUT = click.Path(path_type=Path, readable=False)  # a command calls `check_output` on it
TRANSCRIPT_FORMATS = ("text", "jsonl", "ctm", "trn", "srt", "vtt", "textgrid")

source = click.argument("source")
inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
output = click.option(
    "-o", "--output", type=OUTPUT, help="Write to this file instead of standard output."
)
jobs = click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    default=1,
    help="The number of cores to use. The output does not depend on it. [default: 1]",
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster, whose workers must see the same files.",
)
rate = click.option("--rate", type=int, metavar="HZ", help="The sample rate of raw mono audio.")
encoding = click.option(
    "--encoding",
    type=click.Choice(["s16le", "mulaw", "alaw"], case_sensitive=False),
    help="The encoding of raw audio. Mu-law and A-law are at 8000 Hz unless --rate says"
    " otherwise. [default: by the file's suffix, or s16le]",
)
echo_reference = click.option(
    "--echo-reference",
    type=PATH,
    help="A recording of the prompt that was playing, whose echo is cancelled.",
)
recording_times = click.option(
    "--recording-times",
    is_flag=True,
    help="In CTM output, name each segment's recording and channel, and count time from the"
    " start of the recording.",
)
wake_word = click.option(
    "--wake-word",
    "wake_words",
    metavar="PHRASE",
    multiple=True,
    help="Recognise only the utterance that follows this phrase.",
)


def _seconds(_: click.Context, __: click.Parameter, text: str | None) -> object:
    try:
        values = () if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise click.BadParameter("write one number of seconds, or three with commas") from None
    return values[0] if len(values) == 1 else values or None


pauses = click.option(
    "--pauses",
    metavar="SECONDS",
    callback=_seconds,
    help="The seconds of silence that end an utterance: after a sentence that nothing can"
    " follow, after a sentence that could go on, and after an unfinished sentence. Give"
    " three numbers, or one for all. [default: 0.3,1,2]",
)


def format(*names: str) -> Decorator:
    choice = click.Choice(names, case_sensitive=False)
    return click.option(
        "--format",
        type=choice,
        default=names[0],
        show_default=True,
        help="The output format.",
    )


def arguments(*options: Any, only: Iterable[str] | None = None) -> dict[str, Any]:
    """Gathered flags as keywords for the public interface, whose arguments have their names."""
    given = {
        name: value
        for own in options
        for name, value in vars(own).items()
        if value != getattr(type(own)(), name)
    }
    return given if only is None else {name: given[name] for name in only if name in given}


def _as_path(name: str) -> str:
    """Write a file's name so that it cannot be taken for a model to download."""
    from fst_asr.acoustic.loading import is_hub_name

    return f"./{name}" if is_hub_name(name) else name


def _gathered(name: str, kind: type, *options: Decorator) -> Decorator:
    """Flags that reach the command as one frozen dataclass."""
    fields = {field.name for field in dataclasses.fields(kind)}

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**flags: Any) -> Any:
            if tokens := flags.pop("tokens", None):  # a list of tokens is a model without a network
                if flags["model"]:
                    raise click.UsageError("give either --model or --tokens")
                flags["model"] = _as_path(tokens)
            elif flags.get("model"):
                from fst_asr.acoustic.loading import download_typed_model

                download_typed_model(flags["model"])
            own = {key: flags.pop(key) for key in fields & flags.keys()}
            return command(**flags, **{name: kind(**own)})

        decorated: Callable[..., Any] = gather
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


_STRICT = click.option(
    "--strict",
    is_flag=True,
    help="Treat harmless faults in a grammar as errors, and refuse to guess pronunciations.",
)
_LEXICON = (
    click.option(
        "--tokens",
        help="The token list of a CTC model, when the inputs are its stored scores. Use it instead"
        " of --model.",
        metavar="FILE",
    ),
    click.option(
        "--model",
        metavar="MODEL",
        help="The acoustic model: builtin:NAME, a file, a folder, or OWNER/NAME on Hugging Face."
        " [default: a compiled graph's own model, or builtin:en-us]",
    ),
    click.option(
        "--lexicon",
        "lexicons",
        type=PATH,
        multiple=True,
        help="A pronunciation dictionary that overrides the model's, and any given before it.",
    ),
    click.option(
        "--g2p",
        type=PATH,
        help="Guess the pronunciations of unknown words with this grapheme-to-phoneme model.",
    ),
    _STRICT,
)


def _named_files(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Path]:
    lists = {}
    for name, file in (pair.partition("=")[::2] for pair in pairs):
        if not (name and file) or name in lists:
            raise click.BadParameter("write NAME=FILE, once for each name")
        lists[name] = Path(file).expanduser()
    return lists


_GRAMMAR = (
    click.option(
        "--list",
        "lists",
        metavar="NAME=FILE",
        multiple=True,
        callback=_named_files,
        help="Read the entries of <list:NAME> from a file: one on each line, or CSV, JSON, vCard"
        " or M3U.",
    ),
    click.option(
        "--home",
        metavar="FILE",
        callback=lambda _, __, given: given and (given if "://" in given else Path(given)),
        help="A file of the home's entities, areas and floors, for builtin:home-assistant and"
        " other hassil sentences. `serve` also accepts Home Assistant's URL.",
    ),
    click.option(
        "--sentences",
        type=PATH,
        multiple=True,
        help="A file or folder of sentences to add to builtin:home-assistant.",
    ),
    click.option(
        "--rule",
        "rules",
        metavar="NAME",
        multiple=True,
        help="Make this rule active. [default: the root rule, or all public rules]",
    ),
    click.option(
        "--max-depth",
        type=click.IntRange(0, 1000),
        help="Unroll centre-embedded recursion to this depth instead of refusing it.",
    ),
)
lexicon_options = _gathered("compiling", CompileOptions, *_LEXICON)
grammar_options = _gathered("compiling", CompileOptions, *_GRAMMAR, _STRICT)
_GRAPH = (
    click.option(
        "--lm",
        "lms",
        metavar="NAME=FILE",
        multiple=True,
        callback=_named_files,
        help="Use this n-gram model for <lm:NAME>. The name `dictation` replaces the model of"
        " <builtin:dictation>.",
    ),
    click.option(
        "--lm-weight",
        type=float,
        help="The weight of the grammar or language model against the acoustic scores. It is fixed"
        " when a graph is compiled. [default: set by the acoustic model]",
    ),
    click.option(
        "--word-penalty",
        type=float,
        help="The word insertion penalty; a higher value gives fewer words. It is fixed when a"
        " graph is compiled. [default: set by the acoustic model]",
    ),
    click.option(
        "--bundle/--no-bundle",
        default=None,
        help="Use bundle search, which matches each word once however many places in the grammar"
        " have it. The graph is much smaller, and the search slightly less exact. [default: on"
        " if words repeat very often]",
    ),
    click.option(
        "--readings",
        type=PATH,
        help="A dictionary of Japanese words with their kana readings, for a source whose units"
        " are characters.",
    ),
    click.option(
        "--reading-check/--no-reading-check",
        default=True,
        help="With --readings, allow a character only the readings that fit its word. [default:"
        " on]",
    ),
)
compile_options = _gathered("compiling", CompileOptions, *_LEXICON, *_GRAMMAR, *_GRAPH)
decode_options = _gathered(
    "decoding",
    DecodeOptions,
    click.option(
        "--accurate",
        is_flag=True,
        help="Decode, adapt the model to the noise and the speaker, and decode again.",
    ),
    click.option(
        "--realise",
        is_flag=True,
        help="Compensate a model of Gaussian mixtures for each utterance's noise and channel by"
        " the REALISE method, instead of normalising the features.",
    ),
    click.option(
        "--boost",
        type=PATH,
        help="A file of phrases to favour, which may have new words: one on each line, with an"
        " optional weight as in `Ada :2.5`.",
    ),
    click.option(
        "--written",
        is_flag=True,
        help="Write numbers, amounts, dates and spoken punctuation as in ordinary text.",
    ),
    click.option(
        "--nbest",
        default=1,
        help="The length of the n-best list, including the result itself. [default: 1]",
    ),
    click.option(
        "--reject/--no-reject",
        default=None,
        help="Reject speech that the grammar does not cover. [default: on for grammars, off for"
        " language models]",
    ),
    click.option(
        "--threshold",
        default=defaults.DEFAULT_THRESHOLD,
        show_default=True,
        help="Reject a result whose confidence is below this.",
    ),
    click.option(
        "--likelihood-threshold",
        type=float,
        metavar="NATS",
        help="Reject by likelihood instead of confidence: when the result's log likelihood per"
        " frame, minus that of a free phone loop, is below this.",
    ),
    click.option(
        "--beam",
        type=float,
        help="The beam width, in nats. A wider beam is slower and makes fewer search errors."
        " Giving one also turns off the narrower beam that dictation has for word ends."
        " [default: set by the acoustic model; narrower for a large n-gram model and for"
        " bundle search]",
    ),
    click.option(
        "--gaussian-tree",
        metavar="N",
        type=int,
        help="For a continuous model with many Gaussians: compute only the Gaussians in the N best"
        " clusters. Try 24.",
    ),
    click.option(
        "--max-active",
        type=int,
        help="The most states that the search keeps in each frame. [default: set by the acoustic"
        " model; lower for a large n-gram model]",
    ),
)
