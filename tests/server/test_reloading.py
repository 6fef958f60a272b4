"""A served source follows every file that it is made of."""

import shutil

import pytest
from support import LIGHTS

from fst_asr import Recognizer
from fst_asr.server.reloading import WatchedSource


def watch(source, **options):
    return WatchedSource(str(source), **options)


def words_after_refresh(watched):
    watched.refresh()
    return sorted(watched.graph.network.words)


@pytest.mark.parametrize("at_first", ["#JSGF V1.0; grammar rooms; public <room> = (;", None])
def test_a_new_import_that_was_broken_or_missing_is_taken_up_when_mended(jsgf, write, at_first):
    watched = watch(jsgf("public <a> = stop;"))
    if at_first:
        write("rooms.gram", at_first)
    jsgf("import <rooms.room>; public <a> = leave <room>;")
    assert words_after_refresh(watched) == ["stop"]
    write("rooms.gram", "#JSGF V1.0; grammar rooms; public <room> = hall;")
    assert words_after_refresh(watched) == ["hall", "leave"]


def test_a_graph_that_is_copied_over_is_taken_up_once_it_is_whole(write, tmp_path):
    Recognizer(LIGHTS).save(live := tmp_path / "live.graph")
    Recognizer(write("new.txt", "go on")).save(new := tmp_path / "new.graph")
    before = words_after_refresh(watched := watch(live))
    live.write_bytes(new.read_bytes()[:1000])
    assert words_after_refresh(watched) == before and "kitchen" in before
    shutil.copyfile(new, live)
    assert words_after_refresh(watched) == ["go", "on"]


def test_lists_are_followed_and_nothing_is_reloaded_without_a_change(write):
    rule = "$a = $<list:who> $<builtin:digits?length=1> dash $<builtin:digits?length=1>;"
    grammar = write("g.gram", f"#ABNF 1.0;\nlanguage en; root $a; {rule}")
    for _ in ("compiled", "from the cache"):
        watched = watch(grammar, lists={"who": write("who.txt", "nora")})
        first = watched.recognizer
        assert "nora" in words_after_refresh(watched) and watched.recognizer is first
    write("who.txt", "peter")
    assert "peter" in words_after_refresh(watched)
    second = watched.recognizer
    watched.refresh()
    assert watched.recognizer is second
