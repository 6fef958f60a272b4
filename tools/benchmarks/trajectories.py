"""trajectory models against context-independent HMMs of about their size, on AN4 and on Mandarin"""

import random
import sys
import time
from pathlib import Path

import corpora
import numpy as np
from measuring import decoded, fst_asr, percent, table, train_on_an4, word_errors

from fst_asr import score
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units import mandarin
from fst_asr.audio.reading import Audio, read_audio, read_utterance, resample
from fst_asr.errors import FstAsrError
from fst_asr.io.datadir import find_utterances

SYLLABLES = Path("/usr/share/gcin-voice/ogg")
# Five points a trajectory against three states a phone: 20 and 24 Gaussians a phone.
KINDS = {"trajectory": ("--kind", "trajectory", "--mixtures", 4), "HMM": ("--mixtures", 8)}


def run():
    training, test = corpora.an4_directories()
    seconds, rows = (
        corpora.seconds({u.id: read_utterance(u, None) for u in find_utterances([test])}),
        [],
    )
    for name, flags in KINDS.items():
        model = train_on_an4(training, f"an4-{name}", "--units", "monophone", *flags)
        word_errors(corpora.AN4_MODEL, test, "--model", model)  # compiles the graph
        start = time.process_time()
        errors = word_errors(corpora.AN4_MODEL, test, "--model", model)
        rows.append(
            (
                name,
                load_model(model).arrays["means"].size // 39,
                errors,
                f"{(time.process_time() - start) / seconds:.3f}",
            )
        )
    table(("AN4", "Gaussians", "word errors, %", "real-time factor"), rows)
    if not SYLLABLES.is_dir():
        sys.exit("Mandarin needs Debian's gcin-voice")
    table(
        ("Mandarin", "syllables right, of all toneless ones", "word accuracy of spliced commands"),
        list(syllables()),
    )


def syllables():
    """Both speakers together. Every fifth recording is left out of training."""
    files = [file for file in sorted(SYLLABLES.glob("*/*.ogg")) if mandarin.spell(file.parent.name)]
    texts, sounds, speakers = {}, {}, {}
    for number, file in enumerate(files):
        try:
            sounds[str(number)] = Audio(resample(read_audio(file), 16000), 16000)
        except FstAsrError:
            continue
        texts[str(number)], speakers[str(number)] = file.parent.name.rstrip("1234"), file.stem
    held_out = {id: sounds.pop(id) for id in list(sounds)[corpora.PART == "dev" :: 5]}
    # 60 words of two syllables, and 200 commands of three words, from one speaker's held-out takes each.
    chooser, takes = (
        random.Random(0),
        {(texts[id], speakers[id]): sound.samples for id, sound in held_out.items()},
    )
    commands, said, vocabulary = {}, {}, []
    for speaker in sorted(set(speakers.values())):
        own = sorted(text for text, by in takes if by == speaker)
        words = [chooser.sample(own, 2) for _ in range(30)]
        vocabulary += ["-".join(word) for word in words]
        for number in range(100):
            chosen = chooser.choices(words, k=3)
            commands[f"{speaker}-{number}"] = Audio(
                np.concatenate([takes[s, speaker] for word in chosen for s in word]), 16000
            )
            said[f"{speaker}-{number}"] = " ".join("-".join(word) for word in chosen)
    # A lone syllable loses its vowel to mean normalisation, so training also has spliced strings.
    for speaker in sorted(set(speakers.values())):
        own = [id for id in sounds if speakers.get(id) == speaker]
        chooser.shuffle(own)
        for first in range(0, len(own), 6):
            ids, name = own[first : first + 6], f"string-{speaker}-{first}"
            sounds[name] = Audio(np.concatenate([sounds[id].samples for id in ids]), 16000)
            texts[name] = " ".join(
                "-".join(texts[id] for id in ids[i : i + 2]) for i in range(0, len(ids), 2)
            )
    listed = corpora.scratch_file(
        "syllables.txt", "\n".join(sorted({texts[id] for id in speakers}))
    )
    loop = corpora.scratch_file(
        "commands.gram", f"#JSGF V1.0; public <s> = ({' | '.join(vocabulary)})+;"
    )
    folders = [
        corpora.data_directory(n, s, t.get)
        for n, s, t in (
            ("zh-train", sounds, texts),
            ("zh-test", held_out, texts),
            ("zh-commands", commands, said),
        )
    ]
    for name, flags in KINDS.items():
        fst_asr(
            "train",
            folders[0],
            "-o",
            model := corpora.scratch_file(f"zh-{name}.model"),
            "--units",
            "mandarin",
            *flags,
        )
        right = percent(
            r["text"] == texts[r["id"]] for r in decoded(listed, folders[1], "--model", model)
        )
        found = {r["id"]: r["text"] for r in decoded(loop, folders[2], "--model", model)}
        yield (
            name,
            right,
            f"{100 - score(said, found).error_percent:.1f}%",
        )
