"""Commands that listen: decode, listen, align, spot."""

import dataclasses
import functools
import sys
from pathlib import Path

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.cli.output import CAUTIONS, prepare_folder, write_batch, write_transcripts
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD, DecodeOptions
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.options import CompileOptions
from fst_asr.io.ids import id_as_field
from fst_asr.runtime.workers import Workers, open_workers


@click.command()
@flags.source
@flags.inputs
@flags.compile_options
@flags.decode_options
@flags.format(*flags.TRANSCRIPT_FORMATS)
@flags.recording_times
@flags.output
@flags.jobs
@flags.rate
@flags.encoding
@flags.echo_reference
@click.option(
    "--segment", is_flag=True, help="Split long recordings into utterances, and recognise each."
)
@flags.pauses
@flags.wake_word
@click.option(
    "--lattices",
    "lattice_folder",
    type=flags.OUTPUT,
    help="Write a lattice per utterance into this folder.",
)
@click.option(
    "--lattice-format",
    type=click.Choice(["slf", "fst", "dot", "svg", "png", "pdf"]),
    default="slf",
    show_default=True,
    help="The format of the lattices: HTK's SLF, OpenFst, or a picture.",
)
@click.option(
    "--resume", is_flag=True, help="Resume an interrupted run that was writing to the file of -o."
)
@flags.scheduler
def decode(
    source: str,
    inputs: tuple[Path, ...],
    compiling: CompileOptions,
    decoding: DecodeOptions,
    format: str,
    recording_times: bool,
    output: Path | None,
    jobs: int,
    rate: int | None,
    encoding: str | None,
    echo_reference: Path | None,
    segment: bool,
    pauses: tuple[float, ...] | float | None,
    wake_words: tuple[str, ...],
    lattice_folder: Path | None,
    lattice_format: str,
    resume: bool,
    scheduler: str | None,
) -> None:
    """Recognise recordings.

    SOURCE is a grammar, an n-gram language model, builtin:NAME or a compiled graph. INPUT is an
    audio file, a folder of them, a Kaldi-style data directory, or `-` for standard input.

    \b
    Example:
      fst-asr decode order.gram recordings/ --format jsonl
    """
    from fst_asr.api.overwriting import FileKind
    from fst_asr.audio.raw import RawFormat
    from fst_asr.batch.decoding import FileDecoder, Job
    from fst_asr.io.datadir import find_utterances
    from fst_asr.runtime.forks import can_fork, open_forks

    if not segment and (pauses or wake_words):
        raise click.UsageError("--pauses and --wake-word need --segment")
    if lattice_folder and segment:
        raise click.UsageError("--lattices needs whole utterances, so not --segment")
    decoding = dataclasses.replace(decoding, lattices=bool(lattice_folder))
    job = Job(
        source,
        compiling,
        decoding,
        RawFormat.of(rate, encoding),
        segment,
        echo_reference,
        lattice_folder,
        lattice_format,
        pauses,
        wake_words,
    )
    if scheduler:  # its workers have other working directories
        job, inputs = job.anywhere(), tuple(path.absolute() for path in inputs)
    utterances = find_utterances(inputs)
    work = FileDecoder(job, utterances)
    if lattice_folder:
        kinds = {"slf": FileKind.WORD_NETWORK, "fst": FileKind.FST}
        kind = kinds.get(lattice_format, FileKind.RESULTS)
        prepare_folder(lattice_folder, utterances, lattice_format, kind)
    forks = min(jobs, len(utterances)) if work.suits_processes and not scheduler else 1
    with (
        open_forks(forks, work)
        if forks > 1 and can_fork()
        else open_workers(jobs, scheduler) as workers
    ):
        write_transcripts(
            "decoding",
            utterances,
            work,
            format,
            output,
            workers,
            run=work.identity,
            resume=resume,
            by_recording=recording_times,
        )


@click.command()
@flags.source
@click.argument("pipe", metavar="[-]", type=click.Choice(["-"]), required=False)
@flags.compile_options
@flags.decode_options
@flags.format("text", "jsonl")
@flags.rate
@flags.encoding
@flags.echo_reference
@click.option("--device", help="The microphone's number, or part of its name.")
@flags.pauses
@flags.wake_word
def listen(
    source: str,
    pipe: str | None,
    compiling: CompileOptions,
    decoding: DecodeOptions,
    format: str,
    rate: int | None,
    encoding: str | None,
    echo_reference: Path | None,
    device: str | None,
    pauses: tuple[float, float, float] | float | None,
    wake_words: tuple[str, ...],
) -> None:
    """Recognise live speech, from the microphone or standard input.

    Standard input is read if it is a pipe or a file. It may hold WAV, or raw samples as described
    by --encoding and --rate. The rate is 16000 by default, or 8000 for mu-law and A-law.

    \b
    Example:
      arecord -f S16_LE -r 16000 | fst-asr listen builtin:yesno
    """
    from fst_asr.audio.feeds import microphone_feed, pipe_feed
    from fst_asr.audio.raw import RawFormat
    from fst_asr.audio.reading import read_audio
    from fst_asr.batch.decoding import follow
    from fst_asr.batch.writing import Transcript, write_transcript

    recognizer = fst_asr.Recognizer(source, **flags.arguments(compiling, decoding))
    raw = RawFormat.of(rate, encoding)
    reference = read_audio(echo_reference, raw) if echo_reference else None
    if pipe or (device is None and not sys.stdin.isatty()):
        feed = pipe_feed(sys.stdin.buffer, raw)
    else:
        feed = microphone_feed(device, rate)
        log.info("listening; Ctrl-C stops")
    stream = recognizer.stream(feed.sample_rate, pauses=pauses, wake_word=wake_words)
    said: set[str] = set()
    result_count = 0
    for _, results in follow(stream, feed, reference):
        result_count += len(results)
        if sys.stderr.isatty():
            click.echo(
                "\r\x1b[K" + ("" if results else stream.partial.text[-70:]), nl=False, err=True
            )
        for caution in {caution for result in results for caution in result.warnings} - said:
            log.warning("%s", CAUTIONS[caution])
            said.add(caution)
        print(write_transcript(Transcript("", results), format), end="", flush=True)
    if not (result_count or wake_words or encoding):
        log.warning("no speech was heard; raw audio needs its true --rate and --encoding")


