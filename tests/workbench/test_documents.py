"""A document beside its file and its draft."""

import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, saved_in_every_way

from fst_asr import FstAsrError
from fst_asr.workbench.documents import Document


def test_a_file_is_saved_as_it_was_encoded(write):
    pairs = zip(saved_in_every_way("café\nstop\n"), saved_in_every_way("café\ngo\n"), strict=True)
    for before, after in pairs:
        (path := write("a.txt", before)).chmod(0o640)
        (document := Document(path, True)).edit(document.text.replace("stop", "go"))
        document.save()
        assert (path.read_bytes(), path.stat().st_mode & 0o777) == (after, 0o640)


def test_a_character_that_the_encoding_lacks_makes_it_utf_8(write):
    (document := Document(path := write("a.txt", "café".encode("cp1252")), True)).edit("café 日本")
    document.save()
    assert path.read_bytes().decode() == "café 日本"


def test_a_draft_of_the_first_version_opens_and_a_damaged_one_is_set_aside(write, tmp_path):
    path = write("a.txt", "go\n")
    shutil.copy(DATA / "version-1" / "workbench.draft", draft := tmp_path / ".a.txt.draft")
    document = Document(path, True)
    assert (document.text, document.is_in_conflict) == ("go\nstop\n", False)
    draft.write_text('{"version": 2, "text": "later"}')
    assert Document(path, True).text == "go\n" and "later" in (tmp_path / "a.txt.1.bak").read_text()


def test_a_file_that_goes_and_comes_again_is_no_conflict(write):
    document = Document(path := write("a.txt", "go"), True)
    path.unlink()
    document.refresh()
    assert (document.text, document.is_unsaved) == ("go", True)
    path.write_text("stop")
    document.refresh()
    assert (document.text, document.is_unsaved) == ("stop", False)


@given(
    st.lists(
        st.sampled_from(["type", "write", "save", "override", "revert", "restart"]), max_size=12
    )
)
def test_whatever_happens_every_line_that_was_typed_or_written_is_in_some_file(
    tmp_path_factory, steps
):
    (path := tmp_path_factory.mktemp("a") / "a.txt").write_text("")
    document, lines = Document(path, True), []
    for number, step in enumerate(steps):
        line = f"{step} {number}\n"
        if step == "type":
            document.edit(document.text + line)
        elif step == "write":
            path.write_text(path.read_text() + line)
        elif step == "restart":
            document = Document(path, True)
        elif step == "revert":
            document.revert()
        else:
            try:
                document.save(overrides=step == "override")
            except FstAsrError:
                assert document.is_in_conflict
        lines += [line] * (step in ("type", "write"))
        stored = "".join(file.read_text() for file in path.parent.iterdir())
        assert all(own.strip() in stored for own in lines)


def test_a_file_outside_the_folder_takes_no_edit(write):
    with pytest.raises(FstAsrError, match="read-only"):
        Document(write("a.txt", "go"), False).edit("stop")
