"""A server in a process of its own on loopback, and small clients of its protocols."""

import contextlib
import json
import os
import queue
import re
import subprocess
import sys
import threading
import urllib.error
import urllib.request

import numpy as np
import soxr
from support import samples
from websockets.sync.client import connect

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Server(subprocess.Popen):
    """`ports` has the port of each scheme, and `lines` what it has logged."""

    def wait_for(self, text):
        while text not in (line := self.unread.get(timeout=120)):
            assert line, "".join(self.lines)
        return line

    def socket(self, path="/", **options):
        return connect(f"ws://127.0.0.1:{self.ports['ws']}{path}", proxy=None, **options)

    def get(self, path, headers=None, data=None, method=None):
        """The status, the body and the headers of an HTTP request."""
        url = f"http://127.0.0.1:{self.ports.get('http') or self.ports['ws']}{path}"
        try:
            response = _NO_PROXY.open(
                urllib.request.Request(url, data, headers or {}, method=method)
            )
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode(), response.headers


@contextlib.contextmanager
def serving(source, *flags, schemes=("ws",), **environment):
    """On leaving, the server must stop cleanly, and have had no internal error."""
    uris = [part for scheme in schemes for part in ("--uri", f"{scheme}://:0")]
    command = [sys.executable, "-m", "fst_asr", "serve", source, *uris, *flags]
    with Server(
        [*map(str, command)], stderr=subprocess.PIPE, text=True, env=os.environ | environment
    ) as server:
        server.lines, server.unread = [], queue.Queue()

        def read():
            for line in server.stderr:
                server.lines.append(line)
                server.unread.put(line)
            server.unread.put("")

        (reader := threading.Thread(target=read, daemon=True)).start()
        try:
            found = (server.wait_for("listening on") for _ in schemes)
            places = (re.search(r"(\w+)://127.0.0.1:(\d+)", line) for line in found)
            server.ports = {place[1]: int(place[2]) for place in places}
            yield server
        finally:
            server.terminate()
        assert server.wait(40) == 0
        reader.join(10)
        assert not re.search("Traceback|internal error", "".join(server.lines)), server.lines


def pcm(*parts, rate=8000):
    """16-bit audio of recordings, of samples at that rate and of seconds of silence, on a faint hiss."""
    sounds = [
        np.zeros(round(rate * part))
        if isinstance(part, int | float)
        else part
        if isinstance(part, np.ndarray)
        else soxr.resample(samples(part), 16000, rate)
        for part in parts
    ]
    x = np.concatenate(sounds)
    x = x + np.random.default_rng(0).normal(0, 3e-4, len(x))
    return (np.clip(x, -1, 1) * 32767).astype("<i2").tobytes()


def ask(socket, message):
    socket.send(message if isinstance(message, bytes | str) else json.dumps(message))
    return json.loads(socket.recv(60))


def replies(socket, audio, size=3200):
    return [ask(socket, audio[at : at + size]) for at in range(0, len(audio), size)]


def finals(socket, *parts, **options):
    """The results of some audio and a pause after it."""
    return [own for own in replies(socket, pcm(*parts, 1.4, **options)) if "partial" not in own]


def texts(socket, *parts, **options):
    return [own["text"] for own in finals(socket, *parts, **options)]
