"""A small Wyoming client that uses its connections as Home Assistant does."""

import contextlib
import socket

from wyoming import asr, audio, event, wake

CHUNK_BYTES = 320  # 10 ms


class Connection(contextlib.AbstractContextManager):
    """One connection to a server on loopback, for 16-bit mono audio at 16 kHz."""

    def __init__(self, server):
        self._socket = socket.create_connection(("127.0.0.1", server.ports["tcp"]), timeout=60)
        self._file = self._socket.makefile("rwb")

    def send(self, *messages):
        for message in messages:
            event.write_event(message.event(), self._file)

    def play(self, data):
        starts = range(0, len(data), CHUNK_BYTES)
        self.send(*(audio.AudioChunk(16000, 2, 1, data[at : at + CHUNK_BYTES]) for at in starts))

    def read(self):
        return event.read_event(self._file)

    def wake(self, data):
        self.send(wake.Detect(), audio.AudioStart(16000, 2, 1))
        self.play(data)
        assert self.read().type == "detection"

    def begin(self, data):
        self.send(asr.Transcribe(), audio.AudioStart(16000, 2, 1))
        self.play(data)

    def end(self):
        self.send(audio.AudioStop())
        return self.read().data

    def close(self):
        self._file.close()
        self._socket.close()

    def __exit__(self, *_):
        self.close()


def transcript(server, data):
    """The text of some audio, on a connection of its own."""
    with Connection(server) as connection:
        connection.begin(data)
        return connection.end()["text"]
