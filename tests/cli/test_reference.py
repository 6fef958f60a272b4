"""docs/command-line.md is up to date, and describes everything that `--help` offers."""

import re
import runpy

import click
import pytest
from support import ROOT, commands

from fst_asr.cli.main import program

PAGE = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^#+ ([^\n]*)\n(.*?)(?=^#+ |\Z)", PAGE, re.MULTILINE | re.DOTALL))
COMMANDS = {name.removeprefix("fst-asr "): command for name, command in commands()}


def rows(heading):
    """Return the cells of each row of options under a heading."""
    lines = (line for line in SECTIONS[heading].splitlines() if line.startswith("| `-"))
    return [line[2:-2].split(" | ") for line in lines]


def flags_in(rows):
    return sorted(flag for row in rows for flag in re.findall(r"(?<=[` ])--?\w[\w-]*", row[0]))


def visible_flags(command):
    options = (p for p in command.params if isinstance(p, click.Option) and not p.hidden)
    return sorted(flag for option in options for flag in option.opts + option.secondary_opts)


def test_the_page_is_up_to_date():
    expected = runpy.run_path(str(ROOT / "tools" / "build_command_reference.py"))["reference"]()
    assert expected == PAGE, "run tools/build_command_reference.py"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_section_leads_to_each_of_its_options_once_and_to_no_other(name):
    assert f"`fst-asr {name} [OPTIONS]" in SECTIONS[name]
    linked = re.findall(r"\[(\w+ options)\]\(#", " ".join(SECTIONS[name].split()))
    found = [row for heading in (name, *linked) for row in rows(heading)]
    found += [row for row in rows("Other shared options") if name in row[2].split(", ")]
    assert flags_in(found) == visible_flags(COMMANDS[name])


def test_the_programs_own_options_are_described():
    assert flags_in(rows("Command line")) == visible_flags(program)


def test_each_option_has_one_description_that_is_more_than_its_default():
    found = [tuple(row[:2]) for heading in SECTIONS for row in rows(heading)]
    assert len(found) == len(set(found))
    assert [row for row in found if not re.match(r"[A-Z]", row[1])] == []
