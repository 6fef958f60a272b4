"""The manual's examples are run, page by page, in a folder that has `samples`, `grammars` and `docs`.

A `console` block is commands with the start of what they print, where `...` stands for the rest.
A `python` block is run. A block whose first line is like ```text NAME is saved as that file.
"""

import os
import re
import subprocess
import sys

import pytest
import tones
from support import ROOT, needs_program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def shell(command, folder):
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return done.stdout


@needs_program("dot", "graphviz")
@needs_program("espeak-ng", "espeak-ng")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(console|python)", page.read_text())],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path):
    for name in ("samples", "grammars", "docs"):
        (tmp_path / name).symlink_to(ROOT / name)
    for kind, name, text in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(text)
        if name == "words.dict":  # tones stand in for the reader's recordings
            phones = {line.split()[0]: line.split()[1:] for line in text.splitlines()}
            (
                tones.record(tmp_path / "recordings", phones),
                tones.record(tmp_path / "new", phones, 6, 1),
            )
        if kind == "python":
            (tmp_path / "example.py").write_text(text)
            printed = shell("python example.py", tmp_path).splitlines()
            assert printed == re.findall(r"print\(.*\)  # (.*)", text)
        for command, shown in (
            re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)
            if kind == "console"
            else ()
        ):
            pattern = ".*".join(map(re.escape, " ".join(shown.split()).split("...")))
            assert re.match(pattern, printed := " ".join(shell(command, tmp_path).split())), (
                f"{command}\n{printed}"
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_modules_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!#|https?:)([^)#]+)", text)]
    modules = [
        ROOT / ("" if name.startswith(("tools/", "tests/")) else "fst_asr") / name
        for name in re.findall(r"`(\w+/[\w/]+\.py)`", text)
    ]
    assert [file for file in links + modules if not file.exists()] == []


def anchors_of(page):
    """The anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings_that_exist(page):
    links = re.findall(r"\]\(([\w./-]*)#([^)]+)\)", page.read_text())
    missing = [
        (name, own)
        for name, own in links
        if own not in anchors_of(page.parent / (name or page.name))
    ]
    assert missing == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}
