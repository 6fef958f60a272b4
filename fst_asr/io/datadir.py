"""What to decode: files, folders of them, and Kaldi-style data directories."""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from fst_asr.errors import FstAsrError, Position, listing, log, shorten
from fst_asr.io.ids import comparable_id, unique_ids
from fst_asr.io.input_files import note_inputs
from fst_asr.io.matrices import MATRIX_SUFFIXES, archive_entries
from fst_asr.io.textfile import content_lines, read_text

STANDARD_INPUT = Path("-")
TABLE_COMMENT = re.compile(r"#+(\s|$)")  # `#1` is an utterance id, as in Kaldi
# The encoding and the rate of the raw files of sox and Asterisk.
TELEPHONE_SUFFIXES = {
    **dict.fromkeys((".ul", ".ulaw", ".mulaw"), ("mulaw", 8000)),
    **dict.fromkeys((".al", ".alaw"), ("alaw", 8000)),
    ".sln": ("s16le", 8000),
    **{f".sln{khz}": ("s16le", 1000 * khz) for khz in (12, 16, 24, 32, 48)},
}
RAW_SUFFIXES = {".raw", ".pcm", *TELEPHONE_SUFFIXES}
RECORDING_SUFFIXES = (
    RAW_SUFFIXES
    | MATRIX_SUFFIXES
    | {
        *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".sph", ".nist", ".au", ".snd"),
        *(".aif", ".aiff", ".aifc", ".caf", ".w64", ".rf64"),
        *(".m4a", ".m4b", ".aac", ".mp4", ".m4v", ".mov", ".3gp", ".3gpp", ".amr", ".awb", ".g722"),
        *(".webm", ".weba", ".mka", ".mkv", ".avi", ".wma", ".wmv", ".flv", ".mpg", ".mpeg"),
        *(".spx", ".wv", ".tta", ".ac3"),
    }
)
_COMPANIONS = {".txt", ".lab", ".textgrid"}
_TABLES = {"text", "utt2spk", "spk2utt", "slots.jsonl"}
_RANGE = r"(?:[0-9]{1,9}:[0-9]{1,9}|:?)"
_CHANNELS = {"A": 0, "B": 1, "1": 0, "2": 1}  # of reco2file_and_channel

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Utterance:
    """One thing to decode. `problem` says why it cannot be, so that a batch can go on."""

    id: str
    path: Path
    start_seconds: float = 0.0
    end_seconds: float | None = None
    problem: FstAsrError | None = None
    offset: int | None = None  # of its matrix or sound, in a Kaldi archive
    speaker: str | None = None
    folder: Path | None = None  # the data directory that lists it
    ranges: str = ""  # the part of its matrix
    channel: int | None = None  # from 0; None is all
    recording: tuple[str, str] | None = None  # what CTM calls its file and channel, if not its id
    table: Path | None = None  # the file that gives it its id, unless its own name does
    listed_id: str | None = None  # its id in its folder's tables, if that was not unique


def find_utterances(inputs: Iterable[Path]) -> list[Utterance]:
    """Return the utterances of all inputs, in order, each with an id of its own."""
    utterances: list[Utterance] = []
    for path in inputs:
        note_inputs([path])
        try:
            if not (found := _expand(path)):
                raise FstAsrError("lists no utterances", path)
            utterances += found
        except FstAsrError as error:
            utterances.append(Utterance(path.name, path, problem=error))
    note_inputs({utterance.path for utterance in utterances})
    folders = {utterance.folder or utterance.path.parent for utterance in utterances}
    note_inputs(folder / name for folder in folders for name in _TABLES)
    return with_unique_ids(utterances)


def find_transcribed(inputs: Iterable[Path]) -> list[Utterance]:
    """Find utterances as `find_utterances` does, and note their transcripts as inputs too."""
    utterances = find_utterances(inputs)
    note_inputs(file for utterance in utterances for file in _transcript_files(utterance))
    return utterances


def with_unique_ids(utterances: Sequence[Utterance]) -> list[Utterance]:
    """Rename the utterances that share an id, and say so."""
    ids = unique_ids([u.id for u in utterances], [u.table or u.path for u in utterances])
    pairs = list(zip(utterances, ids, strict=True))
    if renamed := [id for utterance, id in pairs if id != utterance.id]:
        log.info("some utterances share an id, and so are called %s", listing(renamed, 4))
    return [
        u if id == u.id else replace(u, id=id, listed_id=u.listed_id or u.id) for u, id in pairs
    ]


def entry_of(utterance: Utterance, table: Mapping[str, Entry]) -> Entry | None:
    """Look an utterance up in a table of its own folder, whose keys are `comparable_id`s."""
    return table.get(comparable_id(utterance.listed_id or utterance.id))


def transcript_of(utterance: Utterance) -> tuple[str, Position]:
    """From its folder's table `text`, or from a .txt or .lab file beside the audio."""
    if (table := (utterance.folder or utterance.path.parent) / "text").is_file():
        if found := entry_of(utterance, _table(table, table.stat().st_mtime_ns)):
            return found
        if utterance.folder:
            missing = shorten(utterance.listed_id or utterance.id)
            raise FstAsrError(f"has no line for {missing}", table)
    for file in _transcript_files(utterance):
        if file.is_file():
            return " ".join(read_text(file).split()), Position(str(file), 1)
    raise FstAsrError(
        f"has no transcript; put it into {utterance.path.stem}.txt beside it", utterance.path
    )


