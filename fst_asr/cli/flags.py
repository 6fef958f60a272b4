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
output = click.option("-o", "--output", type=OUTPUT, help="Write here, not to standard output.")
jobs = click.option("--jobs", type=click.IntRange(1, 256), default=1, help="Threads to work on.")
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Work on this Dask cluster, which must see the same files.",
)
rate = click.option("--rate", type=int, metavar="HZ", help="Sample rate of raw mono audio.")
encoding = click.option(
    "--encoding",
    type=click.Choice(["s16le", "mulaw", "alaw"], case_sensitive=False),
    help="Of raw audio. Mu-law and A-law are at 8000 Hz unless --rate says otherwise."
    "  [default: by the suffix, or s16le]",
)
echo_reference = click.option(
    "--echo-reference", type=PATH, help="The prompt that was playing; its echo is removed."
)
recording_times = click.option(
    "--recording-times",
    is_flag=True,
    help="In CTM, name a segment's recording and channel, and count time from its start.",
)
wake_word = click.option(
    "--wake-word",
    "wake_words",
    metavar="PHRASE",
    multiple=True,
    help="Heed only the utterance that follows this phrase.",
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
    help="The silence that ends an utterance: if nothing can follow, if it could go on, and if it is"
    " unfinished; or one number for all.  [default: 0.3,1,2]",
)


def format(*names: str) -> Decorator:
    choice = click.Choice(names, case_sensitive=False)
    return click.option(
        "--format",
        type=choice,
        default=names[0],
        show_default=True,
        help="How to write the results.",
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
    "--strict", is_flag=True, help="Refuse slips in a grammar, and to guess pronunciations."
)
_LEXICON = (
    click.option(
        "--tokens", help="The tokens of a neural model whose scores are the input.", metavar="FILE"
    ),
    click.option(
        "--model",
        metavar="MODEL",
        help="Acoustic model: builtin:NAME, a file, a folder, or Hugging Face's OWNER/NAME."
        " [default: builtin:en-us]",
    ),
    click.option(
        "--lexicon",
        "lexicons",
        type=PATH,
        multiple=True,
        help="A dictionary to lay over the model's; later ones win.",
    ),
    click.option("--g2p", type=PATH, help="Guess pronunciations with this model."),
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
        help="The entries of <list:NAME>: one a line, or CSV, JSON, vCard or M3U.",
    ),
    click.option(
        "--home",
        metavar="FILE",
        callback=lambda _, __, given: given and (given if "://" in given else Path(given)),
        help="The names for builtin:home-assistant and hassil's sentences. `serve` also takes"
        " Home Assistant's address.",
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
        help="Use this rule, not the root or all public ones.",
    ),
    click.option(
        "--max-depth", type=click.IntRange(0, 1000), help="Unroll centre-embedding to this depth."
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
        help="The language model of <lm:NAME>. The name dictation replaces <builtin:dictation>.",
    ),
    click.option(
        "--lm-weight",
        type=float,
        help="Weight of the grammar or language model against the sound. [default: the model's]",
    ),
    click.option(
        "--word-penalty", type=float, help="Cost of each word; higher gives fewer. [default: 5]"
    ),
    click.option(
        "--bundle/--no-bundle",
        default=None,
        help="Match each word once, wherever it stands.  [default: if words repeat very often]",
    ),
    click.option(
        "--readings", type=PATH, help="Japanese words with their kana, for a source of characters."
    ),
    click.option(
        "--reading-check/--no-reading-check",
        default=True,
        help="Allow only the readings that fit a word. [default: check]",
    ),
)
compile_options = _gathered("compiling", CompileOptions, *_LEXICON, *_GRAMMAR, *_GRAPH)
decode_options = _gathered(
    "decoding",
    DecodeOptions,
    click.option(
        "--accurate",
        is_flag=True,
        help="Fit the model to the room and the speaker, and decode again.",
    ),
    click.option(
        "--realise",
        is_flag=True,
        help="For a model of Gaussians: move them to each utterance's noise and channel by REALISE,"
        " in place of normalising the audio.",
    ),
    click.option(
        "--boost",
        type=PATH,
        help="Phrases to favour, new words too: one a line, perhaps with a weight as in `Ada :2.5`.",
    ),
    click.option(
        "--written",
        is_flag=True,
        help="Give numbers, amounts, dates and spoken punctuation as people write them.",
    ),
    click.option("--nbest", default=1, help="Also give the next best sentences, this many in all."),
    click.option(
        "--reject/--no-reject",
        default=None,
        help="Reject speech that the grammar does not cover. [default: for grammars]",
    ),
    click.option(
        "--threshold",
        default=defaults.DEFAULT_THRESHOLD,
        show_default=True,
        help="Reject below this confidence.",
    ),
    click.option(
        "--likelihood-threshold",
        type=float,
        metavar="NATS",
        help="Reject instead if the log likelihood per frame, less the phone loop's, is below this.",
    ),
    click.option(
        "--beam",
        type=float,
        help="Wider is slower and surer. [default: the model's]",
    ),
    click.option(
        "--gaussian-tree",
        metavar="N",
        type=int,
        help="For a large model of Gaussians: compute only those in the N best clusters. Try 24.",
    ),
    click.option(
        "--max-active",
        type=int,
        help="Most states kept in a frame. [default: 6000, or 5000]",
    ),
)
