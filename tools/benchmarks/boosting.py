"""names that the trigram lacks, boosted or in a class: real sentences, and synthetic ones"""

import collections
import logging
import random
import re

import corpora
from corpora import PART, audio, references
from measuring import fst_asr as command
from measuring import paired, percent, table

from benchmarks.free_text import MODEL, VOICES, sentences
from fst_asr import Recognizer, score
from fst_asr.acoustic.loading import english_dictionary
from fst_asr.grammar.written import written_text
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.files import load_language_model

PHRASES = 1000
CARRIERS = (
    "the patient was seen by doctor {} on monday",
    "please send the report to {} before noon",
    "i had a long talk with {} about the house",
    "{} will call you back tomorrow",
    "we should ask {} what she thinks",
    "the next speaker is {}",
)


def run():
    logging.getLogger("fst_asr").setLevel(logging.ERROR)  # of the many guessed pronunciations
    model, chooser, real = load_language_model("builtin:en-us"), random.Random(PART), sentences()
    known = Dictionary(english_dictionary())
    lacking = sorted(w for w in known if w.isalpha() and len(w) > 4 and model.token(w) is None)
    names = [word.capitalize() for word in chooser.sample(lacking, PHRASES)]
    spoken = {}
    for number, name in enumerate(names[:120]):
        text = CARRIERS[number % len(CARRIERS)].format(name)
        spoken[name] = corpora.flite(text, chooser.choice(VOICES)), text.lower()
    said = {
        id: (sound, references(corpus)[id].text.lower())
        for corpus in ("books", "prompts", "learners")
        for id, sound in audio(corpus, PART).items()
    }
    new_words = {w for _, text in said.values() for w in text.split() if model.token(w) is None}
    with_new = {id: own for id, own in said.items() if new_words & {*own[1].split()}}
    phrases = [*sorted(new_words), *names][:PHRASES]
    others = {id: own for id, own in real.items() if id not in with_new}
    classes = class_model()
    recognizers = {
        "the trigram": Recognizer("builtin:en-us", model=MODEL),
        f"with {PHRASES:,} phrases boosted": Recognizer(
            "builtin:en-us", model=MODEL, boost=phrases
        ),
        "adapted to the sentences, with an empty class": Recognizer(classes, model=MODEL),
        f"with {PHRASES:,} in the class": Recognizer(classes, model=MODEL, lists={"name": phrases}),
    }
    rows = {name: [name] for name in recognizers}
    for items, wanted in (
        (spoken, {n.lower() for n in spoken}),
        (with_new, new_words),
        (others, None),
    ):
        contestants = {
            name: lambda own, r=r: r.decode(*own[0]).text.lower() for name, r in recognizers.items()
        }
        texts, seconds = paired(contestants, [*items.values()])
        truth = {id: text for id, (_, text) in items.items()}
        for name, found in texts.items():
            if wanted:
                rows[name].append(found_share(truth.values(), found, wanted))
                continue
            duration = corpora.seconds({id: sound for id, (sound, _) in items.items()})
            errors = score(truth, dict(zip(items, found, strict=True))).error_percent
            rows[name] += f"{errors:.2f}%", f"{seconds[name] / duration:.3f}"
    count = sum(word in new_words for _, text in with_new.values() for word in text.split())
    header = f"{len(spoken)} names found, synthetic", f"{count} new words found, real"
    table(("", *header, "word errors in other real speech", "real-time factor"), rows.values())
    punctuation(others)


def punctuation(others):
    """`--written` favours spoken marks, which should not appear in speech that has none."""
    chooser, marks = random.Random(0), {"comma": ",", "period": ".", "question mark": "?"}
    texts = [text.split() for _, text in others.values() if 6 <= len(text.split()) <= 20][:60]
    said = [
        (words, chooser.randint(2, len(words) - 2), chooser.choice(["period", "question mark"]))
        for words in texts
    ]
    spoken = [" ".join([*words[:at], "comma", *words[at:], end]) for words, at, end in said]
    sounds, rows = [corpora.flite(text, chooser.choice(VOICES)) for text in spoken], []
    for name, written in (("not favoured", False), ("with --written", True)):
        recognizer = Recognizer("builtin:en-us", model=MODEL, written=written)

        def written_out(sound, recognizer=recognizer):
            return written_text(recognizer.decode(*sound).text, has_marks=True)

        found = zip(map(written_out, sounds), said, strict=True)
        flags = [
            flag for text, (*_, end) in found for flag in (", " in text, text.endswith(marks[end]))
        ]
        false = sum(
            len(re.findall(r"[,.?!:;…“”()](?!\S)|\n", written_out(s))) for s, _ in others.values()
        )
        rows.append((name, percent(flags), false))
    words = sum(len(text.split()) for _, text in others.values())
    table(
        (
            "spoken punctuation",
            f"{len(flags)} marks found, synthetic",
            f"false marks in {words:,} real words",
        ),
        rows,
    )


def class_model():
    """The trigram, adapted to a few sentences that have the class where the names will be."""
    text = corpora.scratch_file("class.txt", "\n".join(CARRIERS).replace("{}", "<list:name>"))
    command("lm", "adapt", "builtin:en-us", text, "-o", path := corpora.scratch_file("class.arpa"))
    return path


def found_share(truths, texts, wanted):
    flags = []
    for truth, text in zip(truths, texts, strict=True):
        left = collections.Counter(text.split())
        for word in filter(wanted.__contains__, truth.split()):
            flags.append(left[word] > 0)
            left[word] -= 1
    return percent(flags)
