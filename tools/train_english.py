"""Train the English models from the corpora in their usual layouts. Needs the `dev` extra.

It starts from the network of release 0.2, which aligns all speech. The large model's head is trained
on the transcribed speech. The large model is then the teacher: it transcribes the speech that has no
text, and the starting network is trained further on all speech, to become the default.
A stopped run resumes when the command is given again. `tools/calibrate.py` then fits a finished
model's confidence, and it is copied to fst_asr/data.
"""

import argparse
import gzip
import hashlib
import itertools
import json
import logging
import os
from pathlib import Path
from typing import NamedTuple

import corpora
import synthetic_speech
import training_corpora as readers
import training_files

import fst_asr
from fst_asr.acoustic.large.converted import fetch_whisper, open_encoder
from fst_asr.acoustic.large.head_input import head_input
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.api.recognizer import task_of
from fst_asr.decoding.alignment import Aligner
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import find_transcribed
from fst_asr.runtime.workers import Workers
from fst_asr.training.neural.hybrid import NetworkRecipe, NetworkStart, train_hybrid
from fst_asr.training.neural.recordings import AlignedCorpus, aligned_recordings

BLOCKS = 6, 8, 10  # of the encoder, which the head hears
HEAD_HOURS, HEAD_WIDTH, HEAD_DEPTH = 60, 384, 4
DEFAULT_HOURS = 80, 100  # in rounds, each of which starts from the network of the one before
START_SHA256 = "5144955c94ca4e401e211faa641f1e1073bb574fb81648e31449b367994853a7"
MIN_CONFIDENCE = 0.5  # of a transcript by the teacher that is trained on
# The teacher's transcripts would change with the default network, which runs beside it. So those
# that it made beside the network of release 0.2 are kept, and every run trains on the same text.
TRANSCRIPTS = Path(__file__).with_name("teacher_transcripts.jsonl.gz")


class Corpus(NamedTuple):
    flag: str
    read: object  # from a folder, its entries
    repeats: int = 1  # a corpus of accents, or of letters and digits, is drawn more often


FLAGS = {
    "librispeech": "a folder with train-clean-5 or dev-clean",
    "librispeech-sample": "sentences of train-clean-100, with or without their text",
    "speechocean": "speechocean762",
    "arctic": "CMU Arctic, or its prompts read by Kathleen",
    "common-voice-1": "the folder with cv-valid-dev.csv",
    "common-voice": "a recent English release of Common Voice",
    "ovos": "OpenVoiceOS's community data set of wake words",
    "esc": "ESC-10",
}
SPEECH = {
    "an4": Corpus("an4", readers.an4, 3),
    "speechocean": Corpus("speechocean", readers.speechocean, 2),
    "common-voice": Corpus("common-voice", readers.common_voice, 2),
    "librispeech": Corpus("librispeech", readers.librispeech),
    "common-voice-1": Corpus("common-voice-1", readers.common_voice),
    "arctic": Corpus("arctic", readers.arctic),
}
SPEECH_OF_THE_DEFAULT_ALONE = {
    "wake-words": Corpus("ovos", readers.wake_words),
    "common-voice-untranscribed": Corpus("common-voice", readers.common_voice_without_text),
    "librispeech-untranscribed": Corpus("librispeech-sample", readers.librispeech_without_text),
}
NOISE = {
    "esc": Corpus("esc", readers.esc_noises),
    "household": Corpus("ovos", readers.household_noises),
}
SYNTHETIC_REPEATS = 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the stages")
    parser.add_argument(
        "start", type=Path, help="the output of `git show 78e9458:fst_asr/data/en-us.model`"
    )
    for flag, what in FLAGS.items():
        parser.add_argument(
            f"--{flag}", dest=flag, type=Path, action="append", default=[], help=what
        )
    parser.add_argument(
        "--all-files", action="store_true", help="and not only those behind the shipped models"
    )
    given = vars(parser.parse_args()) | {"an4": [corpora.CORPORA / "an4" / "train"]}
    logging.basicConfig(level="INFO", format="%(asctime)s %(message)s")
    (work := given["work"].absolute()).mkdir(parents=True, exist_ok=True)

    start = given["start"].absolute()
    if not given["all_files"] and hashlib.sha256(start.read_bytes()).hexdigest() != START_SHA256:
        parser.error(f"{start} is not the network that the shipped models started from")

    found, files = {}, {}
    for name, (flag, read, _) in (SPEECH | SPEECH_OF_THE_DEFAULT_ALONE | NOISE).items():
        items = [item for folder in given[flag] for item in read(folder)]
        paths = items if name in NOISE else [entry.path for entry in items]
        files[name] = training_files.chosen(name, paths, given["all_files"])
        found[name] = [item for item, path in zip(items, paths, strict=True) if path in files[name]]
    training_files.write_list(work / training_files.LIST.name, files)
    found["synthetic"] = [
        *itertools.starmap(readers.Entry, synthetic_speech.speak(work / "synthetic"))
    ]
    noises = tuple(path for name in NOISE for path in found[name])

    repeats = {name: corpus.repeats for name, corpus in SPEECH.items()}
    speech = aligned(found, repeats | {"synthetic": SYNTHETIC_REPEATS}, start, work / "aligned")
    head, default = work / "en-us-large.model", work / "en-us.model"
    if not head.exists():
        fetch_whisper()
        recipe = NetworkRecipe(HEAD_HOURS, HEAD_WIDTH, HEAD_DEPTH, noises)
        new_head = NetworkStart.of(load_model(start), NetworkRecipe())._replace(
            network=None, source=head_input(open_encoder(), BLOCKS)
        )
        train(new_head, speech, recipe, head)
    if not default.exists():
        repeats = {name: corpus.repeats for name, corpus in SPEECH_OF_THE_DEFAULT_ALONE.items()}
        for name in repeats:
            found[name] = with_transcripts(found[name], head, work / "by-teacher" / f"{name}.jsonl")
        speech += aligned(found, repeats, start, work / "aligned")
        train_in_rounds(start, speech, noises, default)
    print(head, default, sep="\n")


