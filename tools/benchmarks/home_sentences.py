"""builtin:home-assistant beside hassil, in each language, for a made-up home of 500 entities"""

import os
import random
import time

import corpora
import hassil
import home_assistant_intents
import homes
from hassil import expression
from hassil.sample import sample_expression
from measuring import percent, table

from fst_asr import Grammar

SENTENCES = 300  # of each language, and from each side
FREE_TEXT, HERE = "zebra", "the satellite's area"
LANGUAGES = (
    os.environ.get("FST_ASR_LANGUAGES", "").split() or home_assistant_intents.get_languages()
)


class Peer:
    """hassil, as Home Assistant's agent calls it."""

    def __init__(self, language, home):
        self.intents = hassil.Intents.from_dict(home_assistant_intents.get_intents(language))
        entities = home["entities"]
        names = [(own["name"], own["name"], {"domain": own["domain"]}) for own in entities]
        areas = sorted(filter(None, {own.get("area") for own in entities}))
        self.intents.slot_lists |= {
            "name": hassil.TextSlotList.from_tuples(names, allow_template=False),
            "area": hassil.TextSlotList.from_strings(areas, allow_template=False),
            "floor": hassil.TextSlotList.from_strings(home["floors"], allow_template=False),
        }

    def meaning(self, text):
        """Return the intent and the slots of a text, or None."""
        found = hassil.recognize_best(
            text, self.intents, intent_context={"area": HERE}, best_slot_name="name"
        )
        slots = {name: own.value for name, own in found.entities.items()} if found else {}
        slots = {n: v.strip() if isinstance(v, str) else v for n, v in slots.items() if v != HERE}
        return found and (found.intent.name, slots)

    def sample(self, chooser):
        """Return a sentence of a template, all of which are equally likely."""
        blocks = [block for intent in self.intents.intents.values() for block in intent.data]
        block, sentence = chooser.choice([(own, s) for own in blocks for s in own.sentences])
        return " ".join(self._spelled(sentence.expression, block, chooser).split())

    def _spelled(self, node, block, chooser):
        if isinstance(node, expression.TextChunk):
            return node.original_text
        if isinstance(node, expression.RuleReference):
            rule = (self.intents.expansion_rules | block.expansion_rules)[node.rule_name]
            return self._spelled(rule.expression, block, chooser)
        if isinstance(node, expression.Alternative):
            return self._spelled(chooser.choice(node.items), block, chooser)
        if isinstance(node, expression.Permutation):
            items = chooser.sample(node.items, len(node.items))
            return " ".join(self._spelled(item, block, chooser) for item in items)
        if isinstance(node, expression.Group):
            return "".join(self._spelled(item, block, chooser) for item in node.items)
        lists = self.intents.slot_lists | block.slot_lists
        if isinstance(own := lists.get(node.list_name), hassil.WildcardSlotList):
            return FREE_TEXT
        if not isinstance(own, hassil.TextSlotList):  # in digits, or in words
            return chooser.choice([*sample_expression(node, lists, language=self.intents.language)])
        domains = block.requires_context.get("domain")
        fitting = [
            v for v in own.values if not (domains and v.context) or v.context["domain"] in domains
        ]
        return self._spelled(chooser.choice(fitting or own.values).text_in, block, chooser)


def compare(language):
    """Return the seconds to build, our sentences with both meanings, and hassil's with our parse."""
    home, chooser = homes.home_in(language, 500), random.Random(corpora.PART)
    started = time.perf_counter()
    grammar = Grammar("builtin:home-assistant", home=homes.home_file(home))
    texts = grammar.sample(SENTENCES, seed=chooser.getrandbits(32))
    seconds, peer = time.perf_counter() - started, Peer(language, home)
    parses = {
        t: grammar.parse(t) for t in (t.replace("<builtin:dictation>", FREE_TEXT) for t in texts)
    }
    ours = [(text, (own.rule, own.slots), peer.meaning(text)) for text, own in parses.items()]
    theirs = [peer.sample(chooser) for _ in range(SENTENCES)] if language == "en" else []
    return seconds, ours, [(text, grammar.parse(text)) for text in theirs]


def run():
    rows = []
    for language in LANGUAGES:
        seconds, ours, theirs = compare(language)
        same = percent(own == peers for _, own, peers in ours)
        parsed = percent(own.status == "ok" for _, own in theirs) if theirs else ""
        rows.append((language, f"{seconds:.1f}", same, parsed))
    table(
        ("language", "seconds", "ours with the same meaning in hassil", "hassil's that parse"), rows
    )
