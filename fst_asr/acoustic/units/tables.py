"""The tables in lexicons/."""

import functools

from fst_asr.folders import data_folder
from fst_asr.textfile import content_lines, read_text


@functools.cache
def read_table(name: str) -> dict[str, tuple[str, ...]]:
    """Each line's first field, with the others."""
    rows = (
        line.split() for _, line in content_lines(read_text(data_folder("lexicons") / name), name)
    )
    return {key: tuple(values) for key, *values in rows}
