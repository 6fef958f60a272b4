"""Utterance ids are unique, and are found again in every format."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, needs_program, records, run

from fst_asr import Result, Word, score
from fst_asr.batch.writing import Transcript, write_transcript
from fst_asr.io.datadir import find_utterances, transcript_of
from fst_asr.io.ids import comparable_id, id_as_file_name, unique_ids

ODD_IDS = st.lists(st.sampled_from([*'a1 #;{}|()/\\.:%_-"é', "%28", "e\u0301"]), min_size=1).map(
    lambda signs: "".join(signs[:8])
)


@pytest.mark.parametrize(
    ("files", "ids"),
    [
        ("anna/1.flac bob/1.flac bob/2.flac", "anna-1 bob-1 2"),
        ("a/day/1.wav b/day/1.wav", "a-day-1 b-day-1"),
        ("x.wav x.flac", "x.wav x.flac"),
        ("a/x.wav a/x.flac b/x.wav", "a-x.wav a-x.flac b-x.wav"),
        ("x.wav x.wav x-2.wav", "x x-3 x-2"),
        ("in/a/1.wav in/b/1.wav a-1.wav", "in-a-1 in-b-1 a-1"),
    ],
)
def test_equal_ids_are_told_apart_by_their_paths(files, ids):
    assert [u.id for u in find_utterances(map(Path, files.split()))] == ids.split()


@given(
    st.lists(
        st.tuples(st.sampled_from(["a", "b", "a/b"]), st.text("a-2 _", min_size=1, max_size=3))
    )
)
def test_all_ids_end_up_unique_and_those_that_were_stay(places):
    ids = [id for _, id in places]
    found = unique_ids(ids, [Path(folder, f"{id}.wav") for folder, id in places])
    keys = [*map(comparable_id, ids)]
    assert len(set(map(comparable_id, found))) == len(ids)
    assert all(
        new == old for new, old, key in zip(found, ids, keys, strict=True) if keys.count(key) == 1
    )


@pytest.mark.parametrize("format", ["text", "jsonl", "trn", "ctm", "srt", "vtt", "textgrid"])
@given(st.lists(ODD_IDS, min_size=1, max_size=3, unique_by=comparable_id))
@example(["#1", "Recording (2)", "#", ";;", "{3f2a}", "a/b", "\udcff"])
def test_an_id_survives_every_format(format, ids):
    texts = {id: f"word{number}" for number, id in enumerate(ids)}
    with tempfile.TemporaryDirectory() as folder:
        has_one_file_each = format in ("srt", "vtt", "textgrid")
        for id, text in texts.items():
            result = Result(id=id, status="ok", text=text, words=[Word(text, 0.0, 1.0, 1.0)])
            name = id_as_file_name(id, format) if has_one_file_each else "all"
            with Path(folder, name).open("a", encoding="utf-8", errors="backslashreplace") as file:
                file.write(write_transcript(Transcript(id, [result], 1.0), format))
        found = score(texts, Path(folder, "" if has_one_file_each else "all"))
    assert (found.sentences, found.errors, found.extra) == (len(ids), 0, 0)


def test_recordings_of_one_name_each_get_their_subtitles_and_their_own_transcript(write, tmp_path):
    for speaker, audio, text in (("anna", TURN_ON, TURN_ON_TEXT), ("bob", TIMER, TIMER_TEXT)):
        write(f"in/{speaker}/1.flac", audio.read_bytes())
        write(f"in/{speaker}/text", f"1 {text}")
    run("decode", LIGHTS, tmp_path / "in", "--format", "srt", "-o", tmp_path / "out")
    assert TURN_ON_TEXT in (tmp_path / "out" / "anna-1.srt").read_text()
    assert TIMER_TEXT in (tmp_path / "out" / "bob-1.srt").read_text()
    aligned = records("align", tmp_path / "in")
    assert [(r["id"], r["text"]) for r in aligned] == [
        ("anna-1", TURN_ON_TEXT),
        ("bob-1", TIMER_TEXT),
    ]


def test_data_directories_may_use_the_same_keys_and_keys_may_start_with_a_hash(write, tmp_path):
    for part in ("dev", "test"):
        write(f"{part}/wav.scp", "# a comment\n#1 a.wav")
        write(f"{part}/text", f"#1 said in {part}")
    found = find_utterances([tmp_path / "dev", tmp_path / "test"])
    assert [(u.id, transcript_of(u)[0]) for u in found] == [
        ("dev-#1", "said in dev"),
        ("test-#1", "said in test"),
    ]


def test_score_counts_an_id_that_starts_with_a_hash(write):
    found = score(write("ref", "# notes\n#7 go left\nb stop"), write("hyp", "#7 go right\nb stop"))
    assert (found.sentences, found.units, found.errors) == (2, 3, 1)


def test_a_trn_file_with_parentheses_in_its_ids_is_read(write):
    assert score({"take (2)": "go (on)"}, write("hyp", "go (on) (take_(2))")).errors == 0


@needs_program("sctk", "sctk")
def test_sclite_tells_numbered_copies_apart(tmp_path):
    files = [shutil.copy(TURN_ON, tmp_path / f"{name}-take (2).flac") for name in "ab"]
    run("decode", LIGHTS, *files, "--format", "trn", "-o", trn := tmp_path / "found.trn")
    command = ["sctk", "sclite", "-r", trn, "-h", trn, "-i", "spu_id", "-o", "rsum", "stdout"]
    report = subprocess.check_output(command, text=True)
    assert re.search(r"Sum *\| *(\d+) +(\d+)", report).groups() == ("2", "10")
