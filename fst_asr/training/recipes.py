"""From recordings, transcripts and a dictionary to a model: the steps for each kind."""

import dataclasses
import functools
import numbers
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fst_asr.acoustic.trained import SCRIPTS, GmmModel, Layout, TrainedModel
from fst_asr.acoustic.units import japanese, mandarin
from fst_asr.acoustic.units.tying import SILENCE, DemiSyllables, Monophones
from fst_asr.acoustic.vq import VqModel
from fst_asr.adaptation.code_bigrams import with_bigrams
from fst_asr.audio.features import FeatureConfig
from fst_asr.audio.mfcc import MfccConfig
from fst_asr.audio.reading import read_utterance
from fst_asr.decoding.alignment import frame_pdfs
from fst_asr.errors import FstAsrError, expect, listing, one_of, shorten
from fst_asr.io.datadir import Utterance
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.runtime.workers import Workers
from fst_asr.training import gmm, trajectory, tying, vq
from fst_asr.training.corpus import load_corpus
from fst_asr.training.projection import project
from fst_asr.training.session import WEIGHING, Session, Step
from fst_asr.training.speaker_adaptive import normalise_speakers
from fst_asr.training.weighing import weigh

KINDS = ("gmm", "vq", "trajectory")
_SCRIPT_OF = {"demisyllable": "kana", "mandarin": "mandarin"}
_PHONES_OF = {"kana": japanese.phones, "mandarin": mandarin.phones}
_FLAT_START_ITERATIONS = 10
# Iterations of Baum-Welch after each of these steps.
_ITERATIONS_AFTER_QUANTISING = 4
_ITERATIONS_AFTER_TYING = 4
_ITERATIONS_AFTER_PROJECTION = 2
_ITERATIONS_AFTER_WEIGHING = 2
# How often the mixtures are doubled in the GMM whose alignments start another kind of model.
_DOUBLINGS_BEFORE_VQ = 1
_DOUBLINGS_BEFORE_TRAJECTORIES = 2
_RESEGMENTATIONS = 2  # rounds of a trajectory model's bootstrap
_MIN_WIDEBAND_HZ = 11000  # a recording at a lower sample rate counts as telephone speech


@dataclass(frozen=True)
class Recipe:
    """The options of training: the kind of model, its units and its size."""

    kind: str = "gmm"
    units: str | None = None  # None: triphones for mixtures, and monophones for the other kinds
    mixtures: int = 8  # the most Gaussians in a state, or trajectories in a phone; a power of two
    bigram: str = "none"  # of a VQ model's codes: none, shared or phone
    junctures: bool = True  # between words of demi-syllables
    split_threshold: float | None = None  # a likelihood gain, in place of the MDL criterion
    posteriors: bool = False  # of a trajectory model's segments, in place of scaled likelihoods
    projection: bool = True  # LDA and MLLT, for triphones

    def __post_init__(self) -> None:
        one_of("kind", self.kind, KINDS)
        one_of("units", self.units, (None, "triphone", "monophone", *_SCRIPT_OF))
        one_of("mixtures", self.mixtures, (1, 2, 4, 8, 16, 32))
        one_of("bigram", self.bigram, ("none", "shared", "phone"))
        if self.posteriors and self.kind != "trajectory":
            raise FstAsrError("--posteriors is for --kind trajectory")
        if self.split_threshold is not None:
            if not expect("split_threshold", self.split_threshold, numbers.Real, "a number") >= 0:
                raise FstAsrError(f"split_threshold must be 0 or more, not {self.split_threshold}")
            if self.kind != "gmm" or self.units not in (None, "triphone"):
                raise FstAsrError("--split-threshold is for triphones")


def run_recipe(
    utterances: Sequence[Utterance],
    lexicons: Sequence[Path],
    recipe: Recipe,
    workers: Workers,
    checkpoint: Path | None = None,
    tick: Callable[[], object] = lambda: None,
    reference: GmmModel | None = None,
) -> tuple[TrainedModel, int]:
    """Train a model. Return it, and how many utterances could not be used.

    It starts flat, or from a reference model, whose units and front end it then keeps. That one's
    likelihoods first segment the speech and choose its allophones (Watanabe et al., 2.2).
    """
    if reference is None:
        steps, model = _steps(recipe), gmm.blank_model(_layout(utterances, lexicons, recipe))
    else:
        steps = [*gmm.iterations(_ITERATIONS_AFTER_TYING), *_mixture_steps(recipe)]
        model = gmm.merged(_with_words(reference, lexicons))
    session = Session(load_corpus(utterances, model, workers.jobs, tick), workers)
    start = model if reference else gmm.flat_start(model, session.corpus)
    identity = recipe, zlib.crc32(start.arrays["means"].tobytes())
    return session.run(start, steps, checkpoint, identity), session.corpus.skipped


def untrained_model(units: str) -> GmmModel:
    """Return a model with the states that training would give the units of a script."""
    script = _SCRIPT_OF[units]
    phones = sorted({SILENCE, *_PHONES_OF[script]()})
    tying = DemiSyllables(phones, True) if units == "demisyllable" else Monophones(phones)
    return gmm.blank_model(Layout(FeatureConfig(), tying, script, {}))