def train_in_rounds(start, speech, noises, output):
    """Train the starting model further, and keep the model of each round beside the last one."""
    for number, hours in enumerate(DEFAULT_HOURS, 1):
        is_last = number == len(DEFAULT_HOURS)
        trained = output if is_last else output.with_stem(f"{output.stem}-{number}")
        if not trained.exists():
            recipe = NetworkRecipe(hours, noises=noises)
            train(NetworkStart.of(load_model(start), recipe), speech, recipe, trained)
        start = trained


def train(start, speech, recipe, output):
    """Train a network on a list of aligned corpora, with its checkpoint beside the output."""
    recordings = [recording for corpus in speech for recording in corpus.recordings]
    whole = AlignedCorpus(recordings, " ".join(corpus.digest for corpus in speech))
    train_hybrid(start, whole, recipe, output, output.with_suffix(".checkpoint"), os.cpu_count())


def aligned(found, repeats, model, folder):
    """Return the corpora that `repeats` names, each aligned by a model and listed so many times."""
    aligner, speech = Aligner(CompileOptions.of(model=model)), []
    for name, count in repeats.items():
        if readers.write_directory(folder / name, found[name]):
            logging.info("aligning %s", name)
            utterances, workers = find_transcribed([folder / name]), Workers(os.cpu_count())
            speech += [aligned_recordings(utterances, aligner, folder / name, workers, int)] * count
    return speech


def with_transcripts(entries, model, journal):
    """Give the entries that have no text the model's dictation, and leave out the doubtful ones.

    Such transcripts are model-labelled. Those in TRANSCRIPTS are taken from there, and each new one
    is added to the journal, so that none is made twice.
    """
    if all(entry.text for entry in entries):
        return entries
    journal.parent.mkdir(exist_ok=True)
    journal.touch()
    lines = journal.read_text().split("\n")[:-1]  # a last line that was cut short is dropped
    journal.write_text("".join(line + "\n" for line in lines))
    lines += gzip.decompress(TRANSCRIPTS.read_bytes()).decode().splitlines()
    known = {name: rest for name, *rest in map(json.loads, lines)}
    if missing := [entry for entry in entries if entry.path.name not in known]:
        with journal.open("a") as file:
            for name, *rest in dictated(missing, model):
                known[name] = rest
                print(json.dumps([name, *rest]), file=file, flush=True)
    labelled = ((entry, *known[entry.path.name]) for entry in entries)
    return [
        entry._replace(text=text)
        for entry, text, confidence in labelled
        if confidence >= MIN_CONFIDENCE
    ]


def dictated(entries, model):
    """Decode the entries with the English trigram, and yield each file's name, text and confidence."""
    recognizer = fst_asr.Recognizer(DEFAULT_MODEL, model=model)
    # Reranking would double the time, and mostly chooses between words that sound alike.
    task_of(recognizer).interpreter.engine.sentence_scorer = None

    def dictate(entry):
        try:
            result = recognizer.decode(entry.path)
        except fst_asr.FstAsrError:
            return entry.path.name, "", 0.0
        return entry.path.name, result.text, result.confidence

    yield from Workers(os.cpu_count()).map(dictate, entries)


if __name__ == "__main__":
    main()
