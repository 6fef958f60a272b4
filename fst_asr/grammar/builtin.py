"""The library of ready grammars, named `builtin:NAME`."""

from pathlib import Path

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.runtime.paths import data_folder

BUILTIN = "builtin:"
# The names that VoiceXML and everyday use give to the same grammars.
_ALIASES = {"boolean": "yesno", "yes-no": "yesno", "yes_no": "yesno", "yes/no": "yesno"}


def builtin_file(name: str, where: Position | None = None) -> Path:
    """The file of `builtin:NAME`, where the name may be singular."""
    wanted = name[len(BUILTIN) :].lower().removeprefix("grammar/")
    files = {file.stem: file for file in sorted(data_folder("grammars").glob("*.gram"))}
    if file := files.get(_ALIASES.get(wanted, wanted)) or files.get(f"{wanted}s"):
        return file
    raise FstAsrError(f"there is no {shorten(name)}; the library has {', '.join(files)}", where)


def is_in_library(file: str) -> bool:
    return Path(file).parent == data_folder("grammars")
