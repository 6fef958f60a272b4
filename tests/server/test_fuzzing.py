"""No message, URL or form makes a parser raise anything but `FstAsrError`, or harms a server."""

import contextlib
import json

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from serving import texts
from support import TURN_ON, TURN_ON_TEXT
from websockets import ConnectionClosed

from fst_asr import FstAsrError
from fst_asr.server.vosk_messages import Message, parse_message, parse_url

CONFIG = "sample_rate encoding phrase_list model words max_alternatives events"
TURN = "active grammar lists prompt no_input pauses terminator inter_key"
WORDS = st.sampled_from(
    ["lights", "device", "mulaw", "#", "1", "8000", "1e999", "nan", "", "AAAA", "\ud800", "a b"]
)
SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from([0.5, 16000, 10**400])
)
VALUES = st.recursive(
    SCALARS | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)


def objects(names, values=VALUES):
    return st.dictionaries(st.sampled_from(names.split()), values, min_size=1, max_size=2)


MESSAGES = st.one_of(
    objects("config", objects(CONFIG)),
    objects("turn", objects(TURN)),
    objects("config turn key eof reset stop_prompt"),
    VALUES,
).map(json.dumps)
LIVE = settings(max_examples=120, suppress_health_check=[*HealthCheck])


@settings(max_examples=1500)
@given(MESSAGES | st.text() | st.sampled_from(["[" * 100_000, "1" * 9999]))
def test_messages(text):
    with contextlib.suppress(FstAsrError):
        assert isinstance(parse_message(text), Message)


@settings(max_examples=500)
@given(st.text(), objects("grammar rate encoding text events pauses no_input x", WORDS | st.text()))
def test_urls(path, query):
    with contextlib.suppress(FstAsrError):
        assert parse_url(path, query.items()).encoding in (None, "s16le", "mulaw", "alaw")


@LIVE
@given(st.lists(MESSAGES | st.binary(max_size=4000), max_size=4))
def test_conversations(served, messages):
    with served.socket("/lights") as socket, contextlib.suppress(ConnectionClosed):
        for message in (*messages, '{"eof": 1}'):
            socket.send(message)
        while True:
            assert "internal" not in json.loads(socket.recv(60)).get("error", "")


FORM = (
    b'--b\r\nContent-Disposition: form-data; name="model"\r\n\r\nlights\r\n'
    b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.flac"\r\n'
    b"Content-Type: audio/flac\r\n\r\n" + TURN_ON.read_bytes()[:400] + b"\r\n--b--\r\n"
)
PIECES = st.binary(max_size=4) | st.sampled_from(
    [
        b"\r\n",
        b"--b",
        b'"',
        b"\0",
        b"Content-Length: -1\r\n",
        b"Content-Type: multipart/mixed\r\n",
        b"*=x''%",
    ]
)


@settings(LIVE, max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 260), st.integers(0, 9), PIECES), min_size=1, max_size=3))
def test_forms(served, edits):
    form = FORM
    for place, length, piece in edits:
        form = form[:place] + piece + form[place + length :]
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    status, body, _ = served.get("/v1/audio/transcriptions", headers, form)
    assert status in (400, 404) and json.loads(body)["error"]["message"]


def test_the_server_still_hears(served):
    with served.socket() as socket:
        assert texts(socket, TURN_ON) == [TURN_ON_TEXT]
