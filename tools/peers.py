"""The recognisers that fst-asr is measured against."""

import kaldi_decoder
import kaldifst
import numpy as np
import pocketsphinx

from fst_asr.audio.reading import resample
from fst_asr.graph.flattening import unflatten
from fst_asr.graph.libraries.layouts import as_const
from fst_asr.search.arrays import FIRST_WORD

ONE_PASS = {"fwdflat": False, "bestpath": False}  # its quickest setting for dictation
WIDE_BEAMS = {"beam": 1e-80, "pbeam": 1e-80, "wbeam": 1e-60}


def pcm(audio):
    """What PocketSphinx takes. It is made outside the timing, which favours the peer."""
    return np.rint(resample(audio, 16000) * 32768).clip(-32768, 32767).astype("<i2").tobytes()


class PocketSphinx:
    """With its own English model. Under a grammar its lattice pass is off, which is quicker."""

    def __init__(self, **settings):
        if "jsgf" in settings:
            settings = {"bestpath": False, **settings, "jsgf": str(settings["jsgf"])}
        self.decoder = pocketsphinx.Decoder(loglevel="FATAL", **settings)

    def decode(self, samples):
        self.decoder.start_utt()
        self.decoder.process_raw(samples, full_utt=True)
        self.decoder.end_utt()
        return self.decoder.hyp().hypstr if self.decoder.hyp() else ""


class FasterDecoder:
    """Kaldi's decoder on one of our search graphs."""

    def __init__(self, graph, options, path):
        path.write_bytes(as_const(unflatten(graph)))
        self._fst = kaldifst.StdConstFst.read(str(path))
        settings = kaldi_decoder.FasterDecoderOptions(
            beam=options.beam, max_active=options.max_active, min_active=0
        )
        self._decoder = kaldi_decoder.FasterDecoder(self._fst, settings)

    @staticmethod
    def prepare(costs):
        """It copies the scores, so this too is outside the timing."""
        return kaldi_decoder.DecodableCtc(-costs)

    def decode(self, scores):
        self._decoder.decode(scores)
        labels = kaldifst.get_linear_symbol_sequence(self._decoder.get_best_path()[1])[2]
        return [label - FIRST_WORD for label in labels if label >= FIRST_WORD]
