"""switching grammars and replacing lists, on made-up commands and names and synthetic speech"""

import itertools
import random
import statistics
import time

import corpora
from measuring import paired, percent, resident_megabytes, table, without_cached_graphs

from fst_asr import Grammar, Recognizer
from fst_asr.acoustic.loading import english_dictionary
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.files import load_language_model

CALL = "#JSGF V1.0; public <a> = (call | text) <list:{}> {{who}} [on mobile | at home];"
NOTE = "#JSGF V1.0; public <a> = take a note <builtin:dictation> {note};"
VOICE, ROUNDS = "awb", 21


@without_cached_graphs()
def run():
    chooser = random.Random(0)
    words = [word for word in Dictionary(english_dictionary()) if word.isalpha()]
    model = load_language_model("builtin:en-us")
    order = model.ngrams.costs[1 : model.ngrams.size + 1].argsort()
    common = [word for n in order[200:3000] if (word := model.words[n]).isalpha()]

    def phrases(pool, count):
        return [" ".join(chooser.sample(pool, 2)) for _ in range(count)]

    commands = {f"menu {n}": phrases(common, 40) for n in range(30)}
    menus = {name: Grammar.from_phrases(own) for name, own in commands.items()}
    switching(menus, commands, chooser)
    against_whole(phrases(words, 3000))
    books = {f"book {n}": phrases(words, 5000) for n in range(40)}
    of_books = {
        name: Grammar.from_text(CALL.format("who"), lists={"who": own})
        for name, own in books.items()
    }
    many_lists(of_books, books, chooser)
    replacing(menus, of_books, lambda: phrases(words, 100))


def milliseconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return 1000 * (time.perf_counter() - start)


def switching(menus, commands, chooser):
    """Each utterance has a combination of grammars that has not been active before."""
    recognizer, rows = Recognizer(menus), []
    stream = recognizer.stream()
    for count in (1, 5, 30):
        activating, linked, whole, compiling, right, same = ([] for _ in range(6))
        for _ in range(ROUNDS):
            active = {name: chooser.uniform(1, 1.01) for name in chooser.sample([*menus], count)}
            text = chooser.choice(commands[name := chooser.choice([*active])])
            sound, start = corpora.flite(text, VOICE), time.perf_counter()
            one = Recognizer(Grammar.from_phrases([p for own in active for p in commands[own]]))
            compiling.append(1000 * (time.perf_counter() - start))
            activating.append(milliseconds(stream.activate, active))
            found, other = recognizer.decode(*sound, active=active), one.decode(*sound)
            right.append((found.status, found.grammar, found.text) == ("ok", name, text))
            same.append((other.status, other.text) == ("ok", text))
            linked.append(milliseconds(recognizer.decode, *sound, active=active))
            whole.append(milliseconds(one.decode, *sound))
        median = [f"{statistics.median(own):.1f}" for own in (compiling, linked, whole)]
        times = f"{statistics.median(activating):.2f}", f"{max(activating):.2f}"
        rows.append((count, *times, *median, percent(right), percent(same)))
    header = "ms to activate", "at most", "ms to compile as one", "ms to decode", "as one"
    table(("active, of 30 grammars of 40 commands", *header, "right", "as one"), rows)


def against_whole(names):
    """What it costs a grammar that its list is a part, beside the same names written into it."""
    sounds, rows = [corpora.flite(f"call {name} at home", VOICE) for name in names[:30]], []
    for own in (names[:100], names):
        whole = Grammar.from_text(CALL.replace("<list:{}>", "({})").format(" | ".join(own)))
        recognizers = (
            Recognizer(Grammar.from_text(CALL.format("who")), lists={"who": own}),
            Recognizer(whole),
        )
        contestants = {
            n: lambda sound, r=r: r.decode(*sound).text for n, r in enumerate(recognizers)
        }
        texts, seconds = paired(contestants, sounds, rounds=7)
        times = (f"{1000 * seconds[n] / len(sounds):.1f}" for n in contestants)
        rows.append((f"{len(own):,}", *times, percent(map(str.__eq__, *texts.values()))))
    table(("names", "ms to decode, as a part", "written in", "the same text"), rows)


def many_lists(grammars, books, chooser):
    """Each utterance is under another list."""
    before, start = resident_megabytes(), time.perf_counter()
    recognizer = Recognizer(grammars)
    seconds, times, right = time.perf_counter() - start, [], []
    for name in itertools.islice(itertools.cycle(books), 80):
        sound = corpora.flite(f"call {(who := chooser.choice(books[name]))} at home", VOICE)
        start, found = time.perf_counter(), recognizer.decode(*sound, active=[name])
        times.append(1000 * (time.perf_counter() - start))
        right.append((found.grammar, found.slots) == (name, {"who": who}))
    megabytes = round(resident_megabytes() - before)
    del recognizer
    start, _ = time.perf_counter(), Recognizer(grammars)
    row = f"{seconds:.0f}", f"{time.perf_counter() - start:.1f}", megabytes
    medians = (f"{statistics.median(own):.0f}" for own in (times[:40], times[40:]))
    header = "seconds to open", "again", "MB", "ms to decode, first time", "later", "right"
    table(("lists of 5,000 names", *header), [(len(books), *row, *medians, percent(right))])


def replacing(menus, of_books, names):
    """A new list is followed by an utterance, which pays for whatever `set_list` has left undone."""
    phone, rows = {"phone": Grammar.from_text(CALL.format("contact"))}, []
    texts = {"note": Grammar.from_text(NOTE), "dictation": "builtin:en-us"}
    for loaded, others in (
        ("nothing else", {}),
        ("30 grammars", menus),
        ("the trigram, alone and in a grammar", texts),
        ("all those, and 40 lists of 5,000", menus | texts | of_books),
    ):
        recognizer, times = Recognizer(phone | others), []
        for _ in range(ROUNDS):
            sound = corpora.flite(f"call {(entries := names())[0]}", VOICE)
            changing = milliseconds(recognizer.set_list, "contact", entries)
            decoding = (milliseconds(recognizer.decode, *sound, active="phone") for _ in range(2))
            times.append((changing, *decoding))
        changing, first, later = zip(*times[1:], strict=True)
        figures = (
            statistics.median(changing),
            max(changing),
            *map(statistics.median, (first, later)),
        )
        rows.append((loaded, *(f"{own:.0f}" for own in figures)))
    table(
        (
            "100 new names, beside",
            "ms for set_list",
            "at most",
            "ms for the next utterance",
            "for a later one",
        ),
        rows,
    )
