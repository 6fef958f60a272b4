"""The exact files behind the shipped models, and the sources that must never be among them.

`training_files.tsv.gz` has a line for each file: its corpus, its name, and the CRC-32 of its bytes.
"""

import functools
import gzip
import re
import sys
import zlib
from pathlib import Path

import corpora

LIST = Path(__file__).with_suffix(".tsv.gz")
# The results are measured on these, so no part of them is trained on. Each is told by its path.
EXCLUDED = {
    "LibriSpeech's test sets": r"test-(clean|other)",
    "Speech Commands": r"speech.?commands|_nohash_",
    "Picovoice's benchmarks": r"picovoice|(speech-to-intent|wake-word)-benchmark|wake-words/en/(hey_)?computer/",
    "the Free Spoken Digit Dataset": r"spoken.?digit|fsdd",
    "Asterisk's prompts": r"asterisk|allison",
    "speech-to-phrase's recordings": r"speech.to.phrase",
    "GRID": r"/grid(.?corpus)?/",
    "Hyke": r"hyke",
    "the Alphanumeric Audio Dataset": r"alphanumeric",
    "the false activations of OpenVoiceOS": r"false_activations",
    "ESC-10's last two folds": r"/[45]-\d+-[a-z](-\d+)?\.(ogg|wav)$",
}


def excluded_source(path):
    """Return the name of the excluded source that a file is from, or None."""
    resolved = path.resolve()
    if resolved.is_relative_to(measured := corpora.CORPORA.resolve()):
        return (
            None
            if resolved.is_relative_to(measured / "an4" / "train")
            else "the corpora of the results"
        )
    where = resolved.as_posix().lower()
    return next((name for name, pattern in EXCLUDED.items() if re.search(pattern, where)), None)


def chosen(corpus, paths, takes_all):
    """Return the set of a corpus's files to train on: the listed ones, or else all of them.

    Exits if a file is from an excluded source, or if a listed one is missing or differs.
    """
    paths = {path for path in paths if path.exists()}
    for path in sorted(paths):
        if source := excluded_source(path):
            sys.exit(f"{path}: is from {source}, which must not be trained on")
    if takes_all:
        return paths
    wanted = {row for row in _listed() if row[0] == corpus}
    names = {name for _, name, _ in wanted}
    rows = {path: _row(corpus, path) for path in paths if path.name in names}
    if missing := sorted(wanted - set(rows.values())):
        message = f"{len(missing)} files are missing or differ, such as {missing[0][1]}"
        sys.exit(f"{corpus}: {message}; to train on the files that there are, give --all-files")
    return {path for path, row in rows.items() if row in wanted}


def write_list(path, files):
    """Write the list of some sets of files, which are given by corpus."""
    rows = sorted(_row(corpus, file) for corpus, own in files.items() for file in own)
    path.write_bytes(
        gzip.compress("".join("\t".join(row) + "\n" for row in rows).encode(), mtime=0)
    )


def _row(corpus, path):
    return corpus, path.name, f"{zlib.crc32(path.read_bytes()):08x}"


@functools.cache
def _listed():
    return [
        tuple(line.split("\t")) for line in gzip.decompress(LIST.read_bytes()).decode().splitlines()
    ]
