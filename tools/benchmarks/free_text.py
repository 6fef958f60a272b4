"""free text in commands, on real sentences spliced after command words, and other talk"""

import os
import random
import time

import corpora
import numpy as np
from corpora import PART, audio, references
from measuring import paired, percent, table

from benchmarks.splicing import RATE, tight
from fst_asr import Grammar, Recognizer, score

MODEL = os.environ.get("FST_ASR_MODEL")
COMMANDS = (
    "add {} to my shopping list",
    "remind me to {}",
    "play {}",
    "search for {}",
    "take a note {}",
    "send a message saying {}",
    "navigate to {}",
    "call {}",
    "broadcast {}",
    "set a timer named {}",
)
VOICES = {"dev": ("kal16", "rms"), "test": ("awb", "slt")}[PART]


def run():
    slot_errors()
    other_talk()
    orders()
    in_a_stream()


def with_slots(templates):
    rules = " | ".join(own.format("<builtin:dictation> {text}") for own in templates)
    return Grammar.from_text(f"#JSGF V1.0; public <command> = {rules};")


def sentences():
    """Real speech with its words."""
    return {
        id: (sound, references(corpus)[id].text.lower())
        for corpus in ("books", "prompts", "learners")
        for id, sound in corpora.first(76, audio(corpus, PART)).items()
    }


