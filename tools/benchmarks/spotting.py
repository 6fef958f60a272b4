"""keyword recordings missed for a number of false alarms, beside PocketSphinx at its best threshold"""

import corpora
import numpy as np
import peers
from measuring import percent, table

from fst_asr import Spotter
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD

PHRASES = ("computer", "smart mirror")
ALARMS = (0, 1, 5)


def run():
    keywords, truth = corpora.audio("keywords"), corpora.references("keywords")
    parts = ("coffee", "an4", "books", "learners", "prompts")
    others = {id: sound for part in parts for id, sound in corpora.audio(part, "test").items()}
    rows = []
    for phrase in PHRASES:
        said = [sound for id, sound in keywords.items() if truth[id].text == phrase]
        unsaid = [sound for id, sound in others.items() if phrase not in text_of(id, parts)]
        for name, find in (("fst-asr", ours(phrase)), ("PocketSphinx", theirs(phrase))):
            hits = np.array([max(find(sound), default=0) for sound in said])
            alarms = sorted((score for sound in unsaid for score in find(sound)), reverse=True)
            missed = (percent(hits <= [*alarms, *[0] * 6][count]) for count in ALARMS)
            default = "", ""
            if name == "fst-asr":
                false = sum(score >= DEFAULT_SPOT_THRESHOLD for score in alarms)
                default = percent(hits < DEFAULT_SPOT_THRESHOLD), false
            rows.append((phrase, name, *missed, *default))
    header = (f"missed with {count} false alarms" for count in ALARMS)
    table(("phrase", "", *header, "missed by default", "false alarms by default"), rows)
    print(f"\nFalse alarms are in {corpora.seconds(others) / 3600:.2f} hours of other speech")


def text_of(id, parts):
    return next(corpora.references(p)[id].text or "" for p in parts if id in corpora.references(p))


def ours(phrase):
    spotter = Spotter([phrase], threshold=0)
    return lambda sound: [hit.confidence for hit in spotter.spot(*sound)]


def theirs(phrase):
    """With a threshold this low it reports every detection, and their scores can be swept."""
    sphinx = peers.PocketSphinx(kws=str(corpora.scratch_file("one.kws", f"{phrase} /1e-40/\n")))

    def find(sound):
        sphinx.decode(peers.pcm(sound))
        return [segment.prob for segment in sphinx.decoder.seg() or ()]

    return find
