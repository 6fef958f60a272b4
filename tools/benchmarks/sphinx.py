"""PocketSphinx on the telephone calls and on the orders in noise, with its default and wide beams"""

import corpora
import peers
from measuring import percent, table

from benchmarks.models import CALLERS
from fst_asr import Grammar

BEAMS = {"default beams": {}, "wide beams": peers.WIDE_BEAMS}


def run():
    tasks = {"orders at 6 dB": noisy_orders} | ({"calls": calls} if "calls" in CALLERS else {})
    rows = ((name, *(percent(task(own)) for task in tasks.values())) for name, own in BEAMS.items())
    table(("PocketSphinx, right", *tasks), rows)


def noisy_orders(beams):
    decoder, truth = (
        peers.PocketSphinx(jsgf=corpora.ORDER_GRAMMAR, **beams),
        corpora.references("coffee"),
    )
    parser = Grammar(corpora.ORDER_GRAMMAR)
    for id, sound in corpora.with_noise(corpora.audio("coffee", corpora.PART), 6).items():
        yield parser.parse(decoder.decode(peers.pcm(sound))).slots == truth[id].slots


def calls(beams):
    """It cannot read `builtin:digits`, so it gets a loop of digits, with "double" and "triple"."""
    rule = f"public <a> = ([double | triple] ({' | '.join(corpora.DIGITS)}))+;"
    grammar = corpora.scratch_file("calls.gram", f"#JSGF V1.0;\ngrammar calls;\n{rule}\n")
    decoder, parser = peers.PocketSphinx(jsgf=grammar, **beams), Grammar("builtin:digits")
    for id, sound in corpora.audio("calls", corpora.PART).items():
        slots = parser.parse(decoder.decode(peers.pcm(sound))).slots
        yield "".join(slots.values()) == corpora.characters("calls")[id]
