"""demi-syllables, Kanji dictation and a generated syntax, on speech synthesised with pyopenjtalk-plus"""

import itertools
import random
import re

import corpora
import numpy as np
import pyopenjtalk
from measuring import decoded, fst_asr, percent, searched, table

from fst_asr.acoustic.units.japanese import morae
from fst_asr.audio.reading import Audio, resample
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.lm.generation import generate
from fst_asr.lm.syntax import tuples, write_syntax
from fst_asr.lm.text import read_sentences, split_units

TEXT = corpora.CORPORA / "text"
TEST_PHRASES, COMMANDS = 150, 100


def say(text, random, spread):
    """Test speech is faster or slower, and higher or lower, than any in training."""
    speed, pitch = (random.choice([-1, 1]) * random.uniform(*spread) for _ in range(2))
    samples, rate = pyopenjtalk.tts(text, speed=1 + 0.15 * speed, half_tone=3 * pitch)
    samples = resample(Audio((samples / 32768).astype(np.float32), rate), 16000)
    return Audio(
        samples + np.random.default_rng(0).normal(scale=1e-3, size=len(samples)).astype(np.float32),
        16000,
    )


def kana_of(text):
    return re.sub("[^ァ-ヶー]", " ", pyopenjtalk.g2p(text, kana=True).replace("’", ""))


def phrases(name):
    """Each phrase as its words' (spelling, kana)."""
    lines = (TEXT / f"ja-phrases-{name}.txt").read_text(encoding="utf-8").splitlines()
    split = ([tuple(word.rsplit("/", 2)[:2]) for word in line.split()] for line in lines)
    return [
        words
        for words in split
        if all(morae(kana) and re.fullmatch("[ぁ-ヶー一-鿿]+", word) for word, kana in words)
    ]


def run():
    chooser = random.Random(0)
    sentences = dict(re.findall(r"(\w+):(.*),", (TEXT / "ita.txt").read_text(encoding="utf-8")))
    sounds = {id: say(text, chooser, (0, 0.6)) for id, text in sentences.items()}
    # What the synthesiser says, which is not always what the corpus reads.
    training = corpora.data_directory("ita", sounds, lambda id: kana_of(sentences[id]))
    models = {
        flag: corpora.scratch_file(f"ja{flag}.model") for flag in ("--junctures", "--no-junctures")
    }
    for flag, model in models.items():
        fst_asr("train", training, "-o", model, "--units", "demisyllable", "--mixtures", 2, flag)
    known, unseen = phrases("dev"), phrases("test")
    commands(models, known, chooser)
    kanji(models["--junctures"], known, unseen, chooser)


def commands(models, known, chooser):
    """Three short words without a pause, each from a list of 300."""
    words = sorted(
        {
            kana
            for phrase in known
            for _, kana in phrase
            if 2 <= len(morae(kana)) <= 3 and kana_of(kana).strip() == kana
        }
    )
    words = chooser.sample(words, 300)
    said = {str(number): chooser.choices(words, k=3) for number in range(COMMANDS)}
    folder = corpora.data_directory(
        "commands",
        {id: say("".join(w), chooser, (1, 1.5)) for id, w in said.items()},
        lambda id: " ".join(said[id]),
    )
    grammar = corpora.scratch_file(
        "ja.gram", f"#JSGF V1.0; public <s> = <w> <w> <w>; <w> = {' | '.join(words)};"
    )
    table(
        ("synthetic commands", "right"),
        [
            (
                flag,
                percent(
                    r["text"].split() == said[r["id"]]
                    for r in decoded(grammar, folder, "--model", model)
                ),
            )
            for flag, model in models.items()
        ],
    )


def kanji(model, known, unseen, chooser):
    """The test phrases are of the other text, and made of words that the dictionary has."""
    words = {word for phrase in known for word in phrase}
    dictionary = corpora.scratch_file(
        "ja.dict", "".join(f"{word} {kana}\n" for word, kana in sorted(words))
    )
    text = corpora.scratch_file(
        "ja.txt", "\n".join("".join(word for word, _ in phrase) for phrase in known)
    )
    fst_asr(
        "lm",
        "train",
        text,
        "-o",
        trigram := corpora.scratch_file("ja.arpa"),
        "--unit",
        "syllable",
        "--smoothing",
        "deleted-interpolation",
    )
    covered = sorted(
        {
            "".join(w for w, _ in p)
            for p in unseen
            if set(p) <= words
            and kana_of("".join(w for w, _ in p)).strip() == "".join(k for _, k in p)
        }
    )
    said = dict(
        enumerate(
            chooser.sample(
                [phrase for phrase in covered if re.search("[一-鿿]", phrase)], TEST_PHRASES
            )
        )
    )
    sounds = {n: say(text, chooser, (1, 1.5)) for n, text in said.items()}
    folder = corpora.data_directory("phrases", sounds, said.get)
    rows = []
    for flag, papers in (("--no-reading-check", "58.4 / 70.8"), ("--reading-check", "63.9 / 74.5")):
        results = decoded(
            trigram, folder, "--model", model, "--readings", dictionary, flag, "--nbest", 4
        )
        ranked = [
            [said[int(r["id"])] == each["text"] for each in (r, *r["alternatives"])]
            for r in results
        ]
        rows.append((flag, percent(r[0] for r in ranked), percent(map(any, ranked)), papers))
    table(("synthetic Kanji phrases", "top 1", "top 4", "the paper's"), rows)
    options = CompileOptions.of(model=model, readings=dictionary, reading_check=False, bundle=False)
    syntax(text, trigram, options, [(said[n], sounds[n]) for n in said])


def syntax(text, trigram, options, spoken):
    """Only the search is timed. The last column is for the phrases that triplets with generated text allow."""
    training = read_sentences(text, "syllable")
    generated = list(itertools.islice(generate(training), 4 * len(training)))
    print(f"\n{len(training):,} phrases, and {len(generated):,} generated ones")

    def allowed(known, order):
        runs = {run for phrase in known for run in tuples(phrase, order)}
        return [runs.issuperset(tuples(split_units(text, "syllable"), order)) for text, _ in spoken]

    spaces = {"open trigram": (trigram, [True])}
    for order, name in enumerate(("duplets", "triplets", "quartets"), 2):
        for more, ending in (([], ""), (generated, " with generated text")):
            lines = "".join(write_syntax(training, more, order))
            path = corpora.scratch_file(f"{name}{len(more)}.net", lines)
            spaces[name + ending] = path, allowed(training + more, order)
    rows, reference, chosen = [], None, spaces["triplets with generated text"][1]
    for name, (source, covered) in spaces.items():
        engine = open_engine(source, options, DecodeOptions(reject=False))
        results, seconds, _ = searched(engine, [sound for _, sound in spoken], widens=False)
        right = [result.text == text for result, (text, _) in zip(results, spoken, strict=True)]
        time = f"{seconds / (reference := reference or seconds):.0%}"
        rows.append(
            (
                name,
                percent(covered),
                time,
                percent(right),
                percent(itertools.compress(right, chosen)),
            )
        )
    table(
        ("search space", "phrases allowed", "search time", "right", f"of {sum(chosen)} allowed"),
        rows,
    )
