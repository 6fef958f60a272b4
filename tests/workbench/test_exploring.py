"""The explorer, in the workbench and as a file, in Chromium."""

import re

from browsing import drawn, editor_text, selected, stage, tab, type_at
from playwright.sync_api import expect
from support import LIGHTS, TURN_ON, TURN_ON_TEXT, run

MARKUP = "<img/src=x/onerror=document.title=1></script>"


def label(page, text):
    return (
        page.locator("#explorer svg text")
        .filter(has_text=re.compile(f"^{re.escape(text)}( /|$)"))
        .first
    )


def titles(page):
    drawn(page)
    return page.locator("#explorer .cluster text").all_text_contents()


def words(page, selector):
    drawn(page)
    return {
        text.split(" /")[0]
        for text in page.locator(f"#explorer {selector} text").all_text_contents()
    }


def find(page, query):
    page.get_by_label("Find in this stage").first.fill(query)
    page.keyboard.press("Enter")
    expect(page.locator("#explorer .found").first).to_be_attached()


def test_rules_open_fold_and_lead_to_their_lines(page):
    tab(page, "Graph")
    assert titles(page) == ["<switch>", "<timer>", "<state>", "<room>"]
    find(page, "turn")
    page.get_by_role("button", name="Fit").click()
    lines = set()
    for arc in page.locator("#explorer svg text", has_text="turn").all():
        arc.click()
        lines.add(selected(page))
    assert lines == {(6, "turn"), (7, "turn")}
    page.get_by_role("button", name="Start").click()
    drawn(page)
    label(page, "<builtin:durations>").click()
    expect(page.locator("#explorer .cluster text").first).to_have_text("<builtin:durations>")
    find(page, "minutes")
    page.locator("#explorer .found text").first.click()
    expect(page.locator("#saved")).to_have_text("Read-only")
    assert "minutes" in editor_text(page).split("\n")[selected(page)[0] - 1]
    page.get_by_role("button", name="Start").click()
    page.get_by_label("Fold the library").uncheck()
    assert "<builtin:durations>" in titles(page)


def test_an_open_rule_stays_open_through_an_edit(page):
    tab(page, "Graph")
    drawn(page)
    label(page, "<state>").click()
    assert titles(page) == ["<state>"]
    type_at(page, 10, len("<state> = "), "up | ")
    expect(label(page, "up")).to_be_visible()
    assert titles(page) == ["<state>"]


def test_each_stage_has_the_sentence_and_hclg_folds_its_phones(page):
    tab(page, "Graph")
    page.fill("#path", TURN_ON_TEXT)
    for name in ("G", "L", "LG", "Junctures", "HCLG"):
        stage(page, name)
        assert {own.lstrip("#") for own in words(page, ".highlighted")} >= {*TURN_ON_TEXT.split()}
    assert {"K", "IH", "CH"} <= words(page, ".highlighted")
    page.get_by_label("Fold phones").uncheck()
    assert {"CH.0", "CH.1", "CH.2"} <= words(page, ".highlighted")
    find(page, "living")
    page.locator("#explorer .found text").click()
    assert selected(page) == (11, "living")
    page.fill("#path", "turn on the attic")
    expect(page.locator("#explorer .problem")).to_contain_text('"attic" cannot come after')
    assert words(page, ".highlighted") & {"#turn", "#the", "#kitchen"} == {"#turn", "#the"}


def test_it_pans_zooms_and_opens_a_states_neighbours(page):
    tab(page, "Graph")
    first = stage(page, "LG")
    start = page.locator("#explorer .start")
    before, canvas = start.bounding_box(), page.locator("#explorer .canvas").bounding_box()
    page.mouse.move(x := canvas["x"] + 300, y := canvas["y"] + 10)
    page.mouse.down()
    page.mouse.move(x + 50, y + 30, steps=3)
    page.mouse.up()
    after = start.bounding_box()
    assert (round(after["x"] - before["x"]), round(after["y"] - before["y"])) == (50, 30)
    page.mouse.wheel(0, -300)
    page.wait_for_function(
        "(width) => document.querySelector('.start').getBoundingClientRect().width > 1.5 * width",
        arg=before["width"],
    )
    page.get_by_role("button", name="Fit").click()
    state = page.locator("#explorer .state", has_text="…").first
    name = state.get_attribute("aria-label")
    state.click()
    expect(page.locator("#explorer .notes")).to_contain_text(f"nearest {name} ")
    assert set(drawn(page)) - set(first)
    page.get_by_role("button", name="Back").click()
    assert drawn(page) == first


def test_lists_fold_and_a_long_one_is_paged(start, folder):
    names = [f"{a}o{b}" for a in "bcdfghjklm" for b in "bdgkmnpt"]
    (folder / "who.txt").write_text("\n".join(names))
    (folder / "g.gram").write_text("#JSGF V1.0;\ngrammar g;\npublic <a> = call <list:who> now;\n")
    tab(page := start("g.gram", "--list", "who=who.txt"), "Graph")
    assert titles(page) == ["<a>"]
    label(page, "<list:who>").click()
    assert {*names[:40]} <= words(page, ".word") and names[40] not in words(page, ".word")
    page.get_by_role("button", name="Fit").click()
    label(page, "40 more").click()
    assert words(page, ".word") == {*names[40:]}
    label(page, names[42]).click()
    expect(page.locator("#files option:checked")).to_have_text("who.txt")
    assert selected(page) == (43, names[42])
    page.fill("#path", "call dog now")
    stage(page, "G")
    assert words(page, ".highlighted") == {"call", "<list:who>", "now"}
    page.get_by_label("Fold lists").uncheck()
    assert words(page, ".highlighted") == {"call", "dog", "now"}


