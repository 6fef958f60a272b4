"""Print what the real Vosk offers and answers, as JSON.

It runs in a process of its own. Vosk's library and pynini each hold an OpenFst, and the two share
one table of flags whose size they disagree on, which corrupts the heap.
"""

import inspect
import json
import sys

import vosk  # noqa: TID251

vosk.SetLogLevel(-1)
recognizer, silence = vosk.KaldiRecognizer(vosk.Model(sys.argv[1]), 16000), bytes(8000)


def listen():
    partials = []
    for _ in range(2):
        assert not recognizer.AcceptWaveform(silence)
        partials.append(recognizer.PartialResult())
    return partials, [recognizer.FinalResult()]


def parameters(function):
    return [*inspect.signature(function).parameters]


methods = {name: parameters(f) for name, f in vars(vosk.KaldiRecognizer).items() if name[0] != "_"}
plain = listen()
recognizer.SetMaxAlternatives(3)
answers = {"silence": plain, "alternatives": listen()}
print(json.dumps({"methods": methods, "model": parameters(vosk.Model)} | answers))
