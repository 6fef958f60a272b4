"""The editor, in Chromium."""

from browsing import editor_text, put_cursor, ready, type_at
from playwright.sync_api import expect
from support import LIGHTS, ROOT, run

ORIGINAL = LIGHTS.read_text()
WITH_HALL = ORIGINAL.replace("<room> = (", "<room> = (/1/ hall | ")


def add_hall(page):
    type_at(page, 11, len("<room> = ("), "/1/ hall | ")
    expect(page.locator("#saved")).to_have_text("Not saved")


def has_text(page, text):
    page.wait_for_function("(text) => ace.edit('editor').getValue() === text", arg=text)


def test_the_text_is_highlighted_and_a_fault_shows_at_its_line_as_it_is_typed(page, folder):
    expect(page.locator(".ace_keyword", has_text="public").first).to_be_visible()
    expect(page.locator(".ace_variable", has_text="<room>").first).to_be_visible()
    expect(page.locator(".ace_string", has_text="{seconds}")).to_be_visible()
    type_at(page, 8, len("public <timer> = "), "<rooom> ")
    expect(page.locator("#faults li")).to_have_text(
        "error line 8 the rule <rooom> is not defined; did you mean <room>?"
    )
    expect(page.locator(".ace_gutter-cell.ace_error")).to_have_text("8")
    put_cursor(page, 1)
    page.get_by_role("button", name="line 8").click()
    page.keyboard.type("zorblax")  # in place of the word that the link has selected
    expect(page.locator("#faults li")).to_contain_text("line 8 'zorblax' is in no dictionary")
    assert (folder / "lights.gram").read_text() == ORIGINAL


def test_sentences_that_sound_alike_are_found_after_the_quick_faults(page):
    type_at(page, 9, 0, "public <a> = write it; public <b> = right it;")
    expect(page.locator("#faults")).to_contain_text("sounds identical to")


def test_saving_keeps_the_encoding_and_the_line_ends_and_leaves_nothing_else(start, folder):
    (file := folder / "lights.gram").write_bytes(ORIGINAL.replace("\n", "\r\n").encode("utf-16"))
    add_hall(page := start("lights.gram"))
    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    assert file.read_bytes() == WITH_HALL.replace("\n", "\r\n").encode("utf-16")
    assert [own.name for own in folder.iterdir()] == ["lights.gram"]


def test_a_change_on_disk_is_shown_and_compiled(page, folder):
    page.fill("#sentence", "turn on the hall light")
    expect(page.locator("#parse .pill")).to_have_text("No match")
    (folder / "lights.gram").write_text(WITH_HALL)
    expect(page.locator("#parse .pill")).to_have_text("Match")
    has_text(page, WITH_HALL)


def test_in_a_conflict_neither_version_is_lost(page, folder):
    add_hall(page)
    (file := folder / "lights.gram").write_text(theirs := ORIGINAL + "// theirs\n")
    expect(page.locator("#conflict")).to_be_visible()
    page.keyboard.press("Control+s")
    expect(page.locator("#notice")).to_contain_text("lights.gram: has changed on disk")
    assert file.read_text() == theirs
    page.get_by_role("button", name="Save mine").click()
    expect(page.locator("#notice")).to_contain_text("kept as lights.gram.1.bak")
    assert (file.read_text(), (folder / "lights.gram.1.bak").read_text()) == (WITH_HALL, theirs)

    type_at(page, 2, 0, "// mine")
    expect(page.locator("#saved")).to_have_text("Not saved")
    file.write_text(theirs)
    page.get_by_role("button", name="Load the file").click()
    has_text(page, theirs)
    assert "// mine" in (folder / "lights.gram.2.bak").read_text()


def test_edits_outlast_a_killed_server_and_a_closed_tab(start, folder):
    add_hall(page := start("lights.gram"))
    ready(page)
    page.process.kill()
    expect(page.locator("#state")).to_contain_text("Not connected")
    type_at(page, 2, 0, "// offline")
    expect(page.locator("#notice")).to_contain_text("The edit is kept here")
    typed = editor_text(page)
    page.close()

    has_text(other := start("lights.gram"), WITH_HALL)  # another port, so only the draft is there
    other.process.kill()
    has_text(again := start("lights.gram", port=page.process.port), typed)
    again.keyboard.press("Control+s")
    expect(again.locator("#saved")).to_have_text("Saved")
    assert (folder / "lights.gram").read_text() == typed != WITH_HALL


def test_two_tabs_have_the_same_text(page, context):
    (other := context.new_page()).goto(page.url)
    has_text(other, ORIGINAL)
    add_hall(page)
    has_text(other, WITH_HALL)


def test_with_no_source_it_starts_from_examples_and_makes_a_file_only_on_saving(start, folder):
    page = start()
    has_text(page, ORIGINAL)
    for example in sorted((ROOT / "grammars" / "examples").iterdir()):
        page.select_option("#examples", example.name)
        has_text(page, example.read_text())
        page.fill("#sentence", run("sample", example, "--seed", 1, "-n", 1).stdout.strip())
        expect(page.locator("#parse .pill")).to_have_text("Match")
    put_cursor(page, 1)
    page.keyboard.press("Control+z")
    assert "open the door" in editor_text(page) and not (folder / "grammar.gram").exists()
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#saved")).to_have_text("Saved")
    assert (folder / "grammar.gram").read_text() == editor_text(page)


def test_a_list_is_edited_beside_its_grammar(start, folder):
    (folder / "call.gram").write_text("#JSGF V1.0;\ngrammar c;\npublic <a> = call <list:who>;\n")
    (folder / "who.txt").write_text("Ada\n")
    page = start("call.gram", "--list", "who=who.txt")
    page.select_option("#files", label="who.txt")
    has_text(page, "Ada\n")
    type_at(page, 2, 0, "Grace")
    page.fill("#sentence", "call Grace")
    expect(page.locator("#parse .pill")).to_have_text("Match")
