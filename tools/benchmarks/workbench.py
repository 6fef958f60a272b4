"""the workbench in Chromium: from a keystroke to its fault and to speech, and opening each view"""

import itertools
import random
import statistics
import sys
import time

import corpora
from measuring import table

sys.path.append(str(corpora.ROOT / "tests"))
import browsing

RECORDING, SAID = corpora.ROOT / "samples" / "synthetic-lights.flac", "turn on the kitchen light"
EDITS = 30
# Resolves with the milliseconds from the next keystroke until an element's text has a string, or lacks it.
WATCH = """([selector, text, isWanted]) => { window.waited = new Promise((resolve) => {
  const area = document.querySelector(selector);
  addEventListener("keydown", ({ timeStamp }) => new MutationObserver((_, observer) => {
    if (area.textContent.includes(text) !== isWanted) return;
    observer.disconnect();
    requestAnimationFrame(() => resolve(performance.now() - timeStamp));
  }).observe(area, { childList: true, subtree: true }), { once: true, capture: true });
}) }"""


def forty_commands():
    """Return a grammar whose line 3 is the recording's command. Three in five call the library."""
    verbs = "open", "close", "start", "stop", "pause", "show", "hide", "lock", "unlock", "check"
    things = "the front door", "my calendar", "the music player", "the garage"
    endings = (
        *("", "in the <room> {room}", "in <builtin:durations> {seconds}"),
        *("at <builtin:times> {time}", "for <builtin:numbers> {count} people"),
    )
    commands = zip(itertools.product(verbs, things), itertools.cycle(endings))
    rules = [
        f"public <{verb}_{thing.split()[-1]}> = [please] {verb} {thing} {ending};"
        for (verb, thing), ending in itertools.islice(commands, 39)
    ]
    first = "public <light> = turn on the <room> {room} light;"
    return "\n".join(["#JSGF V1.0;", "grammar forty;", first, *rules, "<room> = kitchen | hall;\n"])


def after_key(page, key, selector, text, is_wanted=True):
    page.evaluate(WATCH, [selector, text, is_wanted])
    page.keyboard.press(key)
    return page.evaluate("window.waited") / 1000


def editing(page):
    """Yield each kind of wait. Keys come at random times, so some meet the work on the one before."""
    chooser = random.Random(0)
    browsing.tab(page, "Speech")
    page.set_input_files("#upload", RECORDING)
    page.wait_for_selector("#verdict .good")
    browsing.put_cursor(page, 3, len("public <light> = turn on the <room"))
    faults = {"a fault appears": [], "it goes again": []}
    for _ in range(EDITS):
        for (name, seconds), key in zip(faults.items(), ("x", "Backspace"), strict=True):
            time.sleep(chooser.uniform(0.05, 1.5))
            seconds.append(after_key(page, key, "#faults", "not defined", "appears" in name))
    yield from faults.items()
    # Each letter makes a new slot's name, so a grammar that no cache has, and another result.
    browsing.put_cursor(page, 3, len("public <light> = turn on the <room> {room"))
    letters, seconds = "".join(chooser.choices("abcdefgh", k=EDITS)), []
    for count, letter in enumerate(letters, 1):
        time.sleep(chooser.uniform(0.05, 1.5))
        seconds.append(after_key(page, letter, "#heard", f"room{letters[:count]}"))
    yield "a recording's new result is shown", seconds


def timed(page, action):
    """Return the seconds until nothing on the page is busy after an action."""
    started = time.perf_counter()
    action()
    page.wait_for_function("() => !document.querySelector('[aria-busy=true]')")
    return time.perf_counter() - started


def found(page, query):
    page.fill("#explorer [type=search]", query)
    page.keyboard.press("Enter")
    page.wait_for_selector("#explorer .found", state="attached")


def viewing(page):
    """Yield the waits for each kind of view, each the first of its kind, in the rules and all stages."""
    waits = {
        "a stage opens": [],
        "a sentence's path": [],
        "a word is found": [],
        "a state opens": [],
    }
    for name in ("Rules", "G", "L", "LG", "Junctures", "HCLG"):
        actions = (
            lambda name=name: browsing.tab(page, "Graph") or browsing.stage(page, name),
            lambda: page.fill("#path", "the quick brown fox jumps over the lazy dog"),
            lambda: found(page, "zebra"),
            lambda: page.locator("#explorer .state").last.press("Enter"),
        )
        for seconds, action in zip(waits.values(), actions, strict=True):
            seconds.append(timed(page, action))
        timed(page, lambda: page.fill("#path", ""))
    yield from waits.items()
    browsing.tab(page, "Text")
    yield "a text's nearest sentences", [timed(page, lambda: page.fill("#sentence", f"{SAID}x"))]

    def hear():
        page.set_input_files("#upload", RECORDING)
        page.wait_for_selector("#verdict .pill")

    yield "a recording of 2 s", [timed(page, hear)]
    yield "its replay", [timed(page, lambda: browsing.tab(page, "Replay"))]


def run():
    grammar, rows = corpora.scratch_file("forty.gram", forty_commands()), []
    with browsing.chromium() as browser:
        for name, source, waits in (
            ("40 commands", grammar, editing),
            ("`builtin:en-us`", "builtin:en-us", viewing),
        ):
            with browsing.workbench(grammar.parent, source) as process:
                page = browser.new_page(viewport={"width": 1360, "height": 860})
                page.goto(process.address)
                browsing.ready(page)
                for what, seconds in waits(page):
                    figures = statistics.median(seconds), max(seconds)
                    rows.append([name, what, len(seconds), *(f"{own:.2f} s" for own in figures)])
                page.close()
    table(["Source", "Until", "Trials", "Median", "Slowest"], rows)