def spliced(*sounds):
    """Join sounds at one level, with 0.1 s between them and 0.3 s at the ends."""
    parts = [part * (0.5 / np.abs(part).max()) for part in map(tight, sounds)]
    joined = np.concatenate([np.pad(part, RATE // 20) for part in parts])
    joined = np.pad(joined, RATE // 4)
    return (joined + np.random.default_rng(0).normal(0, 3e-4, len(joined))).astype(np.float32), RATE


def slot_errors():
    """The command is one real word by another speaker, or a phrase by a synthetic voice."""
    chooser, real, rows = random.Random(0), sentences(), []
    truth = {id: text for id, (_, text) in real.items()}
    dictation = Recognizer("builtin:en-us", model=MODEL)
    alone = {id: dictation.decode(*spliced(sound)).text for id, (sound, _) in real.items()}
    rows.append(("none: dictated alone", f"{score(truth, alone).error_percent:.1f}%", "", ""))
    clips = [*audio("commands", PART).items()]
    words = sorted({entry.text for entry in references("commands").values()})

    def one_word():
        id, sound = chooser.choice(clips)
        return f"{references('commands')[id].text} {{}}", [sound], []

    def phrase():
        voice, template = chooser.choice(VOICES), chooser.choice(COMMANDS)
        return template, *(
            [corpora.flite(own, voice)] if own else [] for own in template.split("{}")
        )

    for name, templates, command in (
        ("one of 8 real words", [f"{word} {{}}" for word in words], one_word),
        ("one of 10 synthetic phrases", COMMANDS, phrase),
    ):
        recognizer, found, right, accepted = (
            Recognizer(with_slots(templates), model=MODEL),
            {},
            [],
            [],
        )
        for id, (sound, _) in real.items():
            template, before, after = command()
            result = recognizer.decode(*spliced(*before, sound, *after))
            found[id] = result.slots.get("text", "")
            right.append(result.text == template.format(found[id]))
            accepted.append(right[-1] and result.status == "ok")
        errors = score(truth, found).error_percent
        rows.append((name, f"{errors:.1f}%", percent(right), percent(accepted)))
    table(("command", "word errors in the text", "command right", "and accepted"), rows)


def talk():
    """Speech that is none of the commands."""
    corpora_used = "books", "prompts", "learners", "an4", "commands", "coffee", "triggers"
    return {
        name: found for name in corpora_used if (found := corpora.first(150, audio(name, PART)))
    }


def other_talk():
    recognizer = Recognizer(with_slots(COMMANDS), model=MODEL)
    by_corpus = {
        name: [recognizer.decode(*sound).status == "ok" for sound in sounds.values()]
        for name, sounds in talk().items()
    }
    by_corpus["all"] = [flag for own in by_corpus.values() for flag in own]
    table(("other talk", *by_corpus), [("accepted", *map(percent, by_corpus.values()))])


def orders():
    """The orders have no development part, so there the learners' sentences stand in."""
    corpus, plain = ("coffee", corpora.ORDER_GRAMMAR) if PART == "test" else ("learners", None)
    if plain:
        text = plain.read_text()
        root = Grammar(plain).parse(Grammar(plain).sample(1)[0]).rule
    else:
        phrases = corpora.learners_list().read_text().splitlines()
        text, root = f"#JSGF V1.0; public <said> = {' | '.join(phrases)};", "said"
    variants = {
        "none": f"<{root}>",
        "in a command beside them": f"<{root}> | take a note <builtin:dictation> {{note}}",
        "optional, after a word of its own": f"<{root}> [note <builtin:dictation> {{note}}]",
        "optional, after any of them": f"<{root}> [<builtin:dictation> {{note}}]",
    }
    recognizers = {
        name: Recognizer(
            Grammar.from_text(f"{text}\npublic <all> = {rule};", rules="all"), model=MODEL
        )
        for name, rule in variants.items()
    }
    truth, columns = references(corpus), {name: [] for name in variants}
    for snr in (None, 6):
        sounds = corpora.with_noise(audio(corpus, PART), snr)
        contestants = {name: lambda s, r=own: r.decode(*s) for name, own in recognizers.items()}
        results, seconds = paired(contestants, [*sounds.values()])
        for name, found in results.items():
            pairs = zip(sounds, found, strict=True)
            columns[name].append(
                percent(r.status == "ok" and corpora.is_right(r, truth[id]) for id, r in pairs)
            )
    rows = [
        (name, *own, f"{seconds[name] / corpora.seconds(sounds):.3f}")
        for name, own in columns.items()
    ]
    table(
        (
            f"{corpus}, with a free slot",
            "right and accepted",
            "in noise at 6 dB",
            "real-time factor",
        ),
        rows,
    )


def in_a_stream():
    """The spliced commands 1.5 s apart, and then other talk with 0.5 s between its sentences."""
    chooser, recognizer = random.Random(0), Recognizer(with_slots(COMMANDS), model=MODEL)
    templates, commands = [], []
    for sound, _ in [*sentences().values()][::3]:
        templates.append(template := chooser.choice(COMMANDS))
        voice = chooser.choice(VOICES)
        before, after = ([corpora.flite(own, voice)] if own else [] for own in template.split("{}"))
        commands.append(np.pad(spliced(*before, sound, *after)[0], RATE // 2))
    chatter = [
        spliced(sound)[0] for name in ("books", "learners") for sound in talk()[name].values()
    ]
    rows = []
    for name, parts in (("commands", commands), ("other talk", chatter)):
        stream, samples, results, waits = recognizer.stream(), np.concatenate(parts), [], []
        for first in range(0, len(samples), RATE // 10):
            start = time.process_time()
            results += stream.feed(samples[first : first + RATE // 10])
            waits.append(time.process_time() - start)
        accepted = [result for result in results + stream.finish() if result.status == "ok"]
        ends = np.cumsum([*map(len, parts)]) / RATE
        right = [
            result.text
            == templates[ends.searchsorted(result.words[0].start)].format(result.slots["text"])
            for result in accepted * (parts is commands)
        ]
        figures = len(parts), sum(right), len(accepted) - sum(right)
        rows.append(
            (
                f"{name}, {ends[-1] / 60:.0f} minutes",
                *figures,
                f"{sum(waits) / ends[-1]:.3f}",
                f"{max(waits):.2f}",
            )
        )
    table(
        (
            "in a stream",
            "sentences",
            "commands found",
            "others accepted",
            "real-time factor",
            "longest step, seconds",
        ),
        rows,
    )
