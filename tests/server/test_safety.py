"""Who is let in, what bad clients can do to others, and how a server stops."""

import asyncio
import base64
import contextlib
import json
import os
import re
import signal
import socket
import ssl
import subprocess
import time
import types

import psutil
import pytest
from serving import ask, finals, pcm, replies, serving, texts
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, error_line, needs_program
from websockets import ConnectionClosed, InvalidStatus
from websockets.asyncio import client as asyncio_client
from websockets.sync.client import connect

from fst_asr.server.web import MAX_WAITING

TOKEN = "s3cret-token"
UPGRADE = (
    b"GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
POST = b"POST /v1/audio/transcriptions HTTP/1.1\r\nHost: x\r\nContent-Type: multipart/form-data; boundary=b\r\n"
FILE_PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.sln"\r\n\r\n'


def status_of(server, path="/", **options):
    try:
        with server.socket(path, **options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def raw(server, data=b""):
    client = socket.create_connection(("127.0.0.1", server.ports["ws"]), timeout=20)
    client.sendall(data)
    return client


def all_of(client):
    """What a server sends until it closes the connection."""
    data = b""
    with client, contextlib.suppress(ConnectionError):
        while more := client.recv(1 << 16):
            data += more
    return data


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def clients(server):
    return json.loads(server.get("/health")[1])["clients"]


@pytest.fixture(scope="module")
def strict():
    limits = "--max-clients", 4, "--idle-seconds", 2, "--max-upload", 0.1
    with serving(LIGHTS, *limits, "--allow-origin", "https://App.example/") as server:
        yield server


@contextlib.contextmanager
def connect_over_tls(url, certificate):
    """Yield a blocking connection that is made with the asyncio client.

    The threading client reads and writes one TLS socket from two threads, and now and then its
    opening handshake fails.
    """

    async def opened():
        context = ssl.create_default_context(cafile=certificate)
        return await asyncio_client.connect(url, ssl=context, proxy=None)

    with asyncio.Runner() as runner:
        connection = runner.run(opened())
        try:
            yield types.SimpleNamespace(
                send=lambda message: runner.run(connection.send(message)),
                recv=lambda seconds: runner.run(asyncio.wait_for(connection.recv(), seconds)),
            )
        finally:
            runner.run(connection.close())


@needs_program("openssl", "openssl")
def test_the_token_and_tls(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    flags = "--tls-cert", certificate, "--tls-key", key
    with serving(LIGHTS, *flags, schemes=("ws", "wss"), FST_ASR_TOKEN=TOKEN) as server:
        basic = f"Basic {base64.b64encode(f'asterisk:{TOKEN}'.encode()).decode()}"
        for header, status in (
            (f"Bearer {TOKEN}", 101),
            (basic, 101),
            ("Bearer é", 401),
            ("Basic %", 401),
        ):
            assert status_of(server, additional_headers={"Authorization": header}) == status
        paths = "/", "/health", f"/?token={TOKEN[:-1]}", f"/?token={TOKEN}"
        assert [status_of(server, path) for path in paths] == [401, 401, 401, 101]
        assert [server.get(path)[0] for path in ("/health", "/metrics", "/v1/models")] == [
            200,
            401,
            401,
        ]
        assert server.get("/v1/audio/transcriptions", data=b"a")[0] == 401
        assert server.get("/metrics", {"Authorization": f"Bearer {TOKEN}"})[0] == 200
        url = f"127.0.0.1:{server.ports['wss']}/?token={TOKEN}"
        with pytest.raises(Exception, match=r"HTTP response|reset|closed"):
            connect(f"ws://{url}", proxy=None)
        with connect_over_tls(f"wss://{url}", certificate) as own:
            assert texts(own, TURN_ON) == [TURN_ON_TEXT]
    assert TOKEN not in "".join(server.lines)


def test_pages_of_other_origins_are_refused(strict):
    own = f"127.0.0.1:{strict.ports['ws']}"
    origins = (
        "https://evil.example",
        "null",
        "http://127.0.0.1:1",
        f"http://{own}",
        "https://app.example",
    )
    assert [status_of(strict, origin=origin) for origin in origins] == [403, 403, 403, 101, 101]
    assert strict.get("/v1/audio/transcriptions", {"Origin": origins[0]}, b"a")[0] == 403
    rebound = {"Origin": "http://evil.example", "Host": "evil.example"}
    assert strict.get("/v1/models", rebound)[0] == 403
    asking = {"Origin": origins[-1], "Access-Control-Request-Headers": "authorization"}
    status, _, headers = strict.get("/v1/audio/transcriptions", asking, method="OPTIONS")
    assert (status, headers["Access-Control-Allow-Origin"]) == (204, origins[-1])


def test_a_client_past_the_limit_is_refused(strict):
    until(lambda: clients(strict) == 0)
    with contextlib.ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(strict.socket())
        status, body, headers = strict.get("/v1/audio/transcriptions", data=b"a")
        assert (status_of(strict), status, headers["Retry-After"]) == (503, 503, "1")
        assert "limit of 4 clients" in body
    until(lambda: status_of(strict) == 101)


def test_slow_and_half_open_clients_are_dropped_and_harm_no_other(strict):
    until(lambda: clients(strict) == 0)
    silent = [raw(strict, b"GET /hea"[: n % 9]) for n in range(MAX_WAITING + 20)]
    half_frame, no_frame = raw(strict, UPGRADE + b"\x82\xfe\x0c\x80abcd"), raw(strict, UPGRADE)
    half_upload = raw(strict, POST + b"Content-Length: 9999\r\n\r\n" + FILE_PART + bytes(99))
    with strict.socket() as good:
        assert texts(good, TURN_ON) == [TURN_ON_TEXT]
    assert [all_of(client) for client in silent] == [b""] * len(silent)
    for client in (half_frame, no_frame, half_upload):
        assert b"idle for more than 2 s" in all_of(client)
    until(lambda: clients(strict) == 0)


def test_a_client_that_never_reads_is_dropped(strict):
    with raw(strict, UPGRADE) as deaf, contextlib.suppress(ConnectionError):
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        while True:  # each empty chunk and each ping has a reply
            deaf.sendall((b"\x82\x80abcd" + b"\x89\xfdabcd" + bytes(125)) * 1000)
    until(lambda: clients(strict) == 0)


@pytest.mark.parametrize(
    "data, answer",
    [
        (b"\x16\x03\x01 rubbish\r\n\r\n", b" 400 "),
        (b"GET /" + b"a" * 9999 + b" HTTP/1.1\r\n\r\n", b" 400 "),
        (UPGRADE.replace(b"13", b"99"), b"not a WebSocket handshake"),
        (UPGRADE + b"\xf3\x80abcd", b"\x88\x02\x03\xea"),  # closed with 1002
        (UPGRADE + b"\x82\xff" + (5 << 20).to_bytes(8) + b"abcd", b"\x88\x02\x03\xf1"),  # and 1009
        (UPGRADE + b"\x81\x81\0\0\0\0{", b"not valid JSON"),
        (POST + b"Content-Length: 3\r\n\r\nabc", b"damaged"),
        (POST + b"Content-Length: 999999999\r\n\r\n", b" 413 "),
        (
            POST + b"Transfer-Encoding: chunked\r\n\r\nfffff\r\n" + FILE_PART + bytes(400_000),
            b" 413 ",
        ),
    ],
    ids=range(9),
)
def test_malformed_requests_are_answered(strict, data, answer):
    with raw(strict, data) as client:
        heard = b""
        while answer not in heard:
            assert (more := client.recv(1 << 16)), heard  # noqa: RUF018
            heard += more


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_lets_an_open_utterance_finish(workers):
    with serving(LIGHTS, "--workers", workers) as server:
        audio = pcm(TIMER, 1.4)
        with server.socket() as talking, server.socket() as stalled, server.socket() as quiet:
            for own in (talking, stalled):
                assert replies(own, audio[:32000])[-1]["partial"]
            replies(stalled, pcm(TIMER)[32000:])
            server.terminate()
            with pytest.raises(ConnectionClosed, match="1001"):
                quiet.recv(20)
            until(lambda: socket.socket().connect_ex(("127.0.0.1", server.ports["ws"])))
            found = (ask(talking, audio[at : at + 3200]) for at in range(32000, len(audio), 3200))
            assert next(own["text"] for own in found if "text" in own) == TIMER_TEXT
            assert json.loads(stalled.recv(20))["text"] == TIMER_TEXT
        assert server.wait(20) == 0


def test_workers_share_the_clients_the_limit_and_the_metrics_and_are_replaced():
    with serving(LIGHTS, "--workers", 2, "--max-clients", 6) as server:
        workers = psutil.Process(server.pid).children()
        with contextlib.ExitStack() as stack:
            calls = [stack.enter_context(server.socket()) for _ in range(6)]
            assert all(finals(own, TURN_ON)[0]["status"] == "ok" for own in calls)
            shares = [sum(c.status == "ESTABLISHED" for c in w.net_connections()) for w in workers]
            assert len(shares) == 2 and min(shares) >= 1 and status_of(server) == 503
        assert re.search(r'results_total\{.*"ok"\} 6.0', server.get("/metrics")[1])
        os.kill(workers[0].pid, signal.SIGKILL)
        server.wait_for("is replaced")
        until(lambda: len(psutil.Process(server.pid).children()) == 2)
        with server.socket() as own:
            assert texts(own, TURN_ON) == [TURN_ON_TEXT]


@pytest.mark.parametrize(
    "flags, cause",
    [
        (["--uri", "ftp://:0"], "--uri must read"),
        (["--uri", "ws://localhost"], "--uri must read"),
        (["--uri", "wss://:0"], "need --tls-cert"),
        (["--uri", "ws://:0", "--tls-cert", LIGHTS], "are for a --uri with wss://"),
        (["--uri", "https://:0", "--tls-cert", LIGHTS], "is no certificate"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    assert cause in error_line("serve", LIGHTS, *flags)


def test_a_port_that_is_taken_is_named(strict):
    assert "cannot listen on" in error_line(
        "serve", LIGHTS, "--uri", f"http://:{strict.ports['ws']}"
    )
