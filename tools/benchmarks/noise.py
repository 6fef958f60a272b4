"""orders in noise, with and without --accurate and its parts, beside PocketSphinx with wide beams"""

import corpora
import peers
from measuring import paired, percent, refined, table

from fst_asr.adaptation.refining import GaussianRefiner
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.pipeline import Pipeline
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

    task = CurrentTask(engine)

    def with_parts(**parts):
        def decode(sound):
            searched = refined(accurate, sound, GaussianRefiner(**parts))
            return interpreter.result(accurate.widen(searched)).slots

        return decode

    methods = {
        "default": lambda sound: Pipeline.decode(task, sound).result.slots,
        "with the Gaussians": with_parts(move_means=False, fmllr=False),
        "and REALISE": with_parts(fmllr=False),
        "and fMLLR: --accurate": with_parts(),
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
        "ours": lambda item: with_parts()(item[0]),
        "theirs": lambda item: parse_sentence(engine.graph.network, sphinx.decode(item[1])),
    }
    _, seconds = paired(
        contestants, [(s, peers.pcm(s)) for s in list(conditions["kitchen, 6 dB"].values())[:TIMED]]
    )
    print(
        f"\n--accurate is {seconds['theirs'] / seconds['ours']:.1f} times as fast as PocketSphinx with wide beams"
    )