def test_a_million_arcs_are_explored_and_searched(start):
    tab(page := start("builtin:en-us"), "Graph")
    stage(page, "HCLG")
    expect(page.locator("#explorer .notes")).to_contain_text(re.compile(r"of 1,\d{3},\d{3} states"))
    find(page, "zebra")
    assert words(page, ".found") == {"#zebra"} and {"Z", "IY", "B", "R"} <= words(page, ".word")
    page.fill("#path", "a zebra crossing")
    assert {"#a", "#zebra", "#crossing"} <= words(page, ".highlighted")


def test_it_works_by_keyboard_alone(page):
    keys = page.keyboard

    def tab_to(selector):
        for _ in range(40):
            if page.evaluate("(own) => document.activeElement.matches(own)", selector):
                return
            keys.press("Tab")
        raise AssertionError(f"Tab does not reach {selector}")

    tab_to("#editor *")
    tab_to("[role=tab]")  # so the editor is no trap
    tab_to("#sentence")
    keys.type(TURN_ON_TEXT)
    expect(page.locator("#parse .pill")).to_have_text("Match")
    keys.press("Shift+Tab")
    keys.press("ArrowRight")
    tab_to("#record")
    keys.press("Enter")
    expect(page.locator("#verdict .pill")).to_have_text("Accepted")
    keys.press("Shift+Tab")
    keys.press("ArrowRight")
    drawn(page)
    tab_to(".canvas")
    before = page.locator("#explorer .start").first.bounding_box()
    keys.press("ArrowLeft")
    keys.press("+")
    after = page.locator("#explorer .start").first.bounding_box()
    assert after["x"] != before["x"] and after["width"] > before["width"]
    tab_to("[aria-label='<room>']")
    keys.press("Enter")
    assert titles(page) == ["<room>"]
    tab_to("[aria-label^=kitchen]")
    keys.press("Enter")
    keys.type("pantry")
    assert "/3/ pantry |" in editor_text(page)


def test_users_text_stays_text_in_every_view(start, folder):
    rule = f'public <a> = turn on the kitchen light {{x={MARKUP}}} | "{MARKUP}" | <builtin:yesno>;'
    (folder / (name := "<i>&amp;.gram")).write_text(f"#JSGF V1.0;\ngrammar g;\n{rule}\n")
    page = start(name)
    expect(page.locator("#name")).to_have_text(name)
    for text in (TURN_ON_TEXT, f"turn {MARKUP}"):
        page.fill("#sentence", text)
        expect(page.locator("#parse .sentence")).to_contain_text(text)
        expect(page.locator("#parse")).to_contain_text(MARKUP)
    tab(page, "Graph")
    assert any(MARKUP in text for text in drawn(page))
    page.set_input_files(
        "#upload", {"name": f"{MARKUP}.flac", "mimeType": "", "buffer": TURN_ON.read_bytes()}
    )
    expect(page.locator("#heard")).to_contain_text(MARKUP)
    page.fill("#said", MARKUP)
    page.get_by_role("button", name="Keep as a test").click()
    tab(page, "Tests")
    expect(page.locator("#test-rows")).to_contain_text(MARKUP)
    type_at(page, 4, 0, "public <b> = <img/src=x>;")
    page.locator(".ace_gutter-cell.ace_error").hover()
    expect(page.locator(".ace_tooltip:visible")).to_contain_text("<img/src=x>")
    assert page.locator("img, i").count() == 0 and page.title().startswith(name)


def test_draw_writes_an_explorer_of_the_rules_in_one_file(context, jsgf, tmp_path):
    grammar = jsgf(f'public <a> = wait <builtin:durations> | "{MARKUP}";')
    run("draw", grammar, "--text", "wait five minutes", "-o", file := tmp_path / "a.html")
    assert str(tmp_path) not in file.read_text()
    (page := context.new_page()).goto(file.as_uri())
    assert titles(page) == ["<a>"] and any(MARKUP in text for text in drawn(page))
    label(page, "wait").click()
    expect(page.locator(".details")).to_contain_text("g.gram:3")
    label(page, "<builtin:durations>").click()
    assert titles(page)[0] == "<builtin:durations>"
    find(page, "hours")
    assert any("hours" in own for own in words(page, ".found")) and page.title() == "g.gram"


def test_draw_writes_an_explorer_of_a_stage(context, tmp_path):
    run("draw", LIGHTS, "--stage", "LG", "--max-nodes", 12, "-o", file := tmp_path / "a.html")
    (page := context.new_page()).goto(file.as_uri())
    assert "#kitchen" not in words(page, ".disambig")
    page.locator(".state", has_text="…").first.click()
    expect(page.locator(".notes")).to_contain_text("nearest state")
    find(page, "kitchen")
    assert words(page, ".found") == {"#kitchen"}
