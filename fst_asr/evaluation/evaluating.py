"""The call that tunes a grammar on recordings."""

from collections.abc import Callable, Iterable
from pathlib import Path

from fst_asr.api.grammar import Grammar
from fst_asr.api.overwriting import FileKind, check_output
from fst_asr.api.recognizer import Recognizer, task_of
from fst_asr.errors import FstAsrError
from fst_asr.evaluation.report import report_page
from fst_asr.evaluation.tuning import Evaluation, read_references, run_trials, summary
from fst_asr.graph.options import FileName, data_paths, file_name
from fst_asr.io.input_files import recording_inputs
from fst_asr.io.storage import atomic_file


@recording_inputs()
def evaluate(
    source: FileName | Grammar | Recognizer,
    data: FileName | Iterable[FileName],
    output: FileName | None = None,
    *,
    jobs: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> Evaluation:
    """Count what a grammar gets right and wrong on transcribed recordings, and advise a threshold.

    A recording whose transcript is empty or not in the grammar should be rejected. `output` is a
    web page of the failures. A recognizer brings its own model and settings.
    """
    path = None if output is None else Path(file_name("output", output))
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise FstAsrError("cannot be written: give a file in a folder that exists", path)
    recognizer = source if isinstance(source, Recognizer) else Recognizer(source)
    engine = task_of(recognizer).interpreter.engine
    inputs = data_paths(data)
    references = read_references(inputs)
    check_output(path, FileKind.RESULTS)
    trials, skipped = run_trials(engine, references, jobs, progress)
    if not trials:
        raise FstAsrError("no recording can be evaluated", inputs[0])
    evaluation = summary(trials, skipped, engine.options.threshold)
    if path:
        page = report_page(
            Path(engine.graph.facts.source).name, evaluation, trials, engine.model.frame_seconds
        )
        with atomic_file(path) as file:
            file.write(page.encode("utf-8", "replace"))
    return evaluation
