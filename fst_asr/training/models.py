"""`train` and `adapt`: from recordings to the file of an acoustic model."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fst_asr.acoustic.loading import download_typed_model, load_model
from fst_asr.acoustic.stored import save_model
from fst_asr.acoustic.trained import TrainedModel
from fst_asr.adaptation.adapters import METHODS, adapter_for
from fst_asr.api.grammar import Grammar
from fst_asr.api.overwriting import FileKind, check_output
from fst_asr.api.recognizer import Recognizer
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.inputs import observe, read_input
from fst_asr.errors import FstAsrError, describe, import_extra, log, one_of
from fst_asr.graph.options import (
    CompileOptions,
    FileName,
    data_paths,
    file_name,
    output_path,
    several,
)
from fst_asr.io.datadir import find_transcribed
from fst_asr.io.input_files import note_inputs, recording_inputs
from fst_asr.runtime.workers import Workers, open_workers
from fst_asr.training.enrolment import Progress, enrol, source_engine, ticker
from fst_asr.training.neural.hybrid import NetworkRecipe, NetworkStart, train_hybrid
from fst_asr.training.neural.recordings import aligned_recordings
from fst_asr.training.recipes import KINDS, Recipe, run_recipe
from fst_asr.training.speakers import adapt_unsupervised


@dataclass(frozen=True)
class Learnt:
    """How many utterances a model was made from, and how many were left out."""

    used: int
    skipped: int


@recording_inputs()
def train(
    data: FileName | Iterable[FileName],
    output: FileName,
    *,
    lexicons: FileName | Iterable[FileName] = (),
    kind: str = "gmm",
    units: str | None = None,
    mixtures: int = 8,
    bigram: str = "none",
    junctures: bool = True,
    posteriors: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    model: FileName | None = None,
    hours: float | None = None,
    noises: FileName | Iterable[FileName] = (),
    width: int | None = None,
    depth: int | None = None,
    split_threshold: float | None = None,
) -> Learnt:
    """Train a model on folders of transcribed recordings, and write it to `output`.

    The arguments are the flags of `fst-asr train`. A call that was stopped goes on where it was.
    """
    one_of("kind", kind, (*KINDS, "neural"))
    recipe = Recipe(
        "gmm" if kind == "neural" else kind,
        units,
        mixtures,
        bigram,
        junctures,
        split_threshold,
        posteriors,
    )
    sounds = tuple(Path(file_name("noises", name)) for name in several(noises))
    network = NetworkRecipe(hours, width, depth, sounds)
    if kind != "neural" and network != NetworkRecipe():
        raise FstAsrError("--hours, --noise, --width and --depth are for --kind neural")
    if model and kind not in ("gmm", "neural"):
        raise FstAsrError("--model is for --kind neural or gmm")
    if model and (split_threshold is not None or (kind == "gmm" and (units or not junctures))):
        raise FstAsrError("--model has its units already; leave out the flags that choose them")
    options, path = CompileOptions.of(model=model, lexicons=lexicons), output_path("output", output)
    utterances, jobs = find_transcribed(data_paths(data)), jobs or os.cpu_count() or 1
    note_inputs(options.lexicons)
    download_typed_model(model)
    given = load_model(model) if model else None  # which notes its files as inputs
    reference = given.as_reference() if given and kind == "gmm" else None
    check_output(path, FileKind.ACOUSTIC_MODEL)

    def train_hmms(checkpoint: Path) -> tuple[TrainedModel, int]:
        with open_workers(jobs, scheduler) as workers:
            tick = ticker(progress, len(utterances))
            return run_recipe(
                utterances, options.lexicons, recipe, workers, checkpoint, tick, reference
            )

    if kind != "neural":
        trained, skipped = train_hmms(checkpoint := path.with_name(f"{path.name}.checkpoint"))
        save_model(trained, path)
        checkpoint.unlink(missing_ok=True)
        return Learnt(len(utterances) - skipped, skipped)

    import_extra("torch", "train")
    if not (model or options.lexicons or units):
        message = "give --model builtin:en-us to fine-tune that, or --lexicon to start from nothing"
        raise FstAsrError(message)
    with _work_folder(path) as folder:
        if (
            not model
        ):  # the last checkpoint is the finished model, and a later run leaves it as it is
            train_hmms(gaussians := folder / "gaussians")
            options = CompileOptions.of(model=gaussians)
        tick = ticker(progress, len(utterances))
        aligner = Aligner(options)
        start = NetworkStart.of(aligner.model, network)
        corpus = aligned_recordings(utterances, aligner, folder, Workers(jobs), tick)
        train_hybrid(start, corpus, network, path, folder / "checkpoint", jobs)
    return Learnt(len(corpus.recordings), len(utterances) - len(corpus.recordings))


@recording_inputs()
def adapt(
    data: FileName | Iterable[FileName],
    output: FileName,
    *,
    model: FileName | None = None,
    source: FileName | Grammar | Recognizer | None = None,
    method: str = "auto",
    lexicons: FileName | Iterable[FileName] = (),
    g2p: FileName | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Learnt:
    """Adapt a model to one speaker, and write the difference to `output`.

    With a `source`, what is recognised with confidence under it stands in for transcripts. A
    recognizer brings its own model.
    """
    one_of("method", method, METHODS)
    options = CompileOptions.of(model=model, lexicons=lexicons, g2p=g2p, strict=strict)
    utterances, path = find_transcribed(data_paths(data)), output_path("output", output)
    download_typed_model(model)
    engine = source_engine(source, options)
    base, tick = engine.model if engine else load_model(model), ticker(progress, len(utterances))
    if str(path.resolve()) == base.name:
        raise FstAsrError(
            "is the model that is adapted, which the result needs; give the output another name",
            path,
        )
    note_inputs(options.lexicons)
    check_output(path, FileKind.ACOUSTIC_MODEL)
    adapter = adapter_for(base)
    adapter.check(supervised=engine is None)
    if engine:
        contents = []
        for utterance in utterances:
            try:
                observe(base, content := read_input(utterance))
                contents.append(content)
            except FstAsrError as error:
                log.warning("skipped %s: %s", utterance.id, error)
            tick()
        adapted, used = adapt_unsupervised(engine, contents, method)
    else:
        enrolled = enrol(Aligner(options), base.for_adaptation, utterances, tick)
        found = [utterance.aligned for utterance in enrolled]
        adapted, used = adapter.to_speaker(found, method, supervised=True), len(found)
    adapted.save(path)
    return Learnt(used, len(utterances) - used)


@contextlib.contextmanager
def _work_folder(output: Path) -> Iterator[Path]:
    """Beside the output. It stays if the work is stopped, unless there is nothing in it."""
    folder = output.with_name(f"{output.name}.training")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise FstAsrError(f"cannot be made: {describe(error)}", folder) from error
    try:
        yield folder
        for file in (*folder.glob("*.alignments"), folder / "checkpoint", folder / "gaussians"):
            with contextlib.suppress(OSError):
                file.unlink()
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()
