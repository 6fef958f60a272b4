"""The call that tunes a grammar on recordings."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from fst_asr.acoustic.calibration import Calibration
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.stored import save_calibration
from fst_asr.api.grammar import Grammar
from fst_asr.api.overwriting import FileKind, check_output
from fst_asr.api.recognizer import Recognizer, task_of
from fst_asr.errors import FstAsrError
from fst_asr.evaluation.calibrating import measured_for, refitted
from fst_asr.evaluation.report import report_page
from fst_asr.evaluation.tuning import Evaluation, Trial, read_references, run_trials, summary
from fst_asr.graph.options import FileName, data_paths, output_path
from fst_asr.io.input_files import recording_inputs
from fst_asr.io.storage import atomic_file

_MIN_EXAMPLES = 5  # of right results and of wrong ones, to calibrate with
_STIFFNESS = 2.0  # of the model's own calibration, against a user's recordings


@recording_inputs()
def evaluate(
    source: FileName | Grammar | Recognizer,
    data: FileName | Iterable[FileName],
    output: FileName | None = None,
    *,
    calibrate: FileName | None = None,
    jobs: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> Evaluation:
    """Count what a grammar gets right and wrong on transcribed recordings, and advise a threshold.

    A recording whose transcript is empty or not in the grammar should be rejected. `output` is a
    web page of the failures. A recognizer brings its own model and settings.

    `calibrate` is a model's file to write: the recognizer's model, with its confidence refitted to
    these recordings. What is returned and shown is for the model as it was.
    """
    path = None if output is None else output_path("output", output)
    calibrated = None if calibrate is None else output_path("calibrate", calibrate)
    if path and calibrated and path.resolve() == calibrated.resolve():
        raise FstAsrError("cannot be both the page and the model", path)
    recognizer = source if isinstance(source, Recognizer) else Recognizer(source)
    engine = task_of(recognizer).interpreter.engine
    if engine.options.likelihood_threshold is not None:
        raise FstAsrError("evaluation goes by confidence, so leave out --likelihood-threshold")
    inputs = data_paths(data)
    references = read_references(inputs)
    check_output(path, FileKind.RESULTS)
    check_output(calibrated, FileKind.ACOUSTIC_MODEL)
    trials, skipped = run_trials(engine, references, jobs, progress)
    if not trials:
        raise FstAsrError("no recording can be evaluated", inputs[0])
    evaluation = summary(trials, skipped, engine.options.threshold)
    if path:
        page = report_page(Path(engine.graph.facts.source).name, evaluation, trials)
        with atomic_file(path) as file:
            file.write(page.encode("utf-8", "replace"))
    if calibrated:
        save_calibration(
            _refitted_calibration(engine.model, trials, calibrated), engine.model, calibrated
        )
    return evaluation


def _refitted_calibration(model: AcousticModel, trials: Sequence[Trial], path: Path) -> Calibration:
    """Return a model's calibration, with the weighing for rejection fitted to the trials."""
    start = model.calibration.thorough
    examples = measured_for(start, (trial.example for trial in trials if trial.example))
    right = sum(example.is_right for example in examples)
    if min(right, wrong := len(examples) - right) < _MIN_EXAMPLES:
        message = f"is not written: {right} best guesses are right and {wrong} wrong"
        remedy = (
            f"it takes {_MIN_EXAMPLES} of each, so add recordings, with other speech among them"
        )
        raise FstAsrError(f"{message}; {remedy}", path)
    return model.calibration._replace(thorough=refitted(start, examples, _STIFFNESS))
