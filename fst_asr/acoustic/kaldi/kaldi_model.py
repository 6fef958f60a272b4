"""A Kaldi chain model as an `AcousticModel`."""

import dataclasses
from pathlib import Path

import numpy as np

from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.kaldi.chain_front_end import Chain, ChainFrontEnd
from fst_asr.acoustic.kaldi.ivectors import read_extractor, read_global_mean
from fst_asr.acoustic.kaldi.kaldi_units import KaldiUnits
from fst_asr.acoustic.kaldi.lexicons import words_and_contexts
from fst_asr.acoustic.kaldi.nnet3 import FEATURES, IVECTOR, Nnet, Nnet3Pass, Schedule, read_nnet
from fst_asr.acoustic.kaldi.objects import configured, reading
from fst_asr.acoustic.kaldi.phones import Phones, read_phones
from fst_asr.acoustic.kaldi.transitions import Transitions, read_transitions
from fst_asr.acoustic.model import AcousticModel, Beam, FrontEnd, Observation, Scorer, Tuning
from fst_asr.audio.filter_banks import BankConfig
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import require, within
from fst_asr.io.textfile import read_text

# Kaldi decodes chain models with a language weight of 1, and Vosk ranks the results at 0.9.
_VOSK_LANGUAGE_WEIGHT = 0.9
SCORE_SCALE = Tuning.language_scale / _VOSK_LANGUAGE_WEIGHT
# Nats a frame. Without it, a phone at its best in any context would beat the right word.
_MONOPHONE_COST = 0.25
_OVERFLOW_COST = 1e3  # scaled nats, in place of a cost that is NaN or infinitely high
_MAX_STORED_SCORE = 1e6  # nats; a stored score of greater magnitude is refused
_MAX_SUBSAMPLING = 10  # input frames per output frame
# Kaldi's feature options that may be set, and are ignored.
_HARMLESS_OPTIONS = (
    "allow_upsample",
    "allow_downsample",
    "max_feature_vectors",
    "vtln_low",
    "vtln_high",
    "channel",
    "min_duration",
)


@dataclasses.dataclass(frozen=True)
class _Options:
    """The decoding options that Vosk's model.conf and a recipe's cmvn_opts may set."""

    frame_subsampling_factor: int = 3
    acoustic_scale: float = 1.0
    norm_means: bool = False
    norm_vars: bool = False


class KaldiModel(AcousticModel):
    """A Kaldi nnet3 chain model, read from a recipe's or a Vosk model's folder.

    Its features are costs: those of the network's pdfs, and then those of two more pdfs for each
    monophone, which score as the best of that phone's pdfs in any context.
    """

    tuning = Tuning(
        word_cost=10.0,
        grammar_beam=Beam(130.0, 6000),
        dictation_beam=Beam(85.0, 5000),
        garbage_cost=30.0,
    )

    def __init__(self, folder: Folder) -> None:
        path, found = folder.path, folder.all("final.mdl")
        chains = [file for file in found if "chain" in str(file.relative_to(path))]
        self.name, network = str(path), folder.choose(chains or found)
        options = configured(_Options(), folder.beside(network, "cmvn_opts"))
        if factor := folder.beside(network, "frame_subsampling_factor"):
            text = read_text(factor).strip()
            options = dataclasses.replace(
                options, frame_subsampling_factor=int(text[:3]) if text.isdecimal() else 0
            )
        options = configured(options, folder.find("conf/model.conf"))
        with reading(network, "model") as reader:
            transitions, nnet = read_transitions(reader, network), read_nnet(reader, network)
            require(
                1 <= options.frame_subsampling_factor <= _MAX_SUBSAMPLING,
                "its subsampling is out of range",
            )
            schedule = Schedule.of(nnet, options.frame_subsampling_factor)
            self._output_count = _count_outputs(nnet, schedule)
            require(
                within(transitions.pdfs, 0, self._output_count), "it has more pdfs than outputs"
            )
        self._chain = _read_chain(folder, network, nnet, schedule, options)
        phones = read_phones(folder, transitions.phone_count)
        dictionary, contexts, pause_cost = words_and_contexts(folder, transitions, phones)
        self.tuning = dataclasses.replace(
            self.tuning, pause_cost=Tuning.language_scale * pause_cost
        )
        self.files = folder.used
        self.units = KaldiUnits(phones, transitions, contexts, self._output_count)
        self.units.dictionary = dictionary
        self.sample_rate = round(self._chain.bank.sample_frequency)
        self.frame_seconds = schedule.step * self._chain.bank.shift_samples / self.sample_rate
        self._scale = np.float32(SCORE_SCALE * options.acoustic_scale)
        self._member_pdfs, self._member_starts = _monophone_members(transitions, phones, network)

    def front_end(self, source_rate: int) -> FrontEnd:
        return ChainFrontEnd(self, self._chain, self._costs)

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """Make an observation of the network's stored outputs, as nnet3-compute writes them."""
        if matrix.shape[1:] != (self._output_count,) or not within(
            matrix, -_MAX_STORED_SCORE, _MAX_STORED_SCORE
        ):
            raise FstAsrError(
                f"must hold {self._output_count} finite scores a frame, or give audio", where
            )
        costs = self._costs(matrix.astype(np.float32))
        return Observation(self, costs, costs[:, self.units.silence_pdfs].min(axis=1) / SCORE_SCALE)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        return lambda costs: costs.take(pdfs, axis=1)

    def _costs(self, scores: np.ndarray) -> np.ndarray:
        """Turn the network's outputs into scaled costs of all pdfs, with the monophones' last.

        The costs are relative to the best phone of each frame.
        """
        monophones = np.maximum.reduceat(
            scores.take(self._member_pdfs, axis=1), self._member_starts, axis=1
        )
        best = monophones.max(axis=1, keepdims=True)
        monophones[:, 2:] -= _MONOPHONE_COST  # the first two are silence
        costs = (best - np.concatenate([scores, monophones], axis=1)) * self._scale
        return np.nan_to_num(costs, False, _OVERFLOW_COST, _OVERFLOW_COST, 0).astype(
            np.float32, copy=False
        )


