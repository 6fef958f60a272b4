"""What, besides the source, decides a compiled graph."""

from dataclasses import dataclass, field
from pathlib import Path

from fst_asr.graph.weights import Weights


@dataclass(frozen=True)
class CompileOptions:
    model: str | None = None  # None: the default model, or a compiled graph's own
    lexicons: tuple[Path, ...] = ()  # later ones override earlier ones
    rules: tuple[str, ...] = ()  # none: all public rules
    max_depth: int | None = None  # levels of centre-embedding to unroll; None refuses it
    strict: bool = False  # refuse to guess pronunciations
    g2p: Path | None = None  # guess with this model in place of the English one
    weights: Weights = field(default_factory=Weights)
