"""accuracy and speed from audio to result, beside PocketSphinx"""

import corpora
import peers
from measuring import paired, percent, table

from fst_asr import Grammar, Recognizer


def run():
    for corpus, grammar in (("coffee", corpora.ORDER_GRAMMAR), ("digits", corpora.DIGIT_GRAMMAR)):
        compare(corpus, grammar)


def compare(corpus, grammar):
    recordings, truth = corpora.audio(corpus, corpora.PART), corpora.references(corpus)
    parser = Grammar(grammar)

    def ours(recognizer):
        def decode(item):
            result = recognizer.decode(*item[0])
            return result.text if result.status == "ok" else ""

        return decode

    def theirs(decoder):
        return lambda item: decoder.decode(item[1])

    def is_right(text, reference):
        meaning = parser.parse(text)
        return meaning.status == "ok" and (
            text == reference.text or meaning.slots == reference.slots
        )

    texts, seconds = paired(
        {
            "fst-asr": ours(Recognizer(grammar)),
            "fst-asr --no-reject": ours(Recognizer(grammar, reject=False)),
            "PocketSphinx": theirs(peers.PocketSphinx(jsgf=grammar)),
            "PocketSphinx, wide beams": theirs(
                peers.PocketSphinx(jsgf=grammar, **peers.WIDE_BEAMS)
            ),
        },
        [(sound, peers.pcm(sound)) for sound in recordings.values()],
        rounds=3,
    )
    rows = []
    for name, found in texts.items():
        right = {id: is_right(text, truth[id]) for id, text in zip(recordings, found, strict=True)}
        speed = (
            f"{seconds[name] / corpora.seconds(recordings):.4f}",
            f"{seconds['PocketSphinx'] / seconds[name]:.1f}",
        )
        rows.append((name, percent(right.values()), *speed))
    table((corpus, "right", "real-time factor", "speed-up"), rows)
