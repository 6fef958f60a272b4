"""What, besides the source, decides a compiled graph."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class CompileOptions:
    model: str | None = None  # None: the default model, or a compiled graph's own
    lexicons: tuple[Path, ...] = ()  # later ones override earlier ones
    rules: tuple[str, ...] = ()  # none: all public rules
    max_depth: int | None = None  # levels of centre-embedding to unroll; None refuses it
    strict: bool = False  # refuse to guess pronunciations
    g2p: Path | None = None  # guess with this model in place of the English one
    readings: Path | None = None  # words with their kana, for a character model of Japanese
    reading_check: bool = True  # allow a character only the readings that fit its word
    bundle: bool = False  # match a word once, wherever it stands in the grammar
    lm_weight: float | None = None  # None: the model's own
    word_penalty: float | None = None
