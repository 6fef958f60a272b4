"""How the language's probabilities weigh against the acoustic model's."""

from dataclasses import dataclass, replace
from typing import Any

from fst_asr.lexicon.fillers import Fillers

FILLER_COST = 5.0  # of a whole filler, on the scale of G
# Free text fits any speech, even the grammar's own words in an accent. So that those win, it pays
# for each stretch, on the scale of G; and for each second of speech, in the English models' nats.
FREE_TEXT_COST, FREE_TEXT_RATE = 3.0, 100.0
# Of a language model's call to favoured phrases, on the scale of G. It is given back as they are
# entered, and only keeps a call that leads nowhere from spoiling the look-ahead.
BOOST_CALL_COST = 7.0
HESITATION_FACTOR = 1.6  # a hesitation's phone costs so many times a phone of garbage


@dataclass(frozen=True)
class Weights:
    """Costs are negative natural logs, on the scale of the acoustic scores."""

    language_scale: float  # multiplies the costs of the grammar and the dictionary
    word_cost: float = 5.0  # for each word
    pause_cost: float = 1.0  # for each silence or noise
    garbage_cost: float = 20.0  # for each phone of garbage
    noises: bool = True  # whether a pause may be a noise
    unmarked_cost: float = 0.0  # for two words with no mark between them, if the units have marks
    fillers: Fillers = Fillers()  # noqa: RUF009, since it is immutable

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Weights":
        """Return the weights that a graph's file holds. Those of earlier formats have no fillers."""
        hesitations, polite = facts.get("fillers", Fillers())
        fillers = Fillers(tuple(hesitations), tuple(map(tuple, polite)))
        return replace(cls(**facts), fillers=fillers)
