"""orders in noise, with and without --accurate and its parts, beside PocketSphinx with wide beams"""

import corpora
import peers
from measuring import paired, percent, table

from fst_asr.adaptation.refining import GaussianRefiner
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.passes import open_engine, recognise
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.graph.options import CompileOptions

TIMED = 20  # orders at 6 dB, on which the peer's time is taken


def run():
    engine, accurate = (
        open_engine(
            corpora.ORDER_GRAMMAR, CompileOptions(), DecodeOptions(reject=False, accurate=on)
        )
        for on in (False, True)
    )
    interpreter, conditions = Interpreter(engine), corpora.conditions(corpora.audio("coffee"))

    def refined(**parts):
        def decode(sound):
            observation = accurate.model.extract_features(sound)
            return interpreter.result(accurate.refine(observation, GaussianRefiner(**parts))).slots

        return decode

    methods = {
        "default": lambda sound: interpreter.result(recognise(engine, sound)).slots,
        "with the Gaussians": refined(move_means=False, fmllr=False),
        "and REALISE": refined(fmllr=False),
        "and fMLLR: --accurate": refined(),
    }
    truth = corpora.references("coffee")
    rows = [
        (
            name,
            *(
                percent(method(sound) == truth[id].slots for id, sound in sounds.items())
                for method in methods.values()
            ),
        )
        for name, sounds in conditions.items()
    ]
    table(("orders right", *methods), rows)
    sphinx = peers.PocketSphinx(jsgf=corpora.ORDER_GRAMMAR, **peers.WIDE_BEAMS)
    contestants = {
        "ours": lambda item: refined()(item[0]),
        "theirs": lambda item: parse_sentence(engine.graph.network, sphinx.decode(item[1])),
    }
    _, seconds = paired(
        contestants, [(s, peers.pcm(s)) for s in list(conditions["kitchen, 6 dB"].values())[:TIMED]]
    )
    print(
        f"\n--accurate is {seconds['theirs'] / seconds['ours']:.1f} times as fast as PocketSphinx with wide beams"
    )
