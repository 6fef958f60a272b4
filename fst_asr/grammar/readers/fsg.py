"""Sphinx finite-state grammars."""

import math

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.io.textfile import content_lines

_SETTINGS = ("NUM_STATES", "START_STATE", "FINAL_STATE")
_SHORT_FORMS = {setting[0]: setting for setting in (*_SETTINGS, "TRANSITION")}


def read_fsg(text: str, file: str) -> tree.Document:
    name = "main"
    settings: dict[str, int] = {}
    edges = []
    for where, line in content_lines(text, file):
        keyword, *fields = line.split(" #")[0].split()
        keyword = _SHORT_FORMS.get(keyword.upper(), keyword.upper())
        if keyword == "FSG_BEGIN":
            name = fields[0].strip("<>") if fields else name
        elif keyword in _SETTINGS and len(fields) == 1:
            settings[keyword] = _state(
                fields[0], {} if keyword == "NUM_STATES" else settings, where
            )
        elif keyword == "TRANSITION" and len(fields) >= 3:
            source, target = (_state(field, settings, where) for field in fields[:2])
            if probability := tree.number(fields[2], "weight", where):
                item = tree.words(" ".join(f for f in fields[3:] if f.lower() != "<sil>"), where)
                edges.append(tree.Edge(source, target, item, -math.log(probability)))
        elif keyword == "FSG_END":
            if missing := [setting for setting in _SETTINGS if setting not in settings]:
                raise FstAsrError(f"{missing[0]} is missing", where)
            finals = {settings["FINAL_STATE"]: 0.0}
            body = tree.Automaton(settings["START_STATE"], finals, tree.without_gains(edges))
            return tree.single_rule(file, "Sphinx FSG", name, body)
        else:
            message = "expected `TRANSITION from to probability [word]`, a setting or FSG_END"
            raise FstAsrError(message, where)
    raise FstAsrError(
        "ends without FSG_END; is it cut short?", Position(file, text.count("\n") + 1)
    )


def _state(text: str, settings: dict[str, int], where: Position) -> int:
    if not text.isdecimal() or len(text) > 9:
        raise FstAsrError(f"expected a state number, not {shorten(text)}", where)
    if int(text) >= settings.get("NUM_STATES", math.inf):
        raise FstAsrError(
            f"there is no state {text}; NUM_STATES is {settings['NUM_STATES']}", where
        )
    return int(text)
