"""The W3C SRGS 1.0 test suite: each `in.N` is accepted or rejected as its `out.N` says."""

import html
import re

from support import CORPORA, meaning, needs_corpora

from fst_asr.errors import FstAsrError
from fst_asr.io.textfile import read_text

# docs/grammars.md gives the reasons.
DECLINED = {
    "conformance-5.grxml:1",
    "lang-ruleref.gram:1",
    "lang-ruleref.grxml:1",
}


def cases(path):
    text = read_text(path)
    pairs = re.findall(
        r"""["'](in|out)\.(\d+)["']\s+(?:is|content\s*=)\s*(["'])(.*?)\3""", text, re.DOTALL
    )
    pairs += [
        (k, n, q, v)
        for q, v, k, n in re.findall(
            r"""content\s*=\s*(["'])([^>]*?)\1\s+name\s*=\s*["'](in|out)\.(\d+)""", text
        )
    ]
    values = {(kind, number): html.unescape(value) for kind, number, _, value in pairs}
    return [
        (n, value, values["out", n].strip() != "REJECT")
        for (kind, n), value in values.items()
        if kind == "in"
    ]


@needs_corpora
def test_the_suite():
    failed, total = set(), 0
    for path in sorted((CORPORA / "srgs").glob("*.gr*")):
        for number, sentence, accepted in cases(path):
            try:
                # These ask for a second rule to be active beside the root.
                rules = (
                    ("parallel",)
                    if number == "2"
                    and "conformance-" in path.name
                    and "parallel" in read_text(path)
                    else ()
                )
                matched = meaning(path, sentence, strict=True, rules=rules) is not None
            except FstAsrError:
                matched = False
            total += 1
            failed |= {f"{path.name}:{number}"} if matched != accepted else set()
    print(f"{total - len(failed)} of {total} cases pass")
    assert failed == DECLINED
    assert total > 200
