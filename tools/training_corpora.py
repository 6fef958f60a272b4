"""The corpora that the English networks are trained on, read in their usual layouts.

Each reader yields what may be trained on: never a speaker of the corpora that it is measured on.
"""

import csv
import functools
import re
import zlib
from pathlib import Path
from typing import NamedTuple

import corpora
from build_corpora import read_table

_WAKE_WORDS = {
    "amelia": "amelia",
    "athena": "athena",
    "hey_chatterbox": "hey chatterbox",
    "hey_floyd": "hey floyd",
    "hey_k9": "hey k nine",
    "hey_scout": "hey scout",
    "hey_ziggy": "hey ziggy",
}


class Entry(NamedTuple):
    path: Path
    text: str | None  # None if the corpus has no transcript of it
    speaker: str


@functools.cache
def _speakers(corpus):
    return set(read_table(corpora.CORPORA / corpus / "utt2spk").values())


def librispeech(folder):
    """Any of its parts but the test sets."""
    measured = _speakers("books")
    for table in sorted(folder.rglob("*.trans.txt")):
        if not any(part.startswith("test-") for part in table.parts):
            for id, text in read_table(table).items():
                if (speaker := id.split("-")[0]) not in measured:
                    yield Entry(table.with_name(f"{id}.flac"), text, speaker)


def speechocean(folder):
    files, texts, speakers = (
        read_table(folder / "train" / n) for n in ("wav.scp", "text", "utt2spk")
    )
    measured = _speakers("learners")
    for id, speaker in speakers.items():
        if speaker not in measured:
            yield Entry(folder / files[id], texts[id], speaker)


def arctic(folder):
    """A folder for each speaker, and the prompts in a cmuarctic.data or txt.done.data."""
    lines = (file.read_text() for file in folder.rglob("*.data"))
    prompts = dict(re.findall(r'\( (arctic_\w+) "(.*)" \)', "\n".join(lines)))
    for path in sorted(folder.rglob("arctic_*.wav")):
        if text := prompts.get(path.name[:12]):
            yield Entry(path, text, path.relative_to(folder).parts[0])


def an4(folder):
    """Without the speakers that settings are chosen on."""
    aside = corpora.dev_speakers("an4/train")
    return (entry for entry in kaldi(folder) if entry.speaker not in aside)


def common_voice(folder, dev=False):
    """A release's validated.tsv; or the tables of version 1, which name no speakers.

    A quarter of the named speakers are set aside to choose settings on.
    """
    for table in sorted([*folder.glob("validated.tsv"), *folder.glob("cv-valid-*.csv")]):
        with table.open(encoding="utf-8", newline="") as file:
            if table.suffix == ".csv":
                for row in () if dev else csv.DictReader(file):
                    yield Entry(folder / row["filename"], row["text"], row["filename"])
                continue
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
                speaker = row["client_id"][:12]
                if (zlib.crc32(speaker.encode()) % 4 == 0) == dev:
                    yield Entry(folder / "clips" / row["path"], row["sentence"], speaker)


def common_voice_without_text(folder):
    """Yield a release's clips that validated.tsv does not list. Their speakers are not known."""
    listed = {entry.path for dev in (False, True) for entry in common_voice(folder, dev)}
    clips = sorted(folder.glob("clips/*.mp3"))
    return (Entry(path, None, path.stem) for path in clips if path not in listed)


def librispeech_without_text(folder):
    """Yield the files of LibriSpeech that came without their transcripts."""
    for path in sorted(folder.rglob("*.flac")):
        if (speaker := path.name.split("-")[0]) not in _speakers("books"):
            yield Entry(path, None, speaker)


def wake_words(folder):
    """Yield the OpenVoiceOS community's recordings of its commoner English wake words."""
    for name, text in _WAKE_WORDS.items():
        for path in sorted(folder.glob(f"wake-words/en/{name}/*.wav")):
            yield Entry(path, text, name)


def rare_words(folder):
    """Yield the OpenVoiceOS community's other English words, which no network is trained on."""
    for name in ("hey_firefox", "hey_kit", "hey_mike", "hey_moxie"):
        for path in sorted(folder.glob(f"wake-words/en/{name}/*.wav")):
            yield Entry(path, name.replace("_", " "), name)
    with (table := folder / "not-wake-words/en/metadata.csv").open(newline="") as file:
        for text, name in {row[1].lower(): row[0] for row in csv.reader(file) if row}.items():
            yield Entry(table.with_name(name), text, "not-wake-words")


def kaldi(folder):
    """A data directory of whole files."""
    speakers = read_table(folder / "utt2spk") if (folder / "utt2spk").exists() else {}
    texts = read_table(folder / "text")
    for id, name in read_table(folder / "wav.scp").items():
        yield Entry(folder / name, texts[id], speakers.get(id, id))


def plain_words(text):
    """Without the punctuation of a prompt. None if it does not say how it is spoken."""
    text = text.lower().replace("’", "'")
    if re.search(r"[0-9&%$£€+=/]", text):
        return None
    return " ".join(word.strip("'") for word in re.findall(r"[^\W_]+(?:'[^\W_]+)*", text))


def write_directory(folder, entries):
    """Those that are on disk, as a data directory. Returns how many."""
    kept = [(e, words) for e in entries if e.path.exists() and (words := plain_words(e.text))]
    folder.mkdir(parents=True, exist_ok=True)
    for name, value in (
        ("wav.scp", lambda entry, words: entry.path.absolute()),
        ("text", lambda entry, words: words),
        ("utt2spk", lambda entry, words: "_".join(entry.speaker.split())),
    ):
        lines = (f"{folder.name}-{n:06} {value(*row)}\n" for n, row in enumerate(kept))
        (folder / name).write_text("".join(lines), encoding="utf-8")
    return len(kept)


def esc_noises(folder):
    """ESC-10's first three folds. The fourth is `sounds`, and the fifth is for choosing settings."""
    return [path for path in sorted(folder.rglob("[123]-*")) if path.suffix in (".ogg", ".wav")]


def household_noises(folder):
    """Return the OpenVoiceOS community's noises, without its false activations (`triggers`)."""
    names = "bg_noise-20201215-jarbas", "noises-20190814-elt"
    return [
        path
        for name in names
        for path in sorted(folder.glob(f"not-wake-words/noises/{name}/*.wav"))
    ]
