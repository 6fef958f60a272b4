"""How the arrays of a graph of an earlier format are brought up to the present one.

Version 1 is version 2 without lists, and needs nothing. Before version 4 a graph was a single part,
with its lists written in; it opens as that, and becomes several when a list is replaced.
"""

import json

import numpy as np

from fst_asr.io.storage import Migration

# Before version 3, assigning to a property copied its object, and assigning null removed it.
# These tags of builtin:times relied on that, and are in every graph that uses it.
_LIBRARY_TAGS = {
    "out.am = null": "delete out.am",
    "out = rules.clock; out.am = null": "out.hour = 0; out.minute = rules.clock.minute",
}


def _with_standard_scripts(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Replace those tags in the packed JSON of the syntax network and of the grammar."""
    changed = dict(arrays)
    for name in arrays.keys() & {"syntax_names", "template_grammar"}:
        packed = arrays[name].tobytes()
        for old, new in _LIBRARY_TAGS.items():
            packed = packed.replace(json.dumps(old).encode(), json.dumps(new).encode())
        changed[name] = np.frombuffer(packed, np.uint8)
    return changed


MIGRATIONS: dict[int, Migration] = {3: _with_standard_scripts}  # by the version that each leads to
