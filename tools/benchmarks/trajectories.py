"""trajectory models against context-independent HMMs of about their size, on AN4 and on Mandarin"""

import contextlib
import random
import sys
from pathlib import Path

import corpora
from measuring import decoded, error_cells, fst_asr, percent, scored, table, train_on_an4

from benchmarks.bundle import spliced
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units import mandarin
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.errors import FstAsrError

SYLLABLES = Path("/usr/share/gcin-voice/ogg")
# Five points a trajectory against three states a phone: 20 and 24 Gaussians a phone.
KINDS = {
    "trajectories, posteriors": ("--kind", "trajectory", "--mixtures", 4, "--posteriors"),
    "trajectories, scaled likelihoods": ("--kind", "trajectory", "--mixtures", 4),
    "HMMs": ("--mixtures", 8),
}


def run():
    training, test = corpora.an4_directories()
    rows = []
    for name, flags in KINDS.items():
        model = load_model(path := train_on_an4(training, name, "--units", "monophone", *flags))
        errors = error_cells(scored(corpora.AN4_MODEL, test, "--model", path))
        rows.append((name, model.arrays["means"].size // 39, model.tuning.language_scale, *errors))
    table(("AN4", "Gaussians", "language weight", "word errors", "their count"), rows)
    if not SYLLABLES.is_dir():
        sys.exit("Mandarin needs Debian's gcin-voice")
    header = "Mandarin", "speaker", "toneless syllables right", "word accuracy of spliced commands"
    table(
        header,
        (
            row
            for speaker in sorted({f.stem for f in SYLLABLES.glob("*/*.ogg")})
            for row in syllables(speaker)
        ),
    )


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
    for name, flags in KINDS.items():
        model = corpora.scratch_file(f"{speaker}-{name}.model")
        fst_asr("train", training, "-o", model, "--units", "mandarin", *flags)
        right = percent(
            r["text"] == texts[r["id"]] for r in decoded(listed, alone, "--model", model)
        )
        yield (
            name,
            speaker,
            right,
            f"{100 - scored(grammar, together, '--model', model).error_percent:.1f}%",
        )
