"""trajectory models against context-independent HMMs of about their size, on AN4 and on Mandarin"""

import contextlib
import random
import sys
from pathlib import Path

import corpora
from measuring import compared_cells, decoded, errors_by_utterance, fst_asr, table, train_on_an4
from significance import against, word_errors_of

from benchmarks.bundle import spliced
from fst_asr import score
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_model
from fst_asr.acoustic.units import mandarin
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.errors import FstAsrError
from fst_asr.evaluation.transcripts import read_transcripts

SYLLABLES = Path("/usr/share/gcin-voice/ogg")
# Five points a trajectory against three states a phone: 20 and 24 Gaussians a phone.
KINDS = {
    "HMMs": ("--mixtures", 8),
    "trajectories, scaled likelihoods": (scaled := ("--kind", "trajectory", "--mixtures", 4)),
    "the same trajectories, posteriors": (*scaled, "--posteriors"),
}
# At a language weight of 1 a word of AN4 costs 4.66. The first bonus was the best on `dev`.
BONUSES = 4.65, 4.7


def run():
    header = "AN4", "language weight", "word errors", "their count", "deleted", "inserted"
    table(header, an4(*corpora.an4_directories()))
    if not SYLLABLES.is_dir():
        sys.exit("Mandarin needs Debian's gcin-voice")
    header = "Mandarin", "speaker", "syllables", "wrong, tones aside", "errors in 300 spliced words"
    table(
        header,
        (
            row
            for speaker in sorted({f.stem for f in SYLLABLES.glob("*/*.ogg")})
            for row in syllables(speaker)
        ),
    )


def an4(training, test):
    """Each count is compared with that of scaled likelihoods."""
    hmms, likelihoods, posteriors = (
        train_on_an4(training, name, "--units", "monophone", *flags)
        for name, flags in KINDS.items()
    )
    model = load_model(likelihoods)
    overall = (model.arrays["weights"] * model.arrays["durations"][..., None]).sum(axis=1)
    save_model(model.updated(weights=overall), flat := corpora.scratch_file("flat.model"))
    systems = {
        "scaled likelihoods": (likelihoods, None),
        "that, with the same mixture weights at all durations": (flat, None),
        "HMMs": (hmms, None),
        "posteriors": (posteriors, None),
        **{f"posteriors, word bonus {bonus}": (posteriors, bonus) for bonus in BONUSES},
    }
    said, control = {id: entry.text for id, entry in read_transcripts(test).items()}, None
    for name, (path, bonus) in systems.items():
        flags = ("--lm-weight", 1, "--word-penalty", -bonus) if bonus else ()
        found = {
            r["id"]: r["text"] for r in decoded(corpora.AN4_MODEL, test, "--model", path, *flags)
        }
        errors, total = word_errors_of(said, found), score(said, found)
        weight = 1 if bonus else load_model(path).tuning.language_scale
        cells = compared_cells(errors, control := control or errors, test)
        yield name, weight, *cells, total.deletions, total.insertions


def syllables(speaker):
    """Speaker-dependent, as in the paper. Every fifth recording is left out of training."""
    texts, sounds = {}, {}
    for number, file in enumerate(sorted(SYLLABLES.glob(f"*/{speaker}.ogg"))):
        with contextlib.suppress(FstAsrError):
            if mandarin.spell(file.parent.name):
                sounds[str(number)] = Audio(resample(read_audio(file), 16000), 16000)
                texts[str(number)] = file.parent.name.rstrip("1234")
    listed = corpora.phrase_list("syllables", texts.values())
    held_out = {id: sounds.pop(id) for id in list(sounds)[corpora.PART == "dev" :: 5]}
    # 60 words of two syllables, and 100 commands of three words, from the held-out takes.
    chooser, commands, said = random.Random(0), {}, {}
    words = [chooser.sample(sorted(held_out), 2) for _ in range(60)]

    def word(ids):
        return "-".join(texts[id] for id in ids)

    for name in map(str, range(100)):
        chosen = chooser.choices(words, k=3)
        commands[name] = spliced([held_out[id] for ids in chosen for id in ids])
        said[name] = " ".join(map(word, chosen))
    # A lone syllable loses its vowel to mean normalisation, so training also has spliced strings.
    own = chooser.sample(sorted(sounds), len(sounds))
    for ids in (own[first : first + 6] for first in range(0, len(own), 6)):
        sounds[name := f"string-{ids[0]}"] = spliced([sounds[id] for id in ids])
        texts[name] = " ".join(word(ids[i : i + 2]) for i in range(0, len(ids), 2))
    rule = f"#JSGF V1.0; public <s> = <w> <w> <w>; <w> = {' | '.join(map(word, words))};"
    grammar = corpora.scratch_file("commands.gram", rule)
    training, alone, together = (
        corpora.data_directory(f"{speaker}-{n}", some, text.get)
        for n, (some, text) in enumerate(((sounds, texts), (held_out, texts), (commands, said)))
    )
    controls = None
    for name, flags in KINDS.items():
        model = corpora.scratch_file(f"{speaker}-{name}.model")
        fst_asr("train", training, "-o", model, "--units", "mandarin", *flags)
        wrong = [r["text"] != texts[r["id"]] for r in decoded(listed, alone, "--model", model)]
        errors = wrong, errors_by_utterance(grammar, together, "--model", model)
        yield name, speaker, len(wrong), *map(against, errors, controls := controls or errors)
