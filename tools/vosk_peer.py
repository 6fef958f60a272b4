"""Vosk, in a process of its own: its library can hang or crash beside another OpenFst."""

import json
import subprocess
import sys
import time


class Vosk:
    """Under a list of phrases, from which it estimates a bigram. `seconds` is its CPU time so far."""

    def __init__(self, folder, phrases):
        command = [sys.executable, __file__, str(folder)]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._send(json.dumps(phrases, ensure_ascii=False).encode())
        self.seconds = 0.0

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._child.communicate()

    def decode(self, pcm):
        self._send(pcm)
        text, seconds = json.loads(self._child.stdout.readline())
        self.seconds += seconds
        return text

    def _send(self, data):
        self._child.stdin.write(b"%d\n" % len(data) + data)
        self._child.stdin.flush()


def _serve(folder):
    import vosk  # noqa: TID251

    vosk.SetLogLevel(-1)
    messages = (sys.stdin.buffer.read(int(size)) for size in sys.stdin.buffer)
    model, phrases = vosk.Model(folder), next(messages).decode()
    for pcm in messages:
        recognizer = vosk.KaldiRecognizer(
            model, 16000, phrases
        )  # with no memory of the last speaker
        start = time.process_time()
        recognizer.AcceptWaveform(pcm)
        text = json.loads(recognizer.FinalResult())["text"]
        print(json.dumps([text, time.process_time() - start]), flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
