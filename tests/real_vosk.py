"""Run as a program, this prints as JSON what the real Vosk offers, and what it hears in some audio.

Only that program imports Vosk. Its library and pynini each hold an OpenFst, and the two share one
table of flags whose size they disagree on, which corrupts the heap.
"""

import inspect
import json
import sys
from pathlib import Path


def recognise(recognizer, audio):
    """Run the loop of Vosk's examples, and return the partial results and the final ones."""
    partials, results = [], []
    for at in range(0, len(audio), 8000):
        if recognizer.AcceptWaveform(audio[at : at + 8000]):
            results.append(recognizer.Result())
        else:
            partials.append(recognizer.PartialResult())
    return partials, [*results, recognizer.FinalResult()]


def parameters(function):
    return [*inspect.signature(function).parameters]


def report(model_folder, audio):
    """Return Vosk's signatures, and its results for 16 kHz audio without and with alternatives."""
    import vosk  # noqa: TID251

    vosk.SetLogLevel(-1)
    recognizer = vosk.KaldiRecognizer(vosk.Model(model_folder), 16000)
    plain = recognise(recognizer, audio)
    recognizer.SetMaxAlternatives(3)
    members = vars(vosk.KaldiRecognizer).items()
    return {
        "methods": {name: parameters(own) for name, own in members if not name.startswith("_")},
        "model": parameters(vosk.Model),
        "plain": plain,
        "alternatives": recognise(recognizer, audio),
    }


if __name__ == "__main__":
    print(json.dumps(report(sys.argv[1], Path(sys.argv[2]).read_bytes())))
