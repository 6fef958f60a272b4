"""Rebuild docs/command-line.md from the help texts of the click commands in fst_asr/cli."""

import argparse
import inspect
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from fst_asr.cli.main import program

PAGE = Path(__file__).resolve().parent.parent / "docs" / "command-line.md"
LINE_WIDTH = 120
# Each section holds this option, and all others that exactly the same commands take.
SECTIONS = {
    "Model options": "--model MODEL",
    "Grammar options": "--list NAME=FILE",
    "Graph options": "--lm NAME=FILE",
    "Decoding options": "--beam FLOAT",
}
OTHER_SECTION = "Other shared options"
HEAD = """\
# Command line

`tools/build_command_reference.py` generates this page from the text that `fst-asr COMMAND --help` prints. Options that
several commands share are described once, under [Shared options](#shared-options)."""
# Text that is set as code: what is already, <list:NAME>, flags, addresses and built-in names.
CODE = re.compile(r"`[^`]*`|<\S+>|(?<!\S)--?[a-z][\w-]*|\w+://(?:\S*\w)?|builtin:[\w-]+")


class Option(NamedTuple):
    """An option as `--help` shows it. Commands share an option if both fields are equal."""

    usage: str  # such as "-o, --output PATH"
    description: str


Takers = dict[Option, list[str]]  # the names of the commands that take each option


def contexts(group: click.Context) -> Iterator[click.Context]:
    """Yield a context for each command below a group, with a subgroup before its commands."""
    if isinstance(group.command, click.Group):
        for name, command in group.command.commands.items():
            if not command.hidden:
                yield (context := click.Context(command, group, name))
                yield from contexts(context)


def name_of(context: click.Context) -> str:
    """Return a command's name without the program's, such as "lm train"."""
    return context.command_path.partition(" ")[2]


def options_of(context: click.Context) -> Iterator[Option]:
    """Yield a command's visible options, apart from `--help`."""
    for parameter in context.command.params:
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
            yield Option(record[0], record[1] + " May be repeated." * parameter.multiple)


def markdown(text: str) -> str:
    """Return a help text on one line, with its flags and names set as code."""
    return CODE.sub(lambda found: f"`{found[0].strip('`')}`", " ".join(text.split()))


def paragraph(text: str) -> str:
    """Wrap text to the width of the manual."""
    return textwrap.fill(text, LINE_WIDTH, break_long_words=False, break_on_hyphens=False)


def link(heading: str) -> str:
    """Return a link to a heading of this page."""
    return f"[{heading}](#{heading.lower().replace(' ', '-')})"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    escaped = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in escaped)


def cells(option: Option) -> tuple[str, str]:
    """Return an option's row of a table."""
    return f"`{option.usage}`", markdown(option.description)


def option_table(options: Iterable[Option]) -> str:
    """Return a table of options with their descriptions."""
    return table(("Option", "Description"), map(cells, options))


def shared_sections(takers: Takers) -> dict[str, list[Option]]:
    """Sort the options that several commands take into sections, by heading."""
    shared = [option for option, names in takers.items() if len(names) > 1]
    commands = {option.usage: takers[option] for option in shared}
    headings = {tuple(commands[usage]): heading for heading, usage in SECTIONS.items()}
    sections: dict[str, list[Option]] = {heading: [] for heading in (*SECTIONS, OTHER_SECTION)}
    for option in shared:
        sections[headings.get(tuple(takers[option]), OTHER_SECTION)].append(option)
    return sections


def command_blocks(context: click.Context, sections: dict[str, list[Option]]) -> Iterator[str]:
    """Yield a command's heading, description, usage, examples and options."""
    command, options = context.command, list(options_of(context))
    description, _, examples = inspect.cleandoc(command.help or "").partition("\b\nExample:\n")
    yield f"## {name_of(context)}"
    if not isinstance(command, click.Group):
        yield f"`{' '.join([context.command_path, *command.collect_usage_pieces(context)])}`"
    yield paragraph(markdown(description))
    if examples:
        yield f"```sh\n{textwrap.dedent(examples)}\n```"
    shared = {option for section in sections.values() for option in section}
    if own := [option for option in options if option not in shared]:
        yield option_table(own)
    references = [link(heading) for heading in SECTIONS if sections[heading][0] in options]
    others = (option for option in options if option in sections[OTHER_SECTION])
    references += [f"`{option.usage.split()[0].rstrip(',')}`" for option in others]
    if references:
        yield paragraph(f"Shared options: {', '.join(references)}.")


def shared_blocks(sections: dict[str, list[Option]], takers: Takers) -> Iterator[str]:
    """Yield the sections of shared options, each with the commands that take them."""
    yield "## Shared options"
    for heading in SECTIONS:
        yield f"### {heading}"
        yield paragraph(f"These apply to: {', '.join(takers[sections[heading][0]])}.")
        yield option_table(sections[heading])
    yield f"### {OTHER_SECTION}"
    others = sorted(sections[OTHER_SECTION], key=lambda option: option.usage.lstrip("-"))
    rows = ((*cells(option), ", ".join(takers[option])) for option in others)
    yield table(("Option", "Description", "Commands"), rows)


def reference() -> str:
    """Return the text of the page."""
    root = click.Context(program, info_name="fst-asr")
    commands = list(contexts(root))
    takers: Takers = defaultdict(list)
    for context in commands:
        for option in options_of(context):
            takers[option].append(name_of(context))
    sections = shared_sections(takers)
    index = ", ".join(link(name_of(context)) for context in commands if context.parent is root)
    blocks = [
        HEAD,
        paragraph(f"Commands: {index}."),
        "The program itself takes these options:",
        option_table(options_of(root)),
        *(block for context in commands for block in command_blocks(context, sections)),
        *shared_blocks(sections, takers),
    ]
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    """Write the page."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
