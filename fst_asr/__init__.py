"""Offline speech recognition with grammars compiled to weighted FSTs.

The public interface is `__all__`. Its names are loaded on first use, so importing is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fst_asr.runtime.version import VERSION as __version__  # noqa: F401

if TYPE_CHECKING:
    from fst_asr.api.aligning import align as align
    from fst_asr.api.grammar import Grammar as Grammar
    from fst_asr.api.language_models import generate_text as generate_text
    from fst_asr.api.language_models import make_syntax as make_syntax
    from fst_asr.api.language_models import train_language_model as train_language_model
    from fst_asr.api.recognizer import Recognizer as Recognizer
    from fst_asr.api.spotter import SpotStream as SpotStream
    from fst_asr.api.spotter import Spotter as Spotter
    from fst_asr.api.stream import Stream as Stream
    from fst_asr.decoding.events import Event as Event
    from fst_asr.decoding.result import Alignment as Alignment
    from fst_asr.decoding.result import Alternative as Alternative
    from fst_asr.decoding.result import Hit as Hit
    from fst_asr.decoding.result import Parse as Parse
    from fst_asr.decoding.result import Phone as Phone
    from fst_asr.decoding.result import Result as Result
    from fst_asr.decoding.result import State as State
    from fst_asr.decoding.result import Word as Word
    from fst_asr.errors import FstAsrError as FstAsrError
    from fst_asr.evaluation.comparing import score as score
    from fst_asr.evaluation.error_rates import Score as Score
    from fst_asr.evaluation.evaluating import evaluate as evaluate
    from fst_asr.evaluation.tuning import Evaluation as Evaluation
    from fst_asr.grammar.lint import Fault as Fault
    from fst_asr.training.models import Learnt as Learnt
    from fst_asr.training.models import adapt as adapt
    from fst_asr.training.models import train as train
    from fst_asr.training.pronunciations import learn_pronunciations as learn_pronunciations

_NAMES = {
    "errors": ["FstAsrError"],
    "evaluation.comparing": ["score"],
    "evaluation.error_rates": ["Score"],
    "evaluation.evaluating": ["evaluate"],
    "evaluation.tuning": ["Evaluation"],
    "grammar.lint": ["Fault"],
    "api.aligning": ["align"],
    "api.grammar": ["Grammar"],
    "api.language_models": ["generate_text", "make_syntax", "train_language_model"],
    "api.recognizer": ["Recognizer"],
    "decoding.result": [
        "Alignment",
        "Alternative",
        "Hit",
        "Parse",
        "Phone",
        "Result",
        "State",
        "Word",
    ],
    "api.spotter": ["SpotStream", "Spotter"],
    "decoding.events": ["Event"],
    "api.stream": ["Stream"],
    "training.models": ["Learnt", "adapt", "train"],
    "training.pronunciations": ["learn_pronunciations"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fst_asr' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fst_asr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
