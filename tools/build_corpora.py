"""Build the corpora that the benchmarks measure on, from their public sources.

Clone or unpack each source into one folder, under the name given below. A corpus whose source is
not there is left out. Then set FST_ASR_CORPORA to the output.
"""

import argparse
import gzip
import hashlib
import itertools
import json
import re
import shutil
import subprocess
from pathlib import Path

import soundfile
import yaml

from fst_asr.audio.reading import read_audio, resample

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
ASTERISK = Path("/usr/share/asterisk/sounds/en_US_f_Allison")


def coffee(source, folder):
    """Every third order."""
    data, labels = source / "data", json.loads((source / "data/label/label.json").read_text())
    files = {file.name[:8]: file for file in sorted(data.glob("speech/clean/*.wav"))[::3]}
    write_directory(folder, files)
    slots = (
        {"id": id, "slots": {slot: own.strip() for slot, own in labels[file.name]["slots"].items()}}
        for id, file in files.items()
    )
    write_lines(folder / "slots.jsonl", (json.dumps(own, sort_keys=True) for own in slots))
    (folder / "sentences.txt").write_text((data / "watson/corpus.txt").read_text().lower())
    write_audio(data / "noise/kitchen.wav", folder / "kitchen-noise.flac")
    context = yaml.safe_load((data / "rhino/coffee_maker.yaml").read_text())["context"]
    write_lines(folder / "order.gram", order_grammar(context))


def order_grammar(context):
    """The source's own expressions and slot values, as JSGF."""

    def rule(slot):
        return "<drink>" if slot == "coffeeDrink" else f"<{slot}>"

    def term(text):
        if text[0] == "$":
            return f"{rule(slot := text.partition(':')[2])} {{{slot}}}"
        return f"({text[1:-1].lower().replace(',', ' |')})" if text[0] == "[" else text

    rows = (re.findall(r"\[.*?\]|\S+", line) for line in context["expressions"]["orderDrink"])
    yield "#JSGF V1.0;\ngrammar order;"
    yield f"public <order> = {factored({tuple(map(term, row)) for row in rows})};"
    for slot, values in context["slots"].items():
        rows = {tuple(value.split()) for value in values}
        # A benchmark takes drinks out of their rule, so that one is left as a list.
        yield f"{rule(slot)} = {' | '.join(values) if slot == 'coffeeDrink' else factored(rows)};"


def factored(rows):
    """A short expression for a set of sequences. PocketSphinx is slower with a long one."""
    if rows == {()}:
        return ""
    longest = max(rows, key=lambda row: (len(row), row))
    for cut in range(1, len(longest)):
        tails = {row[cut:] for row in rows if row[:cut] == longest[:cut]}
        heads = {
            row[: cut - len(longest)] for row in rows if row[cut - len(longest) :] == longest[cut:]
        }
        if {head + tail for head in heads for tail in tails} == rows:
            return f"{factored(heads)} {factored(tails)}"
    choices = [
        f"{first} {factored({row[1:] for row in rows if row[:1] == (first,)})}".strip()
        for first in sorted({row[0] for row in rows if row})
    ]
    whole = " | ".join(choices)
    return f"[{whole}]" if () in rows else f"({whole})" if len(choices) > 1 else whole


def an4(source, folder):
    for part in ("train", "test"):
        names = (source / f"etc/an4_{part}.fileids").read_text().split()
        files = {Path(name).name: source / f"wav/{name}.wav" for name in names}
        lines = re.sub("</?s>", "", (source / f"etc/an4_{part}.transcription").read_text())
        texts = {id: text for text, id in re.findall(r"(.*)\((.*)\)", lines)}
        write_directory(folder / part, files, texts.get, lambda id: id.split("-")[1])
    for name in ("an4.dic", "an4.lm"):
        shutil.copy(source / "etc" / name, folder)


