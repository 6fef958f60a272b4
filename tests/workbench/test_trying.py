"""Trying text and speech, replaying the search and keeping tests, in Chromium."""

import json
import os
import subprocess
import sys

import pytest
from browsing import drawn, tab, type_at
from playwright.sync_api import expect
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, records, samples

DROP = """([bytes, name]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  const event = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
  document.getElementById("editor").dispatchEvent(event);
}"""
NOTE_PARTIALS = """() => { window.partials = []; const shown = document.getElementById("partial");
  new MutationObserver(() => partials.push(shown.textContent)).observe(shown, { childList: true }) }"""


def drop(page, file):
    page.evaluate(DROP, [list(file.read_bytes()), file.name])
    expect(page.locator("#take-name")).to_have_text(file.name)
    expect(page.locator("#take")).to_have_attribute("aria-busy", "false")


def cells(page, selector):
    return [
        row.locator("td").all_inner_texts() for row in page.locator(f"{selector} tbody tr").all()
    ]


def test_a_sentence_shows_its_rule_slots_and_tree(page):
    page.fill("#sentence", "set a timer for 2 minutes")
    expect(page.locator("#parse")).to_contain_text("Rule <timer>")
    assert cells(page, "#parse") == [["seconds", "120"]]
    page.fill("#sentence", TURN_ON_TEXT)
    expect(page.locator(".tree .tree > li")).to_have_text(
        ['<state> on state="on"', '<room> kitchen room="kitchen"']
    )


def test_a_mismatch_shows_where_it_left_the_grammar_and_the_nearest_sentences(page):
    page.fill("#sentence", "turn on the kitchin light")
    expect(page.locator("#parse mark")).to_have_text("kitchin")
    expect(page.locator("#expected button")).to_have_text(["kitchen", "living", "tv"])
    page.locator("#nearest button").first.click()
    expect(page.locator("#parse .sentence")).to_have_text(f"Match {TURN_ON_TEXT}")


def test_the_microphone_gives_partial_results_and_stops_at_the_end_of_the_sentence(page):
    drop(page, TIMER)  # so that all kernels are there when the speech comes
    page.evaluate(NOTE_PARTIALS)
    page.get_by_role("button", name="Record", exact=True).click()
    expect(page.locator("#verdict .sentence")).to_have_text(f"Accepted {TURN_ON_TEXT}")
    expect(page.locator("#record")).to_have_text("Record")
    assert any(text.startswith("turn on") for text in page.evaluate("partials"))


def test_a_dropped_file_gives_what_decode_does_with_its_words_over_the_spectrogram(page):
    drop(page, TURN_ON)
    (result,) = records("decode", LIGHTS, TURN_ON, "--nbest", 4)
    expect(page.locator("#verdict")).to_contain_text(f"Confidence {result['confidence']:.0%}")
    rivals = [row[0].split("\n")[0] for row in cells(page, "#rivals")]
    assert rivals == [other["text"] for other in result["alternatives"]] != []
    picture = page.locator("#speech canvas").bounding_box()
    seconds = len(samples(TURN_ON)) / 16000
    for word, shown in zip(
        result["words"], page.locator("#speech .words button").all(), strict=True
    ):
        start = (shown.bounding_box()["x"] - picture["x"]) / picture["width"] * seconds
        assert shown.inner_text().split()[0] == word["word"] and abs(start - word["start"]) < 0.01
    brightness = """(shares) => { const c = document.querySelector("#speech canvas");
      return shares.map((share) => c.getContext("2d").getImageData(share * c.width, 0, 1, c.height)
        .data.reduce((sum, byte) => sum + byte)) }"""
    on = result["words"][1]
    in_pause, in_word = page.evaluate(brightness, [0.02, (on["start"] + on["end"]) / 2 / seconds])
    assert in_word > 1.2 * in_pause
    page.get_by_text("Partial results").click()
    assert any(text == "turn on the" or text == "turn on" for _, text in cells(page, "details"))


def test_a_rejection_has_its_reason_and_a_bad_file_its_error(page, write):
    drop(page, WEATHER)
    (result,) = records("decode", LIGHTS, WEATHER)
    expect(page.locator("#verdict")).to_contain_text(f"{result['reason']} The speech is none")
    expect(page.locator("#said")).to_have_value("")
    page.set_input_files("#upload", write("notes.wav", "no sound"))
    expect(page.locator("#speech-problem")).to_contain_text("notes.wav: ")


def test_the_large_model_is_used_once_it_is_here_and_is_never_downloaded(
    start, large_model, tmp_path
):
    drop(page := start("lights.gram"), TURN_ON)
    page.select_option("#model", large_model)
    (result,) = records("decode", LIGHTS, TURN_ON, "--nbest", 4, "--model", large_model)
    behind = f"{-result['alternatives'][0]['score']:.1f}"
    expect(page.locator("#rivals tbody tr").first).to_contain_text(behind)
    tab(page, "Replay")
    expect(page.locator("#fate")).to_contain_text("The right sentence wins")

    (empty := tmp_path / "hub").mkdir()
    (cache := tmp_path / "cache").mkdir()
    for own in os.scandir(os.environ["FST_ASR_CACHE"]):  # but not the converted encoder
        if own.name.startswith("kernels"):
            (cache / own.name).symlink_to(own.path)
    names = {"HF_HOME": empty, "HF_HUB_CACHE": empty, "FST_ASR_CACHE": cache}
    drop(page := start("lights.gram", environment=os.environ | names), TURN_ON)
    page.select_option("#model", large_model)
    expect(page.locator("#speech-problem")).to_contain_text(f"fst-asr models get {large_model}")
    assert list(empty.iterdir()) == []


