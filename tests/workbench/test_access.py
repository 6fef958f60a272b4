"""Whom the workbench answers, and which files it touches. These need no browser."""

import http.client
import json
import socket
import subprocess
import sys

import psutil
import pytest
from browsing import workbench
from support import LIGHTS, TURN_ON, error_line


def ask(process, path, given=None, **headers):
    """Return the status and the body of an answer, and the response itself."""
    connection = http.client.HTTPConnection("127.0.0.1", process.port, timeout=120)
    body = given if isinstance(given, bytes | None) else json.dumps(given)
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("GET" if given is None else "POST", path, body, named)
    response = connection.getresponse()
    return response.status, response.read().decode(), response


@pytest.fixture
def process(folder):
    with workbench(folder, "lights.gram") as own:
        yield own


def edit(process, folder, text):
    file = str(folder / "lights.gram")
    version = json.loads(ask(process, "/api/document", {"file": file})[1])["version"]
    assert ask(process, "/api/edit", {"file": file, "text": text, "version": version})[0] == 200


def test_it_listens_on_loopback_and_refuses_other_hosts_and_origins(process, folder):
    (listening,) = [
        own for own in psutil.Process(process.pid).net_connections() if own.status == "LISTEN"
    ]
    assert listening.laddr.ip == "127.0.0.1"
    own, change = f"127.0.0.1:{process.port}", {"file": str(folder / "lights.gram"), "text": "x"}
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec_WebSocket_Version": "13"}
    upgrade["Sec_WebSocket_Key"] = "AAAAAAAAAAAAAAAAAAAAAA=="
    for headers in (
        {"Host": f"rebound.example:{process.port}"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
    ):
        assert ask(process, "/api/edit", change, **headers)[0] == 403, headers
        assert ask(process, "/api/status", **headers, **upgrade)[0] == 403, headers
        assert ask(process, "/main.js", **headers)[0] == 403, headers
    assert [file.name for file in folder.iterdir()] == ["lights.gram"]
    assert ask(process, "/api/project", {}, Origin=f"http://{own}")[0] == 200
    status, _, response = ask(process, "/", Host="localhost:1234")  # as through a tunnel
    assert status == 200 and "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]


def test_no_file_outside_the_folder_is_read_or_written(process, folder):
    secret = "#JSGF V1.0;\ngrammar secret;\npublic <word> = swordfish;\n"
    (outside := folder.parent / "secret.gram").write_text(secret)
    (folder / "unused.txt").write_text("swordfish")
    for file in (outside, folder / ".." / "secret.gram", folder / "unused.txt"):
        for route in ("document", "edit", "save", "revert"):
            status, body, _ = ask(process, f"/api/{route}", {"file": str(file), "text": "x"})
            assert status == 400 and "is not one of the grammar's text files" in body
    for path in ("/../secret.gram", "/ace/..%2f..%2f__init__.py", "/lights.gram"):
        assert ask(process, path)[0] == 404
    assert ask(process, "/api/example", {"name": "../yesno.gram"})[0] == 400
    assert ask(process, "/api/decode", {"model": str(outside)})[0] == 400
    for reference in ("../secret.gram", outside):
        edit(process, folder, f"#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = $<{reference}#word>;")
        status, body, _ = ask(process, "/api/sample", {})
        assert status == 400 and "refers to a file outside" in body

    edit(process, folder, LIGHTS.read_text())
    (folder / "lights-tests").symlink_to(folder.parent)
    (folder / "lights-pronunciations.dict").symlink_to(outside)
    take = json.loads(ask(process, "/api/takes?name=a.flac", TURN_ON.read_bytes())[1])["take"]
    for route, given in (
        ("keep_test", {"take": take}),
        ("pronounce", {"word": "on", "ways": "AA"}),
    ):
        status, body, _ = ask(process, f"/api/{route}", given)
        assert status == 400 and "lies outside" in body
    assert outside.read_text() == secret and len([*folder.parent.iterdir()]) == 2


def test_an_edit_of_an_earlier_version_backs_the_later_one_up(process, folder):
    edit(process, folder, "from one tab")
    late = {"file": str(folder / "lights.gram"), "text": "from another", "version": "earlier"}
    backup = json.loads(ask(process, "/api/edit", late)[1])["backup"]
    assert (folder / backup).read_text() == "from one tab"


def test_bad_requests_get_their_cause(process):
    for route, given, cause in (
        ("parse", b"{", "must be JSON"),
        ("parse", [], "must be a JSON object"),
        ("parse", {"text": 1}, "text must be a string"),
        ("view", {"stage": "X"}, "there is no stage X"),
        ("view", {"stage": "G", "focus": [1]}, "three whole numbers"),
        ("view", {"stage": "G", "focus": [10**9, 0, -1]}, "G has no state"),
        ("view", {"stage": "rules", "focus": [-1, 0, -1]}, "has no state"),
        ("decode", {"take": "gone"}, "no longer here"),
        ("pronounce", {"word": "a\nb", "ways": "AH"}, "cannot be a word"),
        ("remove_test", {"id": "../lights"}, "has no test"),
        ("takes?name=a.ul", bytes(8000 * 61), "limit of 60 s"),
    ):
        status, body, _ = ask(process, f"/api/{route}", given)
        assert (status, cause in body) == (400, True), body


def test_a_port_that_is_taken_and_a_missing_folder_are_told(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "address already in use" in error_line("workbench", LIGHTS, "--port", port)
    assert "a folder that exists" in error_line("workbench", tmp_path / "no" / "a.gram")


def test_without_the_extra_it_says_how_to_install_it():
    code = "import sys; sys.modules['django_ace'] = None; from fst_asr.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "workbench"], capture_output=True, timeout=60
    )
    assert done.returncode == 2 and b"fst-asr[workbench]" in done.stderr