def _steps(recipe: Recipe) -> list[Step]:
    """Return the training steps of a recipe, in order."""
    units = recipe.units or ("triphone" if recipe.kind == "gmm" else "monophone")
    if recipe.kind != "gmm" and units in ("triphone", "demisyllable"):
        raise FstAsrError(
            f"a {recipe.kind} model has context-independent units; use monophone or mandarin"
        )
    steps = gmm.iterations(_FLAT_START_ITERATIONS)
    if recipe.kind == "vq":
        steps += [*gmm.growing(_DOUBLINGS_BEFORE_VQ), ("quantising", vq.from_alignments)]
        steps += [("forward-backward", vq.reestimate)] * _ITERATIONS_AFTER_QUANTISING
        bigrams = functools.partial(_bigrams, by_phone=recipe.bigram == "phone")
        ending: list[Step] = [("code bigrams", bigrams)] * (recipe.bigram != "none")
        return [*steps, *ending, (WEIGHING, weigh), ("forward-backward", vq.reestimate), *ending]
    if recipe.kind == "trajectory":
        return [
            *steps,
            *gmm.growing(_DOUBLINGS_BEFORE_TRAJECTORIES),
            (WEIGHING, functools.partial(_trajectories, recipe=recipe)),
        ]
    if units in ("triphone", "demisyllable"):
        steps += [
            (f"tying {units}s", functools.partial(_in_context, recipe=recipe)),
            *gmm.iterations(_ITERATIONS_AFTER_TYING),
        ]
    if units == "triphone" and recipe.projection:
        steps += [("LDA and MLLT", project), *gmm.iterations(_ITERATIONS_AFTER_PROJECTION)]
    return [*steps, *_mixture_steps(recipe)]


def _mixture_steps(recipe: Recipe) -> list[Step]:
    """Return the steps that finish a model which has one Gaussian in each of its final states."""
    return [
        *gmm.growing(recipe.mixtures.bit_length() - 1),
        (WEIGHING, weigh),
        *gmm.iterations(_ITERATIONS_AFTER_WEIGHING),
        ("speaker-adaptive training", normalise_speakers),
    ]


def _trajectories(model: GmmModel, session: Session, recipe: Recipe) -> TrainedModel:
    """Train a trajectory model: once to tune the language weight, and again with all speakers."""
    bootstrap = functools.partial(
        trajectory.bootstrap, model, session, recipe.mixtures, _RESEGMENTATIONS, recipe.posteriors
    )
    if not session.view.left_out:
        return bootstrap()
    scale = weigh(bootstrap(), session).arrays["language_scale"]
    session.view = session.view._replace(left_out=frozenset())
    return bootstrap().updated(language_scale=scale)


def _in_context(model: GmmModel, session: Session, recipe: Recipe) -> GmmModel:
    """Turn monophones into context-dependent units: demi-syllables, or tree-tied triphones."""
    if recipe.units == "demisyllable":
        return gmm.retied(model, DemiSyllables(model.units.phones, recipe.junctures))
    sums = tying.context_sums(session.alignments(model))
    return gmm.retied(model, tying.grow_trees(model, sums, recipe.split_threshold))


def _bigrams(model: VqModel, session: Session, by_phone: bool) -> VqModel:
    """Return the VQ model with bigrams of its codes, counted along its alignments."""
    aligned = (
        (model.encode(example.vectors), frame_pdfs(spans))
        for example, spans in session.alignments(model)
    )
    return with_bigrams(model, aligned, by_phone)


def _layout(utterances: Sequence[Utterance], lexicons: Sequence[Path], recipe: Recipe) -> Layout:
    """Return the front end, the monophones and the dictionary of a new model."""
    script = _SCRIPT_OF.get(recipe.units or "")
    if not lexicons and not script:
        raise FstAsrError("training needs a dictionary; give one with --lexicon")
    words = _words(lexicons, script)
    phones = {SILENCE, *(_PHONES_OF[script]() if script else ()), *_phones_in(words)}
    return Layout(_feature_config(utterances), Monophones(sorted(phones)), script, words)


def _with_words(reference: GmmModel, lexicons: Sequence[Path]) -> GmmModel:
    """Return a reference model with the words of more dictionaries, which must keep to its phones."""
    layout = reference.layout
    words = _words(lexicons, layout.script)
    if unknown := sorted(_phones_in(words) - set(layout.tying.phones)):
        raise FstAsrError(f"lacks the dictionary's phones {listing(unknown)}", reference.name)
    return GmmModel(dataclasses.replace(layout, words=layout.words | words), reference.arrays)


def _phones_in(words: dict[str, list[list[str]]]) -> set[str]:
    return {phone for ways in words.values() for way in ways for phone in way}


def _words(lexicons: Sequence[Path], script: str | None) -> dict[str, list[list[str]]]:
    """Return the pronunciations in some dictionaries, with readings in a script turned into phones."""
    phones = _PHONES_OF[script]() if script else []
    words: dict[str, list[list[str]]] = {}
    for dictionary in map(Dictionary, lexicons):
        for word in dictionary:
            ways = [way.phones for way in dictionary.pronunciations(word)]
            if script:
                ways = [
                    variant
                    for way in ways
                    for variant in (
                        [way] if set(way) <= set(phones) else SCRIPTS[script]("".join(way))
                    )
                ]
            if not ways:
                raise FstAsrError(
                    f"the reading of {shorten(word)} is not {script}", dictionary.path
                )
            words[word] = [
                [SILENCE if phone.upper() == SILENCE else phone for phone in way] for way in ways
            ]
    return words


def _feature_config(utterances: Sequence[Utterance]) -> FeatureConfig:
    """Return the front end for 16 kHz, or for 8 kHz if the first readable recording is narrowband."""
    for utterance in utterances:
        try:
            if read_utterance(utterance).sample_rate < _MIN_WIDEBAND_HZ:
                return FeatureConfig(
                    MfccConfig(
                        8000,
                        filters=20,
                        lower_hz=100,
                        upper_hz=3700,
                        transform="dct",
                        lifter=22,
                        dither=True,
                    )
                )
            break
        except FstAsrError:
            continue
    return FeatureConfig(
        MfccConfig(filters=25, lower_hz=100, upper_hz=7000, transform="dct", lifter=22, dither=True)
    )
