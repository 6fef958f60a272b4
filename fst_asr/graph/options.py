"""What, besides the source, decides a compiled graph."""

import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fst_asr.errors import FstAsrError, expect

if TYPE_CHECKING:
    from fst_asr.grammar.homes import Home

FileName = str | os.PathLike[str]
# The options that reading a grammar takes, that pronouncing words does, and that `check` does.
OF_GRAMMAR = "rules", "max_depth", "lists", "home", "sentences", "strict"
OF_LEXICON = "model", "lexicons", "g2p", "strict"
OF_CHECK = *OF_LEXICON, "readings"


@dataclass(frozen=True)
class CompileOptions:
    model: str | None = None  # None: the default model, or a compiled graph's own
    lexicons: tuple[Path, ...] = ()  # later ones override earlier ones
    rules: tuple[str, ...] = ()  # none: the root, or all public rules
    max_depth: int | None = None  # levels of centre-embedding to unroll; None refuses it
    strict: bool = False  # refuse to guess pronunciations
    g2p: Path | None = None  # guess with this model in place of the English one
    readings: Path | None = None  # words with their kana, for a character model of Japanese
    reading_check: bool = True  # allow a character only the readings that fit its word
    bundle: bool | None = None  # match a word once, wherever it stands; None: if that pays
    lm_weight: float | None = None  # None: the model's own
    word_penalty: float | None = None
    home: "Path | Home | None" = (
        None  # the names for hassil's sentences: their file, until it is read
    )
    sentences: tuple[Path, ...] = ()  # to add to Home Assistant's
    fillers: tuple[str, ...] = ()  # phrases that may stand around a sentence, as "please" may
    lists: Mapping[str, Any] = field(
        default_factory=dict, hash=False
    )  # by name: entries, or their file
    lms: Mapping[str, FileName] = field(default_factory=dict, hash=False)  # for <lm:NAME>

    @classmethod
    def of(cls, **given: Any) -> "CompileOptions":
        """From arguments in any form that a caller may give them in."""
        own = vars(cls()) | given
        own["model"] = own["model"] and os.fspath(file_name("model", own["model"]))
        for name in ("lexicons", "sentences"):
            own[name] = tuple(Path(file_name(name, file)) for file in several(own[name]))
        own["rules"] = tuple(expect("rules", r, str, "names") for r in several(own["rules"]))
        own["fillers"] = tuple(
            expect("fillers", p, str, "strings") for p in several(own["fillers"])
        )
        for name in ("g2p", "readings", "home"):
            own[name] = own[name] and Path(file_name(name, own[name]))
        for name in ("lm_weight", "word_penalty"):
            expect(name, own[name], (numbers.Real, type(None)), "a number")
        depth = expect("max_depth", own["max_depth"], int | None, "a whole number")
        if depth is not None and not 0 <= depth <= 1000:
            raise FstAsrError(f"max_depth must be from 0 to 1000, not {depth}")
        own["lists"] = dict(expect("lists", own["lists"] or {}, Mapping, "a dict of lists by name"))
        lms = expect("lms", own["lms"] or {}, Mapping, "a dict of files by name").items()
        own["lms"] = {name: file_name("lms", file) for name, file in lms}
        return cls(**own)


def writes_lists_in(options: CompileOptions) -> bool:
    """Tell whether options need a grammar and its lists to be compiled as one part."""
    return bool(options.bundle or options.readings)


def file_name(argument: str, value: Any) -> FileName:
    return expect(argument, value, str | os.PathLike, "a file name")


def optional_path(argument: str, value: FileName | None) -> Path | None:
    """Return the path of an argument that may name a file."""
    return None if value is None else Path(file_name(argument, value))


def output_path(argument: str, value: FileName) -> Path:
    """Return the path of a file to write, or raise `FstAsrError` now if its folder is missing."""
    path = Path(file_name(argument, value))
    if path.is_dir() or not path.parent.is_dir():
        raise FstAsrError("cannot be written: give a file in a folder that exists", path)
    return path


def data_paths(data: FileName | Iterable[FileName]) -> list[Path]:
    """Return the folders and recordings that a `data` argument names, of which there must be one."""
    if not (paths := [Path(file_name("data", name)) for name in several(data)]):
        raise FstAsrError("data must name at least one folder or recording")
    return paths


def several(given: Any) -> Iterable[Any]:
    """One thing, or several."""
    if given is None:
        return ()
    return given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
