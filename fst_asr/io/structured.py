"""JSON and YAML as plain data. A string knows its file, and in YAML its line, for messages."""

import contextlib
import difflib
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from fst_asr.errors import FstAsrError, Position, shorten

_MAX_VALUES, _MAX_DEPTH = 2_000_000, 50
# Aliases may make a file stand for this many values for each of its characters, or else so many.
_VALUES_PER_CHARACTER, _VALUES_OF_ANY_FILE = 10, 20_000
_CHARACTERS_PER_VALUE = 100  # a long string counts as several values
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*["{\]])')
_KINDS: dict[type, str] = {dict: "a mapping of names", list: "a list", str: "text"}


class _Text(str):
    where: Position


def parse_json(text: str, file: str, objects: Callable[[Any], Any] | None = None) -> Any:
    """Parse JSON. `objects` may make something else than a dict of each object's pairs."""
    try:
        return json.loads(text, object_pairs_hook=objects)
    except json.JSONDecodeError as error:
        where = Position(file, error.lineno, error.colno)
        raise FstAsrError(f"is not valid JSON: {error.msg}", where) from None
    except (RecursionError, ValueError):
        raise FstAsrError("is nested too deeply, or holds too long a number", file) from None


def parse_structured(text: str, file: str, slips: list[str]) -> Any:
    """Parse JSON or YAML that a person wrote, in which a key may be repeated by mistake.

    Each repeated key adds a message to `slips`. YAML's tags make no objects, and `on`, `no` and the like stay text.
    """
    if not _JSON_START.match(text):
        return _parse_yaml(text, file, slips)

    def mapping_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return _mapping_of((_located(pair, file) for pair in map(list, pairs)), file, slips)

    return parse_json(text, file, mapping_of)


def _located(value: Any, file: str) -> Any:
    """Return a string, or a list with its strings, marked as being from a file."""
    if isinstance(value, list):
        return [_located(item, file) for item in value]
    return _text(value, Position(file)) if type(value) is str else value


def looks_like_json(text: str) -> bool:
    """Tell whether the text begins as a JSON object or list does, and not as a template."""
    return bool(_JSON_START.match(text))


def line_of(value: Any) -> int:
    """0 if it is not known."""
    return position_of(value, "").line


def position_of(value: Any, file: str) -> Position:
    """Return where a string was read, or that file if it is not known. Files may have been merged."""
    return value.where if isinstance(value, _Text) else Position(file)


def part_of(holder: Mapping[Any, Any], key: Any, kind: type, file: str) -> Any:
    """The value, provided that it is of that kind; an empty one if there is none."""
    if (value := holder.get(key)) is None:
        return kind()
    if not isinstance(value, kind):
        where = position_of(next(own for own in holder if own == key), file)
        raise FstAsrError(f"`{key}` must be {_KINDS[kind]}", where)
    return value


def unknown_keys(holder: Any, known: Collection[str], file: str) -> Iterator[str]:
    """Yield a message for each key of a mapping that is not known, with the nearest that is."""
    for key in holder if isinstance(holder, dict) else ():
        if key not in known:
            close = difflib.get_close_matches(key.casefold(), known, n=1)
            hint = f"did you mean `{close[0]}`?" if close else f"known here: {', '.join(known)}"
            yield f"{Position(file, line_of(key))}: the key {shorten(key)} is ignored; {hint}"


def text_of(value: Any, where: Position) -> str:
    """Return a value that is meant as text. YAML takes a bare `[the]` or `{name}` for a collection."""
    match value:
        case str() | int() | float():
            return str(value)
        case [str(word)]:
            return f"[{word}]"
        case dict() if list(value.values()) == [None]:
            return f"{{{next(iter(value))}}}"
    first = next(iter(value or ()), None)
    message = "expected text, but found nothing, a list or a mapping; put the text in quotes"
    raise FstAsrError(message, first.where if isinstance(first, _Text) else where)


def _mapping_of(pairs: Iterable[tuple[str, Any]], file: str, slips: list[str]) -> dict[str, Any]:
    """Make a dict in which the values of a repeated key are merged."""
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            earlier = mapping[key]
            are_joined = type(earlier) is type(value) and isinstance(value, dict | list)
            outcome = "the two are read as one" if are_joined else "this value replaces the first"
            where = Position(file, line_of(key))
            slips.append(f"{where}: the key {shorten(key)} is repeated; {outcome}")
            value = merged(earlier, value)
        mapping[key] = value
    return mapping


def merged(first: Any, second: Any) -> Any:
    """Join mappings and lists as Home Assistant joins its files. Of plain values the second counts.

    A mapping or a list stays as it is if the second is left empty. Keys are the second's, which
    know where a value of the wrong kind is from.
    """
    if isinstance(first, dict) and isinstance(second, dict):
        keys = {key: key for key in (*first, *second)}.values()  # in the first's order
        return {k: merged(first.get(k), second[k]) if k in second else first[k] for k in keys}
    if second is None and isinstance(first, dict | list):
        return first
    return first + second if isinstance(first, list) and isinstance(second, list) else second


def _parse_yaml(text: str, file: str, slips: list[str]) -> Any:
    import yaml

    most = min(max(_VALUES_PER_CHARACTER * len(text), _VALUES_OF_ANY_FILE), _MAX_VALUES)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        return root and _YamlReader(file, slips, most).read(root).value
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = Position(file, mark.line + 1, mark.column + 1) if mark else Position(file)
        problem = getattr(error, "problem", None) or "it has a character that is not allowed"
        raise FstAsrError(f"is not valid YAML: {problem}", where) from None
    except RecursionError:
        raise FstAsrError("is nested too deeply, or an alias refers to itself", file) from None


class _Read(NamedTuple):
    """A node's value, with the size and the depth that it has when its aliases are written out."""

    value: Any
    size: int
    depth: int


class _YamlReader:
    """Converts each node once, so aliases share their value and a bomb is refused unexpanded."""

    def __init__(self, file: str, slips: list[str], max_size: int) -> None:
        self._file, self._slips, self._max_size = file, slips, max_size
        self._done: dict[Any, _Read] = {}

    def read(self, node: Any) -> _Read:
        if node.id == "scalar":
            return _Read(
                _scalar(node, self._where(node)), 1 + len(node.value) // _CHARACTERS_PER_VALUE, 0
            )
        if node not in self._done:
            self._done[node] = self._collection(node)
        return self._done[node]

    def _collection(self, node: Any) -> _Read:
        is_list = node.id == "sequence"
        children = [self.read(own if is_list else own[1]) for own in node.value]
        size = 1 + sum(child.size for child in children)
        depth = 1 + max((child.depth for child in children), default=0)
        if size > self._max_size or depth > _MAX_DEPTH:
            message = "is nested too deeply, or its aliases repeat too much"
            raise FstAsrError(message, self._where(node))
        values = [child.value for child in children]
        if is_list:
            return _Read(values, size, depth)
        inherited: dict[str, Any] = {}
        pairs = []
        for (key, _), value in zip(node.value, values, strict=True):
            if key.value != "<<":
                pairs.append(
                    (_text(key.value if key.id == "scalar" else "", self._where(key)), value)
                )
                continue
            for other in value if isinstance(value, list) else [value]:
                inherited = other | inherited if isinstance(other, dict) else inherited
        return _Read(inherited | _mapping_of(pairs, self._file, self._slips), size, depth)

    def _where(self, node: Any) -> Position:
        return Position(self._file, node.start_mark.line + 1)


def _scalar(node: Any, where: Position) -> Any:
    kind = node.tag.rpartition(":")[2]
    if kind in ("int", "float", "bool"):
        with contextlib.suppress(ValueError):
            return json.loads(node.value.lower())
    return None if kind == "null" else _text(node.value, where)


def _text(value: str, where: Position) -> _Text:
    text = _Text(value)
    text.where = where
    return text
