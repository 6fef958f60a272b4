"""Making a language model, more text or a syntax from the sentences of a task."""

import itertools
import numbers
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from fst_asr.api.overwriting import FileKind, check_output
from fst_asr.errors import FstAsrError, expect, log, one_of
from fst_asr.graph.options import FileName, file_name, optional_path
from fst_asr.io.input_files import recording_inputs
from fst_asr.io.storage import write_text
from fst_asr.lm.estimation import SMOOTHINGS, train_ngrams
from fst_asr.lm.files import save_language_model
from fst_asr.lm.generation import generate
from fst_asr.lm.language_model import MAX_ORDER
from fst_asr.lm.syntax import coverage, write_syntax
from fst_asr.lm.text import UNITS, read_sentences, split_sentences

_GENERATED_PER_SENTENCE = 50
_MAX_SYNTAX_ORDER = 4

Text = FileName | Iterable[str]  # a file with a sentence on each line, or the sentences


@recording_inputs()
def train_language_model(
    text: Text,
    output: FileName,
    *,
    order: int = 3,
    smoothing: str = "kneser-ney",
    unit: str = "word",
) -> None:
    """Train an n-gram model, and write it to `output` as ARPA, which a `Recognizer` takes.

    `text` is a file with a sentence on each line, or a list of sentences. The other arguments are
    the flags of `fst-asr lm train`.
    """
    _check_order(order, MAX_ORDER)
    one_of("smoothing", smoothing, SMOOTHINGS)
    sentences, path = _sentences("text", text, unit), Path(file_name("output", output))
    check_output(path, FileKind.ARPA_MODEL)
    save_language_model(train_ngrams(sentences, order, smoothing), path)


def generate_text(
    text: Text,
    *,
    count: int | None = None,
    seed_threshold: float | None = None,
    table_threshold: float | None = None,
    unit: str = "word",
) -> list[str]:
    """Return new sentences that are made from the halves of a text's own, the likeliest first.

    `text` is as for `train_language_model`, and the rest are the flags of `fst-asr lm generate`.
    """
    thresholds = {"seed_threshold": seed_threshold, "table_threshold": table_threshold}
    for name, value in thresholds.items():
        expect(name, value, (numbers.Real, type(None)), "a number")
    generated = _generated(_sentences("text", text, unit), count, **thresholds)
    return [("" if unit == "character" else " ").join(sentence) for sentence in generated]


@recording_inputs()
def make_syntax(
    text: Text,
    output: FileName | None = None,
    *,
    order: int = 3,
    generated: Text | None = None,
    count: int | None = None,
    test: Text | None = None,
    unit: str = "word",
) -> str:
    """Make a syntax network that allows only the n-tuples of a text and of generated text.

    It returns the network for `Grammar.from_text`, and writes it to `output` if that is given. The
    other arguments are the flags of `fst-asr lm syntax`; the coverage of `test` is logged.
    """
    _check_order(order, _MAX_SYNTAX_ORDER)
    sentences, path = _sentences("text", text, unit), optional_path("output", output)
    held_out = [] if test is None else _sentences("test", test, unit)
    given = (
        None if generated is None else _sentences("generated", generated, unit, may_be_empty=True)
    )
    check_output(path, FileKind.SYNTAX_NETWORK)
    more = _generated(sentences, count) if given is None else given
    write_text(path, network := "".join(write_syntax(sentences, more, order)))
    log.info("%d sentences, and %d generated", len(sentences), len(more))
    spaces = {"the text alone": sentences, "with the generated": sentences + more}
    for name, known in spaces.items() if held_out else ():
        shares = (100 * share for share in coverage(known, held_out, order))
        log.info("coverage, %s: %.1f%% of tuples, %.1f%% of sentences", name, *shares)
    return network


def _sentences(argument: str, text: Text, unit: str, may_be_empty: bool = False) -> list[list[str]]:
    """Return the sentences of a caller's argument, cut into units."""
    one_of("unit", unit, UNITS)
    if isinstance(text, str | os.PathLike):
        return read_sentences(Path(text), unit)
    wanted = "a file name or a list of sentences"
    lines = (
        expect(argument, line, str, wanted) for line in expect(argument, text, Iterable, wanted)
    )
    if not ((sentences := split_sentences(lines, unit)) or may_be_empty):
        raise FstAsrError(f"{argument} holds no sentences")
    return sentences


def _generated(
    sentences: list[list[str]], count: int | None, **thresholds: float | None
) -> list[list[str]]:
    """Return at most `count` generated sentences."""
    most = _GENERATED_PER_SENTENCE * len(sentences) if count is None else count
    if expect("count", most, numbers.Integral, "a whole number") < 0:
        raise FstAsrError(f"count must be 0 or more, not {count}")
    return list(
        map(list, itertools.islice(generate(sentences, **thresholds), min(most, sys.maxsize)))
    )


def _check_order(order: int, highest: int) -> None:
    if not 1 <= expect("order", order, numbers.Integral, "a whole number") <= highest:
        raise FstAsrError(f"order must be from 1 to {highest}, not {order}")