def test_a_pronunciation_is_corrected_and_the_recording_is_heard_again(start, folder):
    (folder / "g.txt").write_text("turn on the Qixote light\nstop\n")
    drop(page := start("g.txt"), TURN_ON)
    expect(page.locator("#verdict .pill")).to_have_text("Rejected")
    page.fill("#lookup", "qixote")
    expect(page.locator(".pronunciation", has_text="qixote")).to_contain_text("guessed")
    field = page.get_by_label("Pronunciation of qixote")
    field.fill("K IH QQ")
    field.press("Enter")
    expect(page.locator(".pronunciation .problem:visible")).to_contain_text("has no phone 'QQ'")
    assert not (dictionary := folder / "g-pronunciations.dict").exists()
    field.fill("= kitchen")
    field.press("Enter")
    expect(page.locator("#verdict .sentence")).to_have_text("Accepted turn on the Qixote light")
    expect(field).to_have_value("K IH CH AH N")
    assert (
        records("decode", folder / "g.txt", TURN_ON, "--lexicon", dictionary)[0]["status"] == "ok"
    )
    page.get_by_label("Undo qixote").click()
    expect(page.locator("#verdict .pill")).to_have_text("Rejected")


def test_the_replay_shows_tokens_the_lattice_and_where_the_beam_lost_the_sentence(start, folder):
    rule = f"public <a> = /1e-12/ {TIMER_TEXT} | /1/ sit a time for twenty;"
    (folder / "g.gram").write_text(f"#JSGF V1.0;\ngrammar g;\n{rule}")
    drop(page := start("g.gram", "--beam", 60), TIMER)
    page.fill("#said", TIMER_TEXT)
    page.get_by_role("button", name="Replay the search").click()
    expect(page.locator("#fate")).to_contain_text("The beam drops the right sentence at 0.")
    expect(page.locator("#search")).to_contain_text("and lost")
    assert page.locator(".chart .lost").get_attribute("points")
    page.get_by_role("button", name="Try a beam of").click()
    expect(page.locator("#fate")).to_contain_text("The right sentence wins")
    assert set(TIMER_TEXT.split()) <= set(drawn(page, "#lattice"))
    page.get_by_label("Frame").press("End")
    assert cells(page, "#search")[0][:2] == [TIMER_TEXT, "SIL"]
    page.get_by_label("Frame").press("Home")
    page.locator("#replay").get_by_role("button", name="Play").click()
    expect(page.locator("#search tbody tr").first).to_contain_text("set a timer")
    page.fill("#right", "set a clock")
    expect(page.locator("#fate")).to_contain_text('"clock" cannot come after "set a"')


def keep(page, file):
    drop(page, file)
    page.get_by_role("button", name="Keep as a test").click()
    expect(page.locator("#kept")).to_contain_text("Kept as lights-tests/")


def run_in_ci(page, folder):
    program = f"{sys.executable} -m fst_asr"
    command = page.locator("#command").inner_text().replace("fst-asr", program, 1)
    return subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)


def test_kept_tests_show_what_an_edit_changes_and_run_in_ci(page, folder):
    for file in (TURN_ON, TIMER, WEATHER):
        keep(page, file)
    tab(page, "Tests")
    expect(page.locator("#test-summary")).to_have_text("3 of 3 pass")
    first = json.loads((folder / "lights-tests" / "slots.jsonl").read_text().splitlines()[0])
    assert (first["rule"], first["slots"]) == ("switch", {"state": "on", "room": "kitchen"})
    assert run_in_ci(page, folder).returncode == 0

    type_at(page, 10, len("<state> = on {state="), "up")  # the same words, with another meaning
    expect(page.locator("#test-summary")).to_have_text("2 of 3 pass; 1 broke")
    expect(page.locator("#test-rows tbody tr").first).to_contain_text('state="upon"')
    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    done = run_in_ci(page, folder)
    assert done.returncode == 1 and f"failed: {first['id']}\n" in done.stdout

    page.get_by_label(f"Update meaning: {first['id']}").click()
    expect(page.locator("#test-summary")).to_have_text("3 of 3 pass")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Delete: no-command-1").click()
    expect(page.locator("#test-summary")).to_have_text("2 of 2 pass")
    page.get_by_label(f"Open: {first['id']}").click()
    expect(page.locator("#verdict .sentence")).to_have_text(f"Accepted {TURN_ON_TEXT}")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_view_fits_a_narrow_window_and_has_contrast(page, scheme):
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": 360, "height": 700})
    keep(page, TURN_ON)
    brightness = """() => [document.body, document.getElementById("editor")].flatMap((own) =>
      ["color", "backgroundColor"].map((name) => +getComputedStyle(own)[name].match(/\\d+/)[0]))"""
    assert [value > 128 for value in page.evaluate(brightness)] == [
        scheme == "dark",
        scheme != "dark",
    ] * 2
    for name in ("Text", "Speech", "Graph", "Replay", "Tests"):
        tab(page, name)
        expect(page.locator("[aria-busy=true]")).to_have_count(0)
        widths = "() => [...document.querySelectorAll('html, [role=tabpanel]')].map((own) => own.scrollWidth)"
        assert max(page.evaluate(widths)) <= 360, name
