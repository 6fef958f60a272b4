"""the orders through the ONNX phone model of the hama wheel"""

import corpora
from measuring import paired, percent, table

from fst_asr import Recognizer


def run():
    recognizer, truth = (
        Recognizer(corpora.ORDER_GRAMMAR, model=corpora.phone_network()),
        corpora.references("coffee"),
    )
    orders, others = (
        corpora.audio("coffee", corpora.PART),
        list(corpora.audio("an4", corpora.PART).values())[:130],
    )
    found, seconds = paired(
        {"ours": lambda sound: recognizer.decode(*sound)}, list(orders.values())
    )
    right = [
        result
        for id, result in zip(orders, found["ours"], strict=True)
        if corpora.is_right(result, truth[id])
    ]
    row = (
        f"{len(right) / len(orders):.1%}",
        percent(result.status != "ok" for result in right),
        percent(recognizer.decode(*sound).status == "ok" for sound in others),
        f"{seconds['ours'] / corpora.seconds(orders):.4f}",
    )
    table(
        ("orders right", "of these, rejected", "AN4 accepted as orders", "real-time factor"), [row]
    )
