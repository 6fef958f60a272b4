"""Adapting a model to a speaker from the recogniser's own results."""

from collections.abc import Sequence

from fst_asr.acoustic.model import Observation
from fst_asr.adaptation.adapters import Adapted, adapter_for
from fst_asr.adaptation.statistics import Aligned
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.inputs import Content, observe
from fst_asr.decoding.interpreting import Interpreter

_MIN_CONFIDENCE = 0.25  # of an utterance to learn from; its doubtful words are then left out
_MIN_WORD_CONFIDENCE = 0.5


def adapt_unsupervised(
    engine: Engine, contents: Sequence[Content], method: str = "auto", rounds: int = 2
) -> tuple[Adapted, int]:
    """Decode and adapt in turn. Return the result, and how many utterances it could learn from."""
    adapter = adapter_for(engine.model)
    current = Engine(engine.graph, engine.model.for_adaptation, engine.options)
    for _ in range(rounds):
        interpreter = Interpreter(current)
        aligned = (_confident(interpreter, observe(current.model, one)) for one in contents)
        found = [utterance for utterance in aligned if utterance]
        adapted = adapter.to_speaker(found, method, supervised=False)
        current = Engine(engine.graph, adapted.model, engine.options)
    return adapted, len(found)


def _confident(interpreter: Interpreter, observation: Observation) -> Aligned | None:
    """Align an utterance unless it is most unlikely, and mark its doubtful words as not to be trusted."""
    engine = interpreter.engine
    result = interpreter.result(engine.widen(engine.search(observation)))
    if result.status not in ("ok", "rejected") or result.confidence < _MIN_CONFIDENCE:
        return None
    aligned = engine.align(observation, engine.scorer(observation.model))
    if aligned is None:
        return None
    for word in result.words:
        if word.confidence < _MIN_WORD_CONFIDENCE:
            first, end = (
                round(time / observation.model.frame_seconds) for time in (word.start, word.end)
            )
            aligned.trusted[first:end] = False
    return aligned
