"""The lexicon of a model, with a way to guess words that is learnt from its own dictionary."""

import functools
from collections.abc import Sequence
from pathlib import Path

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.options import CompileOptions
from fst_asr.io.storage import derived_file
from fst_asr.lexicon.dictionary import Dictionary, PhoneSet
from fst_asr.lexicon.lexicon import Lexicon

_MAX_WORDS = 100_000  # that are learnt from, spread evenly over the dictionary


def open_lexicon(options: CompileOptions) -> Lexicon:
    return lexicon_of(load_model(options.model), [*map(Dictionary, options.lexicons)], options.g2p)


def lexicon_of(model: AcousticModel, users: Sequence[Dictionary], g2p: Path | None) -> Lexicon:
    return Lexicon(model, users, g2p, functools.partial(_learnt_g2p, model))


def _learnt_g2p(model: AcousticModel, dictionary: Dictionary) -> Path | None:
    """It is kept in the cache."""
    from fst_asr.lexicon.g2p import load_g2p
    from fst_asr.lm.graphones import train_g2p

    path = derived_file([dictionary.path, *model.files], "g2p")
    try:
        load_g2p(path)
    except FstAsrError:
        log.info("%s: learning to guess pronunciations; later runs reuse that", model.name)
        words = [word for word in dictionary if not word.startswith(("<", "["))]
        entries = dictionary.entries(words[:: len(words) // _MAX_WORDS + 1], PhoneSet(model))
        try:
            train_g2p(entries).save(path)
        except FstAsrError as error:
            log.warning("%s: cannot guess pronunciations: %s", model.name, error)
            return None
    return path