def _transcript_files(utterance: Utterance) -> list[Path]:
    path = utterance.path
    return [path.parent / (path.stem + suffix) for suffix in (".txt", ".lab")]


@functools.lru_cache(maxsize=4)
def _table(path: Path, changed: int) -> dict[str, tuple[str, Position]]:
    """A Kaldi table such as `text`: a key, white space, the rest of the line."""
    table = {}
    for where, key, value in _rows(path):
        if comparable_id(key) in table:
            raise FstAsrError(f"the id {shorten(key)} is used twice; give each line its own", where)
        table[comparable_id(key)] = value, where
    return table


def _expand(path: Path) -> list[Utterance]:
    if path.name == "wav.scp":
        return _data_directory(path.parent)
    if path.suffix.lower() == ".scp":
        return [replace(_recording(path.parent, *row), table=path) for row in _rows(path)]
    if path.suffix.lower() == ".ark":
        entries = archive_entries(path)
        return [Utterance(key, path, offset=offset, table=path) for key, offset in entries]
    if path == STANDARD_INPUT or not path.is_dir():
        return [Utterance(path.stem, path)]
    if (path / "wav.scp").exists():
        return _data_directory(path)
    present = [f for f in sorted(path.rglob("*")) if not (f.name.startswith(".") or f.is_dir())]
    if not (files := [file for file in present if file.suffix.lower() in RECORDING_SUFFIXES]):
        raise FstAsrError("holds neither audio files nor a wav.scp", path)
    known = RECORDING_SUFFIXES | _COMPANIONS
    if skipped := [f.name for f in present if not (f.suffix.lower() in known or f.name in _TABLES)]:
        log.warning("%s: skipped what is not named like audio: %s", path, listing(skipped))
    return [Utterance(file.stem, file) for file in files]


def _rows(path: Path) -> Iterator[tuple[Position, str, str]]:
    for where, line in content_lines(read_text(path), str(path), TABLE_COMMENT):
        key, *rest = line.split(None, 1)
        yield where, key, "".join(rest)


def _data_directory(folder: Path) -> list[Utterance]:
    utterances = [_recording(folder, *row) for row in _rows(folder / "wav.scp")]
    if (table := folder / "reco2file_and_channel").exists():
        sides = {key: (*rest.split(), "", "")[:2] for _, key, rest in _rows(table)}
        utterances = [_with_side(u, *sides[u.id]) if u.id in sides else u for u in utterances]
    if (folder / "segments").exists():
        recordings = {recording.id: recording for recording in utterances}
        utterances = [_segment(recordings, *row) for row in _rows(folder / "segments")]
    speakers = (
        {key: name for _, key, name in _rows(folder / "utt2spk")}
        if (folder / "utt2spk").exists()
        else {}
    )
    table = folder / "wav.scp"
    return [replace(u, folder=folder, table=table, speaker=speakers.get(u.id)) for u in utterances]


def _with_side(utterance: Utterance, file: str, side: str) -> Utterance:
    recording = file or utterance.id, side or "1"
    return replace(utterance, channel=_CHANNELS.get(side.upper()), recording=recording)


def _recording(folder: Path, where: Position, key: str, name: str) -> Utterance:
    if not name:
        problem = "expected an id, then a file name"
    elif name.endswith("|") or name.startswith("|"):
        problem = f"commands in {Path(where.file).name} are never run; convert the audio and list the file"
    else:
        found = re.fullmatch(rf"(.*?)(?::([0-9]{{1,18}}))?(?:\[({_RANGE}(?:,{_RANGE})?)\])?", name)
        assert found is not None
        name, offset, ranges = (
            found[1].strip('"'),
            int(found[2]) if found[2] else None,
            found[3] or "",
        )
        # Kaldi's own recipes give paths from the working directory; Windows turns the slashes.
        places = [folder / name, folder / name.replace("\\", "/"), Path(name).absolute()]
        return Utterance(
            key, next(filter(_exists, places), places[0]), offset=offset, ranges=ranges
        )
    return Utterance(key, folder, problem=FstAsrError(problem, where))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _segment(recordings: dict[str, Utterance], where: Position, key: str, rest: str) -> Utterance:
    try:
        name, first, last, *more = rest.split()
        start, end = float(first), float(last)
        if 0 <= start < math.inf and (start < end < math.inf or end == -1):
            whole = recordings[name]
            channel = (
                "AB".index(more[0]) if more[:1] in (["A"], ["B"]) else int(more[0]) if more else -1
            )
            return replace(
                whole,
                id=key,
                start_seconds=start,
                end_seconds=None if end == -1 else end,
                channel=whole.channel if channel < 0 else channel,
                recording=whole.recording or (name, str(max(channel, 0) + 1)),
            )
        problem = "a segment must start at 0 or later and end after its start"
    except ValueError:
        problem = (
            "expected an id, a recording, a start and an end in seconds, and perhaps a channel"
        )
    except KeyError:
        problem = f"the recording {shorten(name)} is not in wav.scp"
    return Utterance(key, Path(where.file), problem=FstAsrError(problem, where))