def _count_outputs(nnet: Nnet, schedule: Schedule) -> int:
    """Count the network's outputs by a trial run, which also shows whether its layers fit."""
    trial = Nnet3Pass(nnet, schedule)
    used = (name for name in (FEATURES, IVECTOR) if name in schedule.spans)
    inputs = {n: np.zeros((len(trial.wanted(n, 1)), nnet.sizes[n]), np.float32) for n in used}
    return trial.advance(inputs, 1).shape[1]


def _read_chain(
    folder: Folder, network: Path, nnet: Nnet, schedule: Schedule, options: _Options
) -> Chain:
    """Gather what scores audio: feature options, CMN mean, i-vector extractor and network.

    Refuses a normalisation that cannot be done as the audio arrives.
    """
    bank, extractor, mean = _read_feature_config(folder, nnet.sizes[FEATURES]), None, None
    if IVECTOR in schedule.spans:
        if (matrices := folder.find("final.ie")) is None:
            raise FstAsrError("its network takes i-vectors, but it has no final.ie", folder.path)
        config_names = (
            ("splice.conf", "splice_opts"),
            ("online_cmvn.conf",),
            ("ivector_extractor.conf",),
        )
        files = [folder.beside(matrices, *names) or folder.find(*names) for names in config_names]
        extractor = read_extractor(matrices.parent, [file for file in files if file], bank.size)
        folder.used += [
            matrices.with_name(name) for name in ("final.mat", "final.dubm", "global_cmvn.stats")
        ]
        if extractor.size != nnet.sizes[IVECTOR]:
            message = f"gives {extractor.size} values, but the network takes {nnet.sizes[IVECTOR]}"
            raise FstAsrError(message, matrices)
    if statistics := folder.beside(network, "global_cmvn.stats"):
        belongs_to_extractor = extractor and (network.parent / "final.ie").exists()
        mean = (
            read_global_mean(statistics, bank.size)
            if options.norm_means or not belongs_to_extractor
            else None
        )
    elif options.norm_means and extractor:
        mean = extractor.global_mean
    if options.norm_vars or (options.norm_means and mean is None):
        message = "its cmvn_opts normalise variances, or means with no global_cmvn.stats"
        raise FstAsrError(f"{message}, which cannot be done as the audio arrives", folder.path)
    return Chain(bank, mean, extractor, nnet, schedule)


def _read_feature_config(folder: Folder, size: int) -> BankConfig:
    """Read the MFCC or filter-bank options that give `size` features a frame.

    A recipe has several files of options, so the network's input size must pick one.
    """
    if pitch := folder.all("conf/pitch.conf") and folder.all("conf/model.conf"):
        raise FstAsrError("its model uses pitch features, which are not computed", pitch[0].parent)
    found: dict[BankConfig, Path] = {}
    for file in folder.all("mfcc*.conf", "fbank*.conf"):
        defaults = BankConfig(num_ceps=13, use_energy=True) if "mfcc" in file.name else BankConfig()
        bank = configured(defaults, file, _HARMLESS_OPTIONS)
        if fault := bank.fault():
            raise FstAsrError(fault, file)
        if bank.size == size:
            found.setdefault(bank, file)
    if len(found) != 1:
        files = " and ".join(file.name for file in found.values())
        problem = f"{files} both give" if found else "no mfcc.conf or fbank.conf gives"
        remedy = (
            "keep only the one that it was trained with"
            if found
            else "pitch features are not computed"
        )
        raise FstAsrError(
            f"{problem} the {size} features that its network takes; {remedy}", folder.path
        )
    folder.used += found.values()
    return next(iter(found))


def _monophone_members(
    transitions: Transitions, phones: Phones, network: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's pdfs that each monophone pdf takes the best of.

    The lists are concatenated in the first array, and the second has the index where each starts.
    """
    bases = phones.bases
    # Silence inside a word is another sound than a pause.
    is_included = (bases[transitions.phones] > 0) | (transitions.phones == phones.silence)
    monophone_pdfs = 2 * bases[transitions.phones[is_included], None] + [0, 1]
    owners, members = np.unique(
        np.c_[monophone_pdfs.ravel(), transitions.pdfs[is_included].ravel()], axis=0
    ).T
    if len(starts := np.unique(owners, return_index=True)[1]) != 2 * (bases.max() + 1):
        raise FstAsrError("lacks one of the phones that are listed beside it", network)
    return members, starts
