"""demi-syllables, Kanji dictation and a generated syntax, on speech synthesised with pyopenjtalk-plus"""

import random
import re

import corpora
import numpy as np
import pyopenjtalk
from measuring import decoded, fst_asr, table
from significance import against

from benchmarks import syntax
from fst_asr import train_language_model
from fst_asr.acoustic.units.japanese import morae
from fst_asr.audio.reading import Audio, resample
from fst_asr.graph.options import CompileOptions

TEXT = corpora.CORPORA / "text"
TEST_PHRASES, COMMANDS = 150, 100
TRAINING_WARPS, TEST_WARPS = (80, 90, 110, 120), (85, 115)  # per cent of the voice's frequencies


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
    sounds = {id: say("".join(own), chooser, (1, 1.5)) for id, own in said.items()}
    grammar = corpora.scratch_file(
        "ja.gram", f"#JSGF V1.0; public <s> = <w> <w> <w>; <w> = {' | '.join(words)};"
    )

    def right(model, folder):
        results = decoded(grammar, folder, "--model", model)
        return [r["text"].split() == said[r["id"].split("-")[0]] for r in results]

    folder = corpora.data_directory("commands", sounds, lambda id: " ".join(said[id]))
    found = {flag: right(model, folder) for flag, model in models.items()}
    rows = ((flag, against(own, found["--no-junctures"])) for flag, own in found.items())
    table(("synthetic commands", f"right, of {COMMANDS}"), rows)
    test = by_other_speakers("others", sounds, lambda id: " ".join(said[id]), TEST_WARPS)
    others = {kana for phrase in known for _, kana in phrase if kana_of(kana).strip() == kana}
    candidates = sorted(kana for kana in others - set(words) if len(morae(kana)) > 1)
    prompts(models["--junctures"], candidates, lambda model: right(model, test))


def prompts(reference, candidates, right):
    """Train for new speakers on few words: balanced or as many morae at random, flat or from a reference."""
    chooser, listed = random.Random(1), corpora.phrase_list("candidates", candidates)
    balanced = fst_asr("lexicon", "balance", listed, "--units", "demisyllable").split()
    shuffled = chooser.sample(candidates, len(candidates))
    lengths = np.cumsum([len(morae(word)) for word in shuffled])
    at_random = shuffled[: lengths.searchsorted(sum(len(morae(word)) for word in balanced)) + 1]
    starts = {"flat": ("--units", "demisyllable"), "reference": ("--model", reference)}
    found = {}
    for name, words in (("random", at_random), ("balanced", balanced)):
        sounds = {word: say(word, chooser, (0, 0.6)) for word in words}
        folder = by_other_speakers(name, sounds, str, TRAINING_WARPS)
        for start, flags in starts.items():
            model = corpora.scratch_file(f"{name}-{start}.model")
            fst_asr("train", folder, "-o", model, "--mixtures", 2, *flags)
            found[f"{len(words)} {name} words, {start} start"] = right(model)
    control = next(iter(found.values()))
    rows = [(name, against(own, control)) for name, own in found.items()]
    rows.append(("the reference model itself", against(right(reference), control)))
    table(("trained on", f"right, of {len(control)} commands by other speakers"), rows)


def by_other_speakers(name, sounds, text_of, warps):
    """Return a data directory of sounds that are played faster or slower, which moves their formants."""
    warped = {
        f"{id}-{warp}": Audio(resample(Audio(samples, rate * warp // 100), rate), rate)
        for id, (samples, rate) in sounds.items()
        for warp in warps
    }
    return corpora.data_directory(name, warped, lambda id: text_of(id.split("-")[0]))


def kanji(model, known, unseen, chooser):
    """The test phrases are of the other text, and made of words that the dictionary has."""
    words = {word for phrase in known for word in phrase}
    dictionary = corpora.scratch_file(
        "ja.dict", "".join(f"{word} {kana}\n" for word, kana in sorted(words))
    )
    lines = ["".join(word for word, _ in phrase) for phrase in known]
    trigram = corpora.scratch_file("ja.arpa")
    train_language_model(lines, trigram, smoothing="deleted-interpolation", unit="syllable")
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
    rows, controls = [], None
    for flag, papers in (("--no-reading-check", "58.4 / 70.8"), ("--reading-check", "63.9 / 74.5")):
        results = decoded(
            trigram, folder, "--model", model, "--readings", dictionary, flag, "--nbest", 4
        )
        ranked = [
            [said[int(r["id"])] == each["text"] for each in (r, *r["alternatives"])]
            for r in results
        ]
        right = [own[0] for own in ranked], list(map(any, ranked))
        rows.append((flag, *map(against, right, controls := controls or right), papers))
    table(
        (f"right, of {len(said)} synthetic Kanji phrases", "top 1", "top 4", "the paper's %"), rows
    )
    options = CompileOptions.of(model=model, readings=dictionary, reading_check=False, bundle=False)
    syntax.compare(lines, "syllable", options, [(said[n], sounds[n]) for n in said])
