"""The recipe of the shipped models takes the listed files, and none that results are measured on."""

import pytest
from support import ROOT


@pytest.fixture
def files(monkeypatch, tmp_path):
    """The tool's module, with a list of the test's own."""
    monkeypatch.syspath_prepend(ROOT / "tools")
    import training_files

    monkeypatch.setattr(training_files, "LIST", tmp_path / "list.tsv.gz")
    training_files._listed.cache_clear()
    return training_files


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("LibriSpeech/test-clean/61/70968/61-70968-0000.flac", "LibriSpeech's test"),
        ("words/yes/0a7c2a8d_nohash_0.wav", "Speech Commands"),
        ("ovos/not-wake-words/noises/false_activations-jarbas/a.wav", "false activations"),
        ("ovos/wake-words/en/computer/a.wav", "Picovoice"),
        ("esc/001 - Dog bark/4-182395-A.ogg", "ESC-10"),
        ("free-spoken-digit-dataset/recordings/0_theo_0.wav", "Spoken Digit"),
    ],
)
def test_an_excluded_source_is_refused_also_behind_a_link(files, name, source, write, tmp_path):
    (link := tmp_path / "innocent.wav").symlink_to(write(name, "sound"))
    with pytest.raises(SystemExit, match=source):
        files.chosen("any", [write("esc/3-1-A.ogg", "sound"), link], takes_all=True)


def test_only_the_listed_files_are_taken_and_each_must_be_as_it_was(files, write):
    listed, other = [write(f"{name}.wav", name) for name in "ab"], write("c.wav", "c")
    files.write_list(files.LIST, {"books": listed, "noise": [other]})
    assert files.chosen("books", [*listed, other], takes_all=False) == set(listed)
    assert files.chosen("books", [listed[0], other], takes_all=True) == {listed[0], other}
    write("b.wav", "changed")
    with pytest.raises(SystemExit, match=r"1 files are missing or differ, such as b\.wav"):
        files.chosen("books", listed, takes_all=False)
