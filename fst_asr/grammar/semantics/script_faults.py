"""What can be seen to be wrong with scripts before they run."""

import re
from collections.abc import Iterator

from fst_asr.errors import Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.semantics.sandbox import standard_names, syntax_errors
from fst_asr.grammar.semantics.tags import classify_tag

_NOT_CODE = re.compile(
    r""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`]*`|//.*|/\*(?s:.*?)\*/"""
    r"|(?<=[(,=])\s*/(?:[^/\\\n]|\\.)+/\w*"
)
_NAME = r"(?<![\w$.])(?:[^\W\d]|\$)[\w$]*"
_CALLED = re.compile(r"(?<![\w$.])(?:rules|meta)\s*\.\s*([\w$]+)\b(?!\s*\()")
_GIVEN = re.compile(  # declared, assigned, or a parameter
    rf"\b(?:var|let|const|class)\s+[^=;(]*|\bfunction\b[^)]*|\bcatch\s*\([^)]*|\([^()]*\)\s*=>|{_NAME}\s*=(?!=)"
)
_USED = re.compile(rf"(?<!typeof )({_NAME})(?![\w$]|\s*:)")
_KEYWORDS = (
    "arguments break case catch class const continue default delete do else false finally for"
    " function get if in instanceof let meta new null of out return rules set super switch this"
    " throw true try typeof var void while with yield $ $$"
)


def script_faults(grammar: tree.LinkedGrammar) -> Iterator[tuple[Position, str]]:
    """Bad syntax, and references to rules and names that do not exist."""
    for document in grammar.documents:
        headers = {rule.header: rule.where for rule in document.rules.values() if rule.header}
        scripts = [(where._replace(line=1), text) for text, where in headers.items()]
        by_rule = {rule: list(_scripts(rule)) for rule in document.rules.values()}
        scripts += [script[:2] for own in by_rule.values() for script in own]
        for (where, text), error in zip(
            scripts, syntax_errors([s[1] for s in scripts]), strict=True
        ):
            if error:
                yield where, f"the script {shorten(text)} cannot run: {error}"
        code = _NOT_CODE.sub('""', "\n".join(text for _, text in scripts))
        known = {*re.findall(_NAME, " ".join(_GIVEN.findall(code))), *_KEYWORDS.split()}
        for rule, own in by_rule.items():
            targets = filter(None, (reference.target for reference in tree.references(rule)))
            called = {name for target in targets for name in target.script_names}
            for where, text, kind in own:
                code = _NOT_CODE.sub('""', text)
                for name in dict.fromkeys(n for n in _CALLED.findall(code) if n not in called):
                    yield (
                        where,
                        f"the script asks for the rule <{name}>, which <{rule.name}> does not refer to",
                    )
                for name in dict.fromkeys(_USED.findall(code) if kind == "script" else ()):
                    is_rule = name[0] == "$" and name[1:] in called
                    if not (is_rule or name in known or name in standard_names()):
                        yield where, f"the script uses {shorten(name)}, which is not defined"


def _scripts(rule: tree.Rule) -> Iterator[tuple[Position, str, str]]:
    for node, _ in tree.walk(rule.body):
        if isinstance(node, tree.Tagged) and not node.kind:
            kind = classify_tag(node.text, rule.tag_format)[0].kind
            if kind in ("script", "nuance"):
                yield node.where, node.text, kind
