"""JSON and YAML as plain data. A string of YAML knows its line, for messages."""

import json
from collections.abc import Mapping
from typing import Any

from fst_asr.errors import FstAsrError, Position

_MAX_VALUES, _MAX_DEPTH = 2_000_000, 50
_KINDS: dict[type, str] = {dict: "a mapping of names", list: "a list", str: "text"}


class _Text(str):
    line = 0


def parse_json(text: str, file: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = Position(file, error.lineno, error.colno)
        raise FstAsrError(f"is not valid JSON: {error.msg}", where) from None
    except (RecursionError, ValueError):
        raise FstAsrError("is nested too deeply, or holds too long a number", file) from None


def parse_yaml(text: str, file: str) -> Any:
    """Tags make no objects, and `on`, `no` and the like stay text."""
    import yaml

    count = 0

    def plain(node: Any, depth: int) -> Any:
        nonlocal count
        where = Position(file, node.start_mark.line + 1)
        if (count := count + 1) > _MAX_VALUES or depth > _MAX_DEPTH:
            raise FstAsrError("is nested too deeply, or its aliases repeat too much", where)
        if isinstance(node, yaml.SequenceNode):
            return [plain(own, depth + 1) for own in node.value]
        if isinstance(node, yaml.MappingNode):
            pairs = [
                (k.value if k.id == "scalar" else "", k, plain(v, depth + 1)) for k, v in node.value
            ]
            merged = next((v for name, _, v in pairs if name == "<<" and isinstance(v, dict)), {})
            return merged | {
                _text(name, k.start_mark.line + 1): v for name, k, v in pairs if name != "<<"
            }
        kind = node.tag.rpartition(":")[2]
        if kind == "null":
            return None
        try:
            return (
                json.loads(node.value.lower())
                if kind in ("int", "float", "bool")
                else _text(node.value, where.line)
            )
        except ValueError:
            return _text(node.value, where.line)

    try:
        root = yaml.compose(text, yaml.SafeLoader)
        return root and plain(root, 0)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = Position(file, mark.line + 1, mark.column + 1) if mark else Position(file)
        problem = getattr(error, "problem", None) or "it has a character that is not allowed"
        raise FstAsrError(f"is not valid YAML: {problem}", where) from None
    except RecursionError:
        raise FstAsrError("is nested too deeply", file) from None


def line_of(value: Any) -> int:
    """0 if it is not known."""
    return value.line if isinstance(value, _Text) else 0


def part_of(holder: Mapping[Any, Any], key: Any, kind: type, file: str) -> Any:
    """The value, provided that it is of that kind; an empty one if there is none."""
    if (value := holder.get(key)) is None:
        return kind()
    if not isinstance(value, kind):
        line = line_of(next(own for own in holder if own == key))
        raise FstAsrError(f"`{key}` must be {_KINDS[kind]}", Position(file, line))
    return value


def _text(value: str, line: int) -> _Text:
    text = _Text(value)
    text.line = line
    return text
