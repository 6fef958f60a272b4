"""pyctcdecode, in a process of its own: it needs NumPy 1, and so an environment of its own."""

import json
import subprocess
import sys
import time

import numpy as np


class Pyctcdecode:
    """It is run by that environment's `python`, with a language model in ARPA's format."""

    def __init__(self, python, tokens, arpa, weights):
        command = [python, __file__, json.dumps([tokens, str(arpa), weights])]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._child.communicate()

    def decode(self, log_probabilities, **beams):
        """Return the text, and the CPU seconds of the search alone."""
        data = log_probabilities.astype(np.float32).tobytes()
        self._child.stdin.write(json.dumps([len(data), beams]).encode() + b"\n" + data)
        self._child.stdin.flush()
        return json.loads(self._child.stdout.readline())


def _serve(tokens, arpa, weights):
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder(tokens, arpa, **weights)
    for size, beams in map(json.loads, sys.stdin.buffer):
        scores = np.frombuffer(sys.stdin.buffer.read(size), np.float32).reshape(-1, len(tokens))
        start = time.process_time()
        text = decoder.decode(scores, **beams)
        print(json.dumps([text, time.process_time() - start]), flush=True)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