def digits(source, folder):
    """The first 25 takes of four speakers."""
    files = {
        f"{speaker}-{take:02}-{digit}": source / f"recordings/{digit}_{speaker}_{take}.wav"
        for speaker in ("george", "jackson", "nicolas", "yweweler")
        for take in range(25)
        for digit in range(10)
    }
    write_directory(
        folder, files, lambda id: DIGITS[int(id[-1])], lambda id: id.split("-")[0], 8000
    )
    rule = f"public <digit> = {' | '.join(DIGITS)};"
    write_lines(folder / "digit.gram", ["#JSGF V1.0;", "grammar digit;", rule])


def prompts(source, folder):
    """Every second one of 5 to 60 words that has no figures or signs. Needs ffmpeg."""
    with gzip.open("/usr/share/doc/asterisk-core-sounds-en/core-sounds-en.txt.gz", "rt") as lines:
        rows = re.findall(r"^([\w/-]+): ([A-Za-z ,.'?!-]+)$", lines.read(), re.MULTILINE)
    rows = sorted(row for row in rows if (source / f"{row[0]}.g722").exists())
    said = [(name, re.findall(r"[a-z']+", text.lower())) for name, text in rows]
    files, texts = {}, {}
    for name, words in [(name, words) for name, words in said if 5 <= len(words) <= 60][::2]:
        id = name.replace("/", "-")
        files[id], texts[id] = folder / "audio" / f"{id}.flac", " ".join(words)
        files[id].parent.mkdir(parents=True, exist_ok=True)
        command = ["ffmpeg", "-v", "error", "-y", "-i", source / f"{name}.g722", files[id]]
        subprocess.run(command, check=True)
    write_directory(folder, files, texts.get)


def keywords(source, folder):
    """The first 60 of two phrases."""
    files = {
        f"{phrase.replace(' ', '-')}-{number:02}": file
        for phrase in ("computer", "smart mirror")
        for number, file in enumerate(sorted((source / "audio" / phrase).iterdir())[:60])
    }
    write_directory(folder, files, lambda id: id[:-3].replace("-", " "))


def commands(source, folder):
    """The validation speakers, whom the corpus chooses by a hash of their names."""
    files = {}
    for file in source.glob("*/*_nohash_*.wav"):
        speaker, take = file.stem.split("_nohash_")
        if int(hashlib.sha1(speaker.encode()).hexdigest(), 16) % 2**27 < (2**27 - 1) / 10:
            files[f"{speaker}-{file.parent.name}-{take}"] = file
    write_directory(folder, files, lambda id: id.split("-")[1], lambda id: id.split("-")[0])


def learners(source, folder):
    """Every eighth speaker of the training part."""
    paths, texts, speakers = (
        read_table(source / "train" / n) for n in ("wav.scp", "text", "utt2spk")
    )
    chosen = sorted(set(speakers.values()))[::8]
    files = {id: source / path for id, path in paths.items() if speakers[id] in chosen}
    write_directory(folder, files, texts.get, speakers.get)


def books(source, folder):
    """Every seventh sentence of every fifth speaker of dev-clean."""
    speakers = sorted((source / "dev-clean").iterdir())[1::5]
    sentences = [file for speaker in speakers for file in sorted(speaker.glob("*/*.flac"))][::7]
    texts = {}
    for table in source.glob("dev-clean/*/*/*.trans.txt"):
        texts |= read_table(table)
    write_directory(folder, {f.stem: f for f in sentences}, texts.get, lambda id: id.split("-")[0])


def sounds(source, folder):
    """Every third of fold 4."""
    files = {
        f"{file.parent.name[6:].lower().replace(' ', '-')}-{number:02}": file
        for number, file in enumerate(sorted(source.glob("*/4-*.ogg"))[::3])
    }
    write_directory(folder, files)


def atis(source, folder):
    for part in ("train", "dev", "test"):
        sentences = read_conllu(source / f"en_atis-ud-{part}.conllu")
        for suffix, column in (("txt", 1), ("pos", 3)):
            lines = (" ".join(word[column] for word in sentence) for sentence in sentences)
            write_lines(folder / f"atis-{part}.{suffix}", lines)


