"""A linked grammar as JSON, so that a stored graph can be compiled again with other lists."""

from typing import Any

from fst_asr.errors import Position
from fst_asr.grammar import tree
from fst_asr.io.storage import require


def pack_grammar(grammar: tree.LinkedGrammar) -> dict[str, Any]:
    """Only the rules that the active ones reach."""
    rules, files = list(grammar.active), {grammar.documents[0].file: 0}
    numbers = {rule: number for number, rule in enumerate(rules)}

    def place(where: Position) -> list[int]:
        return [files.setdefault(where.file, len(files)), where.line, where.column]

    def pack(node: tree.Expansion) -> list[Any]:
        match node:
            case tree.Token(text, where):
                return ["token", text, place(where)]
            case tree.Reference(target=rule):
                assert rule is not None
                if numbers.setdefault(rule, len(rules)) == len(rules):
                    rules.append(rule)
                return ["rule", numbers[rule]]
            case tree.Sequence(items):
                return ["sequence", [*map(pack, items)]]
            case tree.Choice(items, weights):
                return ["choice", [*map(pack, items)], weights]
            case tree.Repeat(item, least, most, probability):
                return ["repeat", pack(item), least, most, probability]
            case tree.Tagged(item, text, where, kind):
                return ["tagged", pack(item), text, place(where), kind]
            case tree.Automaton(start, finals, edges):
                packed = [[a, b, pack(item), cost] for a, b, item, cost in edges]
                return ["automaton", start, [*finals.items()], packed]
            case tree.Listed(name):
                return ["list", name]
            case tree.Dictated(name, is_wildcard):
                return ["dictated", name, is_wildcard]
        return ["garbage"]

    rows = [[r.name, place(r.where), r.tag_format, pack(r.body)] for r in rules]  # grows
    headers = {rule.where.file: rule.header for rule in rules if rule.header}
    return {
        "format": grammar.documents[0].format,
        "files": list(files),
        "active": len(grammar.active),
        "lists": grammar.lists,
        "rules": rows,
        "headers": headers,
        # The grammars inside one file may have different ones.
        "own_headers": [
            [number, rule.header]
            for number, rule in enumerate(rules)
            if rule.header != headers.get(rule.where.file, "")
        ],
        "aliases": [rule.aliases for rule in rules],
        "pronunciations": {
            f: text for d in grammar.documents for f, text in d.pronunciations.items()
        },
    }


def unpack_grammar(packed: dict[str, Any]) -> tree.LinkedGrammar:
    """The inverse of `pack_grammar`, for use under `reporting_damage`."""
    files = packed["files"]

    def place(numbers: list[int]) -> Position:
        return Position(files[numbers[0]], *numbers[1:])

    rules = [tree.Rule(n, tree.VOID, False, place(at), tags) for n, at, tags, _ in packed["rules"]]

    def unpack(node: list[Any]) -> tree.Expansion:
        match node:
            case ["token", str(text), at]:
                return tree.Token(text, place(at))
            case ["rule", number]:
                return tree.Reference(rules[number].name, rules[number].where, target=rules[number])
            case ["sequence", items]:
                return tree.Sequence(tuple(map(unpack, items)))
            case ["choice", items, weights] if len(items) == len(weights):
                return tree.Choice(tuple(map(unpack, items)), tuple(map(float, weights)))
            case ["repeat", item, int(least), int() | None as most, probability]:
                return tree.Repeat(unpack(item), least, most, float(probability))
            case ["tagged", item, str(text), at, kind]:
                return tree.Tagged(unpack(item), text, place(at), kind)
            case ["automaton", int(start), finals, edges]:
                own = tuple(tree.Edge(a, b, unpack(item), cost) for a, b, item, cost in edges)
                return tree.Automaton(start, dict(finals), own)
            case ["list", str(name)]:
                return tree.Listed(name)
            case ["dictated", str(name), bool(is_wildcard)]:
                return tree.Dictated(name, is_wildcard)
        require(node == ["garbage"], "an unknown part of a grammar")
        return tree.Garbage()

    for rule, row in zip(rules, packed["rules"], strict=True):
        rule.body, rule.header = unpack(row[-1]), packed.get("headers", {}).get(rule.where.file, "")
    for number, header in packed.get("own_headers", ()):
        rules[number].header = header
    for rule, aliases in zip(rules, packed.get("aliases", ()), strict=False):
        rule.aliases = tuple(aliases)
    document = tree.Document(files[0], packed["format"])
    document.pronunciations = dict(packed.get("pronunciations", ()))
    return tree.LinkedGrammar([document], rules[: packed["active"]], list(packed["lists"]))
