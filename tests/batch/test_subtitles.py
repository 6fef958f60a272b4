"""Subtitles: their lines and times, and FFmpeg's reading of both formats."""

import itertools
import random

import av
import pytest

from fst_asr import Result, Word
from fst_asr.batch.subtitles import cues_of
from fst_asr.batch.writing import Transcript, write_transcript
from fst_asr.evaluation.transcripts import read_transcripts


def said(text, start=0.0):
    """A word each 0.3 s. A dash is a pause of 1.5 s."""
    words = []
    for word in text.split():
        words += [Word(word, round(start, 3), round(start + 0.3, 3), 1.0)] * (word != "-")
        start += 1.5 if word == "-" else 0.3
    return Result(status="ok", text=text, words=words)


def test_cues_end_with_sentences_and_lines_with_clauses():
    text = (
        "When the rain had stopped, we walked down to the harbour together. "
        "Nobody was there, and all the boats were gone. - Strange."
    )
    assert [cue.lines for cue in cues_of([said(text)], 60)] == [
        ["When the rain had stopped,", "we walked down to the harbour together."],
        ["Nobody was there,", "and all the boats were gone."],
        ["Strange."],
    ]


def test_a_short_cue_stays_for_reading_unless_the_next_or_the_end_comes():
    results = [said("yes"), said("no", 0.5), said("maybe", 5)]
    assert [cue[1:] for cue in cues_of(results, 5.6)] == [(0, 0.5), (0.5, 1.5), (5, 5.6)]


@pytest.mark.parametrize("seed", range(10))
def test_any_text_keeps_its_words_within_the_limits(seed):
    chooser = random.Random(seed)
    words = ["x" * chooser.randint(1, 14) + chooser.choice("      ,.").strip() for _ in range(150)]
    cues = cues_of([said(" ".join(words))], 0)
    assert " ".join(line for cue in cues for line in cue.lines).split() == words
    assert all(
        len(lines) <= 2 and max(map(len, lines)) <= 42 and b - a <= 7 for lines, a, b in cues
    )
    assert all(one.end <= other.start for one, other in itertools.pairwise(cues))
    assert len(cues) < 1.6 * len(" ".join(words)) / 84


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_ffmpeg_reads_the_times_and_the_words_stay_text(format, write):
    results = [said("R&D <b> --> x"), Result(status="rejected"), said("later", 3661.5)]
    path = write(f"a.{format}", write_transcript(Transcript("a", results, 4000), format))
    with av.open(str(path)) as file:
        packets = [packet for packet in file.demux() if packet.size]
        assert file.format.name == {"srt": "srt", "vtt": "webvtt"}[format]
        assert [(float(p.pts * p.time_base), float(p.duration * p.time_base)) for p in packets] == [
            (0, 1.2),
            (3661.5, 1),
        ]
        assert b"<b>" not in bytes(packets[0])
    assert read_transcripts(path)["a"].text.split() == ["R&D", "<b>", "-->", "x", "later"]


def test_webvtt_notes_and_names_are_no_words(write):
    text = "WEBVTT - a title\n\nNOTE by someone\n\nfirst\n00:01.000 --> 00:02.000 line:0\n<v Ann>hello\nthere\n"
    assert read_transcripts(write("a.vtt", text))["a"].text.split() == ["hello", "there"]
