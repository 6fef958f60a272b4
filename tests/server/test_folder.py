"""A served folder follows its files, and each grammar takes the lists that it has."""

import json
import socket
import subprocess
import sys
import time

from serving import ask, serving, texts
from support import TURN_ON, TURN_ON_TEXT, WEATHER, error_line, run
from wyoming.event import Event, read_event, write_event

WEATHER_TEXT = "what will the weather be like tomorrow"
LISTED = "#JSGF V1.0; grammar g; public <a> = turn on the <list:device>;"


def names(server):
    return [own["id"] for own in json.loads(server.get("/v1/models")[1])["data"]]


def test_files_come_change_break_and_go(write):
    menu = write("menu/main.gram", LISTED)
    devices = write("menu/devices.txt", "kitchen light")
    for name in (
        "README.txt",
        "_draft.txt",
        ".hidden.txt",
        "main.gram~",
        "words.dict",
        "sub/a.txt",
    ):
        write(f"menu/{name}", WEATHER_TEXT)
    write("menu/main.txt", WEATHER_TEXT)
    broken = write("menu/other.gram", "#JSGF V1.0; public <a> = (;")
    with (
        serving(menu.parent, "--list", f"device={devices}", schemes=("ws", "tcp")) as server,
        server.socket() as call,
    ):

        def changed(file, text, expected):
            file.write_text(text) if text else file.unlink()
            deadline = time.monotonic() + 60
            while (heard := texts(call, TURN_ON, 2.2, WEATHER, 1.0)) != expected:
                assert time.monotonic() < deadline, heard

        assert "other.gram:1:" in "".join(server.lines) and "main.gram has its name" in "".join(
            server.lines
        )
        assert names(server) == ["main"]
        changed(broken, f"#JSGF V1.0; public <a> = {WEATHER_TEXT};", [TURN_ON_TEXT, WEATHER_TEXT])
        assert names(server) == ["main", "other"]
        with (
            socket.create_connection(("127.0.0.1", server.ports["tcp"])) as own,
            own.makefile("rwb") as file,
        ):
            write_event(Event("recognize", {"text": WEATHER_TEXT}), file)
            assert read_event(file).type == "intent"
        broken.write_text("#JSGF V1.0; public <a> = (;")
        server.wait_for("stays in service")
        changed(devices, "hall fan", ["", WEATHER_TEXT])
        with server.socket("/other") as bound:
            changed(broken, None, ["", ""])
            assert texts(bound, WEATHER) == [WEATHER_TEXT]  # a call keeps a grammar that has gone
        assert "there is no grammar 'other'" in ask(call, {"turn": {"active": "other"}})["error"]


def test_a_folder_that_cannot_be_served_is_named(write, tmp_path):
    assert "holds no grammar" in error_line("serve", tmp_path, "--uri", "ws://:0")
    folder = write("menu/a.gram", LISTED).parent
    done = run("serve", folder, "--uri", "ws://:0", "--list", f"devise={write('l.txt', 'fan')}")
    assert done.exit_code == 2 and "did you mean device?" in done.stderr


def test_a_worker_that_cannot_start_stops_the_server_with_one_error(write):
    command = [sys.executable, "-m", "fst_asr", "serve", write("g", "#JSGF V1.0; public <a> = (;")]
    done = subprocess.run(
        [*command, "--uri", "ws://:0", "--workers", "2"],
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and "g:1:" in done.stderr
