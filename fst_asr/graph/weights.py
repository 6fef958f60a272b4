"""How the language's probabilities weigh against the acoustic model's."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Weights:
    """Costs are negative natural logs, on the scale of the acoustic scores."""

    language_scale: float  # multiplies the costs of the grammar and the dictionary
    word_cost: float = 5.0  # for each word
    pause_cost: float = 1.0  # for each silence or noise
    garbage_cost: float = 20.0  # for each phone of garbage
    noises: bool = True  # whether a pause may be a noise
    unmarked_cost: float = 0.0  # for two words with no mark between them, if the units have marks
