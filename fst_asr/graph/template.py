"""What a part keeps of its sources, so that those that it calls can be compiled without them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from fst_asr.grammar.lists import Entries, ListEntry
from fst_asr.io.storage import pack_json, unpack_json


@dataclasses.dataclass(frozen=True)
class Template:
    """The sources and settings of a part. A language model has no grammar, and a list only itself."""

    grammar: np.ndarray  # packed JSON, as is the next: neither is needed for decoding
    dictionaries: np.ndarray  # the name and the text of each of the user's
    lists: dict[str, Entries]  # as they are written into the part; those that it calls are empty
    settings: dict[str, Any]  # those of `CompileOptions` that the graph does not show

    @classmethod
    def of_lists(cls, lists: dict[str, Entries]) -> "Template":
        """Return a template that has no grammar, no dictionary and no setting."""
        return cls(pack_json({}), pack_json([]), lists, {})

    @functools.cached_property
    def for_callees(self) -> "Template":
        """The template for the parts that this one calls.

        Of the grammar it keeps only the pronunciations, so that grammars can share a compiled list.
        """
        kept = {"pronunciations": unpack_json(self.grammar).get("pronunciations", {})}
        settings: dict[str, Any] = {
            name: self.settings[name] for name in ("strict", "g2p") if name in self.settings
        }
        return Template(pack_json(kept), self.dictionaries, {}, settings)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "template_grammar": self.grammar,
            "template_dictionaries": self.dictionaries,
            "template_lists": pack_json([self.lists, self.settings]),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Template | None":
        if "template_lists" not in arrays:
            return None
        lists, settings = unpack_json(arrays["template_lists"])
        lists = {name: tuple(ListEntry(*row) for row in rows) for name, rows in lists.items()}
        return cls(arrays["template_grammar"], arrays["template_dictionaries"], lists, settings)
