"""A workbench in a process of its own, and Chromium on its page. The benchmarks use this too."""

import contextlib
import re
import shutil
import signal
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = "--disable-background-networking", "--disable-component-update", "--disable-quic"
_MICROPHONE = "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"

expect.set_options(timeout=60_000)  # the first run compiles kernels


@contextlib.contextmanager
def workbench(folder, *arguments, port=0, environment=None):
    """Run the command in a folder, and yield its process, which has the page's `address`."""
    command = [
        sys.executable,
        "-m",
        "fst_asr",
        "workbench",
        "--no-browser",
        "--port",
        port,
        *arguments,
    ]
    with subprocess.Popen(
        [*map(str, command)], cwd=folder, stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            line = process.stderr.readline()
            found = re.search(r"http://127\.0\.0\.1:(\d+)/", line)
            assert found, line
            process.address, process.port = found[0], int(found[1])
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(10)
            finally:
                process.kill()


@contextlib.contextmanager
def chromium(microphone=None):
    """Yield a browser, whose microphone plays a WAV file once each time that it is opened."""
    heard = [*_MICROPHONE, f"--use-file-for-fake-audio-capture={microphone}%noloop"]
    with sync_playwright() as playwright:
        flags = [*_FLAGS, *(heard if microphone else ())]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


def ready(page):
    """Wait until the latest edit has been through all its steps."""
    expect(page.locator("#state")).to_have_text("Ready")


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def drawn(page, within="#explorer"):
    """Wait until a view has come, and return its labels."""
    expect(page.locator(f"{within} .canvas")).to_have_attribute("aria-busy", "false")
    return page.locator(f"{within} svg text").all_text_contents()


def stage(page, name):
    page.locator("#stages").get_by_text(name, exact=True).click()
    return drawn(page)


def editor_text(page):
    return page.evaluate("ace.edit('editor').getValue()")


def put_cursor(page, line, column=0):
    page.evaluate(
        "([n, c]) => { const e = ace.edit('editor'); e.gotoLine(n, c); e.focus() }", [line, column]
    )


def type_at(page, line, column, text):
    put_cursor(page, line, column)
    page.keyboard.type(text)


def selected(page):
    """Return the editor's line, from 1, and its selected text."""
    script = "() => { const e = ace.edit('editor'); return [e.getCursorPosition().row + 1, e.getSelectedText()] }"
    return tuple(page.evaluate(script))
