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
SCORE_SCALE = Tuning.language_scale / 0.9
# Nats a frame. Without it, a phone at its best in any context would beat the right word.
_BARE_COST = 0.25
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
    """Of Vosk's model.conf, and of a recipe's cmvn_opts."""

    frame_subsampling_factor: int = 3
    acoustic_scale: float = 1.0
    norm_means: bool = False
    norm_vars: bool = False


class KaldiModel(AcousticModel):
    """Its features are costs: of the network's pdfs, and then of two more for each bare phone,
    which are the best of that phone's in any context."""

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
            require(1 <= options.frame_subsampling_factor <= 10, "its subsampling is out of range")
            schedule = Schedule.of(nnet, options.frame_subsampling_factor)
            self._output_count = _output_count(nnet, schedule)
            require(
                within(transitions.pdfs, 0, self._output_count), "it has more pdfs than outputs"
            )
        self._chain = _chain(folder, network, nnet, schedule, options)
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
        self._members, self._firsts = _bare_members(transitions, phones, network)

    def front_end(self, source_rate: int) -> FrontEnd:
        return ChainFrontEnd(self, self._chain, self._costs)

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """What the network gives, as nnet3-compute writes it."""
        if matrix.shape[1:] != (self._output_count,) or not within(matrix, -1e6, 1e6):
            raise FstAsrError(
                f"must hold {self._output_count} finite scores a frame, or give audio", where
            )
        costs = self._costs(matrix.astype(np.float32))
        return Observation(self, costs, costs[:, self.units.silence_pdfs].min(axis=1) / SCORE_SCALE)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        return lambda costs: costs.take(pdfs, axis=1)

    def _costs(self, scores: np.ndarray) -> np.ndarray:
        bare = np.maximum.reduceat(scores.take(self._members, axis=1), self._firsts, axis=1)
        best = bare.max(axis=1, keepdims=True)
        bare[:, 2:] -= _BARE_COST
        costs = (best - np.concatenate([scores, bare], axis=1)) * self._scale
        return np.nan_to_num(costs, False, 1e3, 1e3, 0).astype(np.float32, copy=False)


def _output_count(nnet: Nnet, schedule: Schedule) -> int:
    """By a trial, which also shows whether the layers fit each other."""
    trial = Nnet3Pass(nnet, schedule)
    used = (name for name in (FEATURES, IVECTOR) if name in schedule.spans)
    inputs = {n: np.zeros((len(trial.wanted(n, 1)), nnet.sizes[n]), np.float32) for n in used}
    return trial.advance(inputs, 1).shape[1]


def _chain(
    folder: Folder, network: Path, nnet: Nnet, schedule: Schedule, options: _Options
) -> Chain:
    bank, extractor, mean = _bank(folder, nnet.sizes[FEATURES]), None, None
    if IVECTOR in schedule.spans:
        if (matrices := folder.find("final.ie")) is None:
            raise FstAsrError("its network takes i-vectors, but it has no final.ie", folder.path)
        kinds = ("splice.conf", "splice_opts"), ("online_cmvn.conf",), ("ivector_extractor.conf",)
        files = [folder.beside(matrices, *names) or folder.find(*names) for names in kinds]
        extractor = read_extractor(matrices.parent, [file for file in files if file], bank.size)
        folder.used += [
            matrices.with_name(name) for name in ("final.mat", "final.dubm", "global_cmvn.stats")
        ]
        if extractor.size != nnet.sizes[IVECTOR]:
            message = f"gives {extractor.size} values, but the network takes {nnet.sizes[IVECTOR]}"
            raise FstAsrError(message, matrices)
    if statistics := folder.beside(network, "global_cmvn.stats"):
        is_the_extractors = extractor and (network.parent / "final.ie").exists()
        mean = (
            read_global_mean(statistics, bank.size)
            if options.norm_means or not is_the_extractors
            else None
        )
    elif options.norm_means and extractor:
        mean = extractor.global_mean
    if options.norm_vars or (options.norm_means and mean is None):
        message = "its cmvn_opts normalise variances, or means with no global_cmvn.stats"
        raise FstAsrError(f"{message}, which cannot be done as the audio arrives", folder.path)
    return Chain(bank, mean, extractor, nnet, schedule)


def _bank(folder: Folder, size: int) -> BankConfig:
    """A recipe has several files of options, so the network's input size must pick one."""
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


def _bare_members(
    transitions: Transitions, phones: Phones, network: Path
) -> tuple[np.ndarray, np.ndarray]:
    """The pdfs behind the bare ones, end to end, and where each one's begin."""
    bases = phones.bases
    # Silence inside a word is another sound than a pause.
    counts = (bases[transitions.phones] > 0) | (transitions.phones == phones.silence)
    bare = 2 * bases[transitions.phones[counts], None] + [0, 1]
    owners, members = np.unique(np.c_[bare.ravel(), transitions.pdfs[counts].ravel()], axis=0).T
    if len(firsts := np.unique(owners, return_index=True)[1]) != 2 * (bases.max() + 1):
        raise FstAsrError("lacks one of the phones that are listed beside it", network)
    return members, firsts
