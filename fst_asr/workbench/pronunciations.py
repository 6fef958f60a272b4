"""Showing how words are pronounced, and correcting that in a dictionary beside the grammar."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar.parsing import spoken_words
from fst_asr.graph.lexicons import lexicon_of, open_lexicon
from fst_asr.graph.options import OF_LEXICON, CompileOptions
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lexicon.lexicon import Origin
from fst_asr.lexicon.spoken import word_key
from fst_asr.workbench.builds import Build

_MAX_WORDS = 60
_HEADER = "# Pronunciations that were corrected in the workbench. Give this file with --lexicon.\n"


def pronunciations_of(build: Build, model: str | None, text: str) -> dict[str, Any]:
    """Return the spoken words of a text, each with its phones and where those are from."""
    engine = build.engine(model)
    arguments = build.project.arguments_for(engine.plain_model.name, OF_LEXICON)
    parts = [member.part for member in engine.linked.members]
    with build.reading():
        lexicon = open_lexicon(CompileOptions.of(**arguments))
    corrections = [own for own in lexicon.users if own.path == build.project.corrections]
    rows = []
    for word in [*dict.fromkeys(spoken_words(engine.graph.network, text))][:_MAX_WORDS]:
        if part := next((own for own in parts if word in own.pronunciations), None):
            ways, is_guessed = part.pronunciations[word], word in part.facts.guessed
        else:
            found, guessed = lexicon.pronounce({word: Origin(word, Position(""))}, may_omit=True)
            ways, is_guessed = found.get(word, []), bool(guessed)
        origin = "corrected" if any(word in own for own in corrections) else "guessed" * is_guessed
        phones = [" ".join(way.phones) for way in ways]
        rows.append({"word": word, "ways": phones, "origin": origin, "is_used": part is not None})
    return {"words": rows, "phones": engine.model.units.free_phones}


def corrected(build: Build, model: str | None, text: str, word: str, ways: Sequence[str]) -> str:
    """Return a dictionary's text with other pronunciations of a word, or with none for it.

    Each way is phones, or `=` and a spelling that sounds like the word.
    """
    if build.project.is_compiled:
        raise FstAsrError("a compiled graph keeps its pronunciations; open its grammar instead")
    if not re.fullmatch(r"[^\s#;/]\S*", key := word_key(word)):
        raise FstAsrError(f"{shorten(word)} cannot be a word of a dictionary")
    added = [f"{key} {' '.join(way.split())}" for way in ways if way.strip()]
    if added:
        trial = Dictionary(Path("the pronunciation"), "\n".join(added))
        try:
            lexicon_of(build.engine(model).plain_model, [trial], None).look_up(key)
        except FstAsrError as error:
            raise FstAsrError(str(error).partition(": ")[2].partition("; `")[0]) from None
    others = [
        line for line in (text or _HEADER).splitlines() if key not in Dictionary(Path(), line)
    ]
    return "".join(f"{line}\n" for line in (*others, *added))
