"""A task: a grammar as a syntax network, with a pronunciation for each of its words."""

import time
from dataclasses import dataclass
from pathlib import Path

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.building import BuiltNetwork, build_network
from fst_asr.grammar.linking import load_grammar
from fst_asr.grammar.tree import Grammar
from fst_asr.graph.options import CompileOptions
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.lexicon import Lexicon, describe_guesses


@dataclass
class Task:
    grammar: Grammar
    built: BuiltNetwork
    model: AcousticModel
    pronunciations: dict[str, list[Pronunciation]]
    guessed: list[str]
    warnings: list[str]
    files: list[Path]  # all that were read, but for the model's
    seconds: float  # that reading took


def load_task(
    source: Path | Grammar, options: CompileOptions, lexicon: Lexicon | None = None
) -> Task:
    """Many small tasks can share one `lexicon`, which must have been made from these options."""
    started = time.perf_counter()
    grammar = load_grammar(source, options.rules) if isinstance(source, Path) else source
    if grammar.documents[0].dtmf:
        message = "a DTMF grammar describes key presses, not speech; use it with `fst-asr parse`"
        raise FstAsrError(message, grammar.documents[0].file)
    model = load_model(options.model)
    lexicon = lexicon or Lexicon(model, options.lexicons, options.g2p)
    built = build_network(grammar, lexicon, options.max_depth)
    pronunciations, guessed = lexicon.pronounce(built.origins, options.strict)
    warnings = list(built.warnings)
    if guessed:
        warnings.append(describe_guesses(guessed, built.origins))
    if faults := lexicon.faults:
        warnings.append(f"{faults[0]} ({len(faults)} such entries, none of them used here)")
    files = [file for d in grammar.documents for file in (Path(d.file), *d.other_files)]
    return Task(
        grammar,
        built,
        model,
        pronunciations,
        guessed,
        warnings,
        files + lexicon.files,
        time.perf_counter() - started,
    )
