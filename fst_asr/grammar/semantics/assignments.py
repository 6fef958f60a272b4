"""Scripts that only assign to `out`, translated so that a missing value counts as nothing.

Grammars rely on that: `out += rules.digit` in a rule that has not yet set `out`, or
`rules.tens + rules.unit` where the unit is optional. In plain ECMAScript they would give
"[object Object]4" and NaN.
"""

import json
from typing import Any

import lark

from fst_asr.grammar.readers.lark_parser import COMMENTS, parser_for

_MAX_CHARACTERS = 4000
_MAX_DEPTH = 50

_SYNTAX = (
    r"""
start: ";"* (statement ";"*)*
statement: _OUT key* ASSIGN sum
key: "." NAME | "[" (STRING | NUMBER) "]"
?sum: product | sum SIGN product -> binary
?product: unary | product FACTOR unary -> binary
?unary: atom | SIGN unary -> signed
?atom: NUMBER -> constant | STRING -> constant | CONSTANT -> constant
     | "(" sum ")"
     | "{" (pair ("," pair)*)? "}" -> object
     | "new" "Object" "(" ")" -> object
     | "[" (sum ("," sum)*)? "]" -> array
     | CONVERSION "(" sum ("," "10")? ")" -> convert
     | _OUT key* -> own
     | "rules" rule key* -> called
     | "meta" (rule | current) "." "text" -> text
?rule: key | _LATEST -> latest
current: _CURRENT
pair: (NAME | STRING) ":" sum

_OUT: /out\b|\$(?![\w$])/
_LATEST.2: /\.latest\(\s*\)/
_CURRENT.2: /\.current\(\s*\)/
ASSIGN: "=" | "+="
SIGN: /[-+](?!=)/
FACTOR: "*" | "/"
CONSTANT: "true" | "false" | "null"
CONVERSION: "Number" | "String" | "parseInt" | "parseFloat"
NAME: /[^\W\d]\w*/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
STRING: /"([^"\\\n]|\\.)*"|'([^'\\\n]|\\.)*'/
"""
    + COMMENTS
)
_CONVERSIONS = {"String": "__plain.text({})", "Number": "__plain.tidy(__plain.number({}))"}


def translated(text: str) -> str | None:
    """None if the script is not that plain."""
    if len(text) > _MAX_CHARACTERS:
        return None
    try:
        script: Any = parser_for(_SYNTAX).parse(text)
    except lark.UnexpectedInput:
        return None
    level = [script]
    for _ in range(_MAX_DEPTH):
        level = [child for node in level for child in node.children if isinstance(child, lark.Tree)]
    return None if level else "".join(map(_statement, script.children)) + ";"


def _statement(node: Any) -> str:
    *keys, operator, expression = node.children
    value = _expression(expression)
    if operator == "+=":
        value = f"__plain.add(__plain.get(out, {_path(keys)}), {value})"
    return f"out = __plain.put(out, {_path(keys)}, {value});"


def _expression(node: Any) -> str:
    children = node.children
    match node.data:
        case "constant":
            return str(children[0])
        case "binary":
            return _operation(_expression(children[0]), children[1], _expression(children[2]))
        case "signed":
            return _operation(f"{children[0]}1", "*", _expression(children[1]))
        case "object":
            code = "{}"
            for pair in children:
                code = f"__plain.put({code}, {_path([pair])}, {_expression(pair.children[1])})"
            return code
        case "array":
            return f"[{', '.join(map(_expression, children))}]"
        case "convert":
            form = _CONVERSIONS.get(children[0], f"__plain.tidy({children[0]}({{}}, 10))")
            return form.format(_expression(children[1]))
        case "own":
            return f"__plain.get(out, {_path(children)})"
    rule, *keys = children
    if node.data == "text":
        owner = f"meta{_path([rule])}" if rule.data == "key" else f"meta.{rule.data}()"
        return f"{owner}?.text"
    if rule.data != "key":
        return f"__plain.get(rules.latest(), {_path(keys)})"
    return (
        f"__plain.get(__rule(...{_path([rule])}), {_path(keys)})"
        if keys
        else f"rules{_path([rule])}"
    )


def _operation(left: str, operator: str, right: str) -> str:
    if operator == "+":
        return f"__plain.add({left}, {right})"
    return f"__plain.tidy(__plain.number({left}) {operator} __plain.number({right}))"


def _path(keys: list[Any]) -> str:
    tokens = (key.children[0] for key in keys)
    return f"[{', '.join(json.dumps(t) if t.type == 'NAME' else t for t in tokens)}]"