def japanese(source, folder):
    """Phrases (bunsetsu) without their punctuation, if all the rest has a reading."""
    for part in ("dev", "test"):
        phrases = []
        for word in itertools.chain(*read_conllu(source / f"ja_gsd-ud-{part}.conllu")):
            phrases += [[]] if "BunsetuBILabel=B" in word[9] else []
            reading = word[9].partition("UnidicInfo=")[2].split(",")[4]
            phrases[-1] += [] if word[3] == "PUNCT" else [(word[1], reading, word[3])]
        read = (p for p in phrases if p and all(re.fullmatch("[ァ-ヶー]+", own) for _, own, _ in p))
        write_lines(folder / f"ja-phrases-{part}.txt", (" ".join(map("/".join, p)) for p in read))


def ita(source, folder):
    parts = (source / f"{part}_transcript_utf8.txt" for part in ("emotion", "recitation"))
    write_lines(folder / "ita.txt", (line for p in parts for line in p.read_text("utf-8").split()))


def read_table(path):
    rows = (line.split(None, 1) for line in path.read_text(encoding="utf-8").splitlines())
    return {row[0]: row[1].strip() for row in rows if len(row) == 2}


def read_conllu(path):
    blocks = path.read_text("utf-8").strip().split("\n\n")
    return [[line.split("\t") for line in b.split("\n") if line[0] != "#"] for b in blocks]


def write_lines(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def write_audio(source, target, rate=16000):
    samples = (resample(read_audio(source), rate) * 32768).round().clip(-32768, 32767)
    soundfile.write(target, samples.astype("int16"), rate)


def write_directory(folder, files, text=None, speaker=None, rate=16000):
    """A Kaldi-style data directory. `text` and `speaker` are functions of an id."""
    ids = sorted(files)
    (folder / "audio").mkdir(parents=True, exist_ok=True)
    for id in ids:
        write_audio(files[id], folder / "audio" / f"{id}.flac", rate)
    write_lines(folder / "wav.scp", (f"{id} audio/{id}.flac" for id in ids))
    if text:
        write_lines(folder / "text", (" ".join([id, *text(id).lower().split()]) for id in ids))
    if speaker:
        write_lines(folder / "utt2spk", (f"{id} {speaker(id)}" for id in ids))


# By the name of its folder: where a source is published, what builds from it, and into which corpus.
SOURCES = {
    "speech-to-intent-benchmark": (
        "github.com/Picovoice/speech-to-intent-benchmark",
        coffee,
        "coffee",
    ),
    "wake-word-benchmark": ("github.com/Picovoice/wake-word-benchmark", keywords, "keywords"),
    "an4": ("github.com/cmusphinx/an4", an4, "an4"),
    "free-spoken-digit-dataset": (
        "github.com/Jakobovski/free-spoken-digit-dataset",
        digits,
        "digits",
    ),
    "mini_speech_commands": (
        "the excerpt of Speech Commands in TensorFlow's tutorial",
        commands,
        "commands",
    ),
    "speechocean762": ("github.com/jimbozhang/speechocean762", learners, "learners"),
    "LibriSpeech": ("dev-clean of openslr.org/12", books, "books"),
    "ESC-10": ("github.com/karolpiczak/ESC-10, the commit before its last", sounds, "sounds"),
    "UD_English-Atis": ("github.com/UniversalDependencies/UD_English-Atis", atis, "text"),
    "UD_Japanese-GSD": ("github.com/UniversalDependencies/UD_Japanese-GSD", japanese, "text"),
    "ita-corpus": ("github.com/mmorise/ita-corpus", ita, "text"),
    ASTERISK: ("Debian's asterisk-core-sounds-en and -en-g722", prompts, "prompts"),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name}: {where}" for name, (where, *_) in SOURCES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sources", type=Path)
    parser.add_argument("output", type=Path)
    given = parser.parse_args()
    for name, (where, build, corpus) in SOURCES.items():
        if (source := given.sources / name).is_dir():
            build(source, given.output / corpus)
            print(f"{corpus}: built from {source}")
        else:
            print(f"{corpus}: left out, since there is no {source} ({where})")


if __name__ == "__main__":
    main()
