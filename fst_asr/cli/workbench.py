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
    help=f"On 127.0.0.1; 0 is any.  [default: {_DEFAULT_PORT}, or any if that is taken]",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@flags.compile_options
@flags.decode_options
def workbench(
    source: str,
    port: int | None,
    no_browser: bool,
    compiling: CompileOptions,
    decoding: DecodeOptions,
) -> None:
    """Write a grammar in the browser, try text and speech on it, and see why it heard what it heard.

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
