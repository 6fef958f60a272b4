"""The command that opens the workbench."""

import click

from fst_asr.cli import flags
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import import_extra
from fst_asr.graph.options import CompileOptions

_DEFAULT_PORT = 8377


@click.command()
@click.argument("source", default="grammar.gram")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help="The port on 127.0.0.1, or 0 for any free port."
    f" [default: {_DEFAULT_PORT}, or any free port if that is taken]",
)
@click.option(
    "--no-browser", is_flag=True, help="Print the page's address without opening a browser."
)
@flags.compile_options
@flags.decode_options
def workbench(
    source: str,
    port: int | None,
    no_browser: bool,
    compiling: CompileOptions,
    decoding: DecodeOptions,
) -> None:
    """Edit a grammar in the browser, try text and speech on it, and inspect the results.

    SOURCE is grammar.gram by default. A file that does not exist yet starts from an example.

    \b
    Example:
      fst-asr workbench order.gram
    """
    import_extra("aiohttp", "workbench")
    from fst_asr.workbench.project import Project
    from fst_asr.workbench.serving import run_workbench

    project = Project(source, flags.arguments(compiling, decoding))
    run_workbench(project, [_DEFAULT_PORT, 0] if port is None else [port], not no_browser)


COMMANDS = (workbench,)
