"""How the language's probabilities weigh against the acoustic model's."""

from dataclasses import dataclass
from typing import Any

from fst_asr.lexicon.fillers import Fillers

# The price of a filler on the scale of G: a negative log probability.
FILLER_COST = 5.0


@dataclass(frozen=True)
class Weights:
    """Costs are negative natural logs, on the scale of the acoustic scores."""

    language_scale: float  # multiplies the costs of the grammar and the dictionary
    word_cost: float = 5.0  # for each word
    pause_cost: float = 1.0  # for each silence or noise
    garbage_cost: float = 20.0  # for each phone of garbage
    noises: bool = True  # whether a pause may be a noise
    unmarked_cost: float = 0.0  # for two words with no mark between them, if the units have marks
    fillers: Fillers = Fillers()  # noqa: RUF009, since it is immutable; each costs FILLER_COST

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Weights":
        """Return the weights that a graph's file holds. Those of earlier formats have no fillers."""
        hesitations, polite = facts.get("fillers", Fillers())
        return cls(**facts | {"fillers": Fillers(tuple(hesitations), tuple(map(tuple, polite)))})
