"""Synthetic speech on demand, run by the Python of fst-asr's own environment.

Each line of the input is a voice, a tab and a text. The answer is a line with a number of bytes, and
then so many of 16-bit audio at 16 kHz. A voice is Flite's, or a path in Piper's repository.
"""

import functools
import subprocess
import sys
import tempfile

import numpy as np
import soundfile
import soxr

RATE = 16000
PEAK = 0.5


@functools.cache
def piper_voice(name):
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    files = (hf_hub_download("rhasspy/piper-voices", name + end) for end in (".onnx", ".onnx.json"))
    return PiperVoice.load(*files)


def synthesise(voice, text):
    """Return the samples and their rate."""
    if "/" in voice:
        chunks = list(piper_voice(voice).synthesize(text))
        return np.concatenate([own.audio_float_array for own in chunks]), chunks[0].sample_rate
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        subprocess.run(["flite", "-voice", voice, "-t", text, "-o", file.name], check=True)
        return soundfile.read(file.name)


if __name__ == "__main__":
    for line in sys.stdin:
        samples = soxr.resample(*synthesise(*line.rstrip("\n").split("\t")), RATE)
        pcm = np.rint(samples * PEAK * 32767 / np.abs(samples).max()).astype("<i2").tobytes()
        sys.stdout.buffer.write(b"%d\n%b" % (len(pcm), pcm))
        sys.stdout.buffer.flush()
