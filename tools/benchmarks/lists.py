"""replacing a list of two-word names, beside PocketSphinx loading the same grammar"""

import random
import statistics
import time

import corpora
import peers
from measuring import table, without_cached_graphs

import fst_asr
from fst_asr.acoustic.loading import english_dictionary
from fst_asr.lexicon.dictionary import Dictionary

GRAMMAR = "#JSGF V1.0; grammar phone; public <a> = (call | text) {} {{who}} [on mobile | at home];"
ROUNDS = 5


@without_cached_graphs()
def run():
    words = [word for word in Dictionary(english_dictionary()) if word.isalpha()]
    recognizer = fst_asr.Recognizer(fst_asr.Grammar.from_text(GRAMMAR.format("<list:who>")))
    sphinx, rows = peers.PocketSphinx(lm=None).decoder, []

    def seconds(function, *arguments):
        start = time.process_time()
        function(*arguments)
        return time.process_time() - start

    def load(path):
        sphinx.add_jsgf_file("phone", str(path))
        sphinx.activate_search("phone")

    for kind, pool, count in (
        ("any words", len(words), 3000),
        ("of 1,000 words", 1000, 3000),
        ("any words", len(words), 30_000),
    ):
        ours, theirs = [], []
        for seed in range(ROUNDS):
            chooser = random.Random(seed)
            own = chooser.sample(words, pool)
            names = [" ".join(chooser.sample(own, 2)) for _ in range(count)]
            ours.append(seconds(recognizer.set_list, "who", names))
            if count <= 3000:  # the peer takes minutes over the large list
                text = GRAMMAR.format("<who>") + f"\n<who> = {' | '.join(names)};"
                theirs.append(seconds(load, corpora.scratch_file("phone.gram", text)))
        rows.append(
            (
                f"{count:,}, {kind}",
                *(f"{statistics.median(own):.2f}" if own else "" for own in (ours, theirs)),
            )
        )
    table(("names", "set_list, seconds", "PocketSphinx"), rows)