@click.command()
@flags.inputs
@click.option(
    "--text",
    help="The transcript. [default: a data directory's `text`, or a .txt or .lab file beside the audio]",
)
@flags.lexicon_options
@flags.format("ctm", *(name for name in flags.TRANSCRIPT_FORMATS if name != "ctm"))
@flags.recording_times
@click.option(
    "--level",
    type=click.Choice(["word", "phone", "state"]),
    default="word",
    show_default=True,
    help="The units that CTM output lists. JSON lines and TextGrid have all three.",
)
@flags.output
@flags.jobs
@flags.rate
@flags.encoding
def align(
    inputs: tuple[Path, ...],
    text: str | None,
    compiling: CompileOptions,
    format: str,
    recording_times: bool,
    level: str,
    output: Path | None,
    jobs: int,
    rate: int | None,
    encoding: str | None,
) -> None:
    """Find when each word, phone and HMM state of a transcript is said.

    \b
    Example:
      fst-asr align a.wav --text "a large latte" --format textgrid -o a.TextGrid
    """
    from fst_asr.audio.raw import RawFormat
    from fst_asr.batch.aligning import FileAligner
    from fst_asr.io.datadir import find_transcribed

    aligner = FileAligner(compiling)
    work = functools.partial(aligner.align_file, text=text, raw=RawFormat.of(rate, encoding))
    try:
        write_transcripts(
            "aligning",
            find_transcribed(inputs),
            work,
            format,
            output,
            Workers(jobs),
            level,
            by_recording=recording_times,
        )
    finally:
        aligner.report_guesses()


@click.command()
@flags.inputs
@click.option("--phrase", "phrases", multiple=True, help="A phrase to find.")
@click.option(
    "--phrases",
    "listed",
    type=flags.PATH,
    help="A file of phrases, or a keyword file of Sphinx or sherpa-onnx, whose thresholds are"
    " ignored.",
)
@click.option(
    "--threshold",
    type=click.FloatRange(0, 1),
    default=DEFAULT_SPOT_THRESHOLD,
    show_default=True,
    help="Leave out hits below this confidence.",
)
@flags.lexicon_options
@flags.format("text", "jsonl")
@flags.output
@flags.jobs
@flags.rate
@flags.encoding
def spot(
    inputs: tuple[Path, ...],
    phrases: tuple[str, ...],
    listed: Path | None,
    threshold: float,
    compiling: CompileOptions,
    format: str,
    output: Path | None,
    jobs: int,
    rate: int | None,
    encoding: str | None,
) -> None:
    """Find phrases in recordings of any length.

    \b
    Example:
      fst-asr spot --phrase "smart mirror" --phrase computer meeting.flac
    """
    from fst_asr.batch.writing import json_line
    from fst_asr.grammar.readers.keywords import DEFAULT_WEIGHT, read_keywords
    from fst_asr.io.datadir import Utterance, find_utterances
    from fst_asr.io.textfile import read_text

    if not (phrases or listed):
        raise click.UsageError("give --phrase or --phrases")
    weights = dict.fromkeys(phrases, DEFAULT_WEIGHT)
    weights |= read_keywords(read_text(listed), str(listed)) if listed else {}
    spotter = fst_asr.Spotter(weights, threshold=threshold, **flags.arguments(compiling))

    def work(utterance: Utterance) -> list[fst_asr.Hit]:
        return spotter.spot(utterance, rate, encoding=encoding)

    def line(hit: fst_asr.Hit) -> str:
        place = f"{id_as_field(hit.id)} {hit.start:.2f} {hit.end:.2f}"
        return f"{place} {hit.confidence:.3f} {hit.phrase}\n"

    def render(_: Utterance, hits: list[fst_asr.Hit] | FstAsrError) -> str:
        return (
            ""
            if isinstance(hits, FstAsrError)
            else "".join(map(json_line if format == "jsonl" else line, hits))
        )

    write_batch("spotting", find_utterances(inputs), work, render, Workers(jobs), output)


COMMANDS = (decode, listen, align, spot)
