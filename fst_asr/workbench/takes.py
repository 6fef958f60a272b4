"""Reads a take, which is a recording that is being tried, and gives its spectrogram, result and replay."""

import base64
import dataclasses
import io
import math
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from fst_asr import FstAsrError, Recognizer
from fst_asr.api.recognizer import task_of
from fst_asr.audio.raw import UNSTATED
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.decoding.replay import Leader, replay
from fst_asr.graph.view.lattices import lattice_drawing
from fst_asr.graph.view.pages import laid_out
from fst_asr.search.arrays import NO_LABEL

MAX_TAKE_SECONDS = 60
MAX_UPLOAD_BYTES = 64 << 20
_FULL_SCALE = 32768
_CHUNK_SECONDS = 0.1  # in which a file is streamed, for its partial results
_SPECTRUM_RATE, _WINDOW, _MAX_COLUMNS = 16000, 256, 1200
_RANGE_DB = 60  # of the spectrogram, from its loudest point down


def take_of(content: bytes, name: str) -> Audio:
    """Read a sound file of any format. Its name tells the encoding of raw audio."""
    path = Path(Path(name).name or "the recording")
    raw, opened = UNSTATED.for_file(path), io.BytesIO(content)
    return checked(read_audio(path, raw, 0, MAX_TAKE_SECONDS + 1, opened), path.name)


def checked(audio: Audio, name: str) -> Audio:
    """Return audio as the 16-bit samples that a test would keep of it, unless it is too long."""
    if len(audio.samples) > MAX_TAKE_SECONDS * audio.sample_rate + 1:
        raise FstAsrError(f"is longer than the workbench's limit of {MAX_TAKE_SECONDS} s", name)
    return audio._replace(samples=_integers(audio).astype(np.float32) / _FULL_SCALE)


def wav_of(take: Audio) -> bytes:
    """Return a take as a WAV file."""
    soundfile.write(file := io.BytesIO(), _integers(take), take.sample_rate, format="WAV")
    return file.getvalue()


def spectrogram(take: Audio) -> dict[str, Any]:
    """Return the levels up to 8 kHz, from 0 to 255: a row of bins for each column of the picture."""
    samples = np.pad(resample(take, _SPECTRUM_RATE), _WINDOW // 2)
    stressed = np.r_[0, samples[1:] - 0.97 * samples[:-1]]
    hop = max(_WINDOW // 4, math.ceil(len(samples) / _MAX_COLUMNS))
    frames = np.lib.stride_tricks.sliding_window_view(stressed, _WINDOW)[::hop]
    decibels = 20 * np.log10(np.abs(np.fft.rfft(frames * np.hanning(_WINDOW))[:, 1:]) + 1e-7)
    levels = (1 + (decibels - max(decibels.max(), -40)) / _RANGE_DB).clip(0) * 255
    data = base64.b64encode(levels.astype(np.uint8).tobytes()).decode()
    return {"columns": len(levels), "bins": levels.shape[1], "levels": data}


def heard(recognizer: Recognizer, take: Audio) -> dict[str, Any]:
    """Return a take's result, and the partial results that a stream gives on the way to it."""
    result, size = recognizer.decode(*take), round(_CHUNK_SECONDS * take.sample_rate)
    stream = recognizer.stream(take.sample_rate, pauses=math.inf)
    chunks = (take.samples[start : start + size] for start in range(0, len(take.samples), size))
    events = (event for chunk in chunks for event in stream.events(chunk))
    partials = [
        (own.time, own.result.text) for own in events if own.kind == "partial" and own.result
    ]
    threshold = task_of(recognizer).interpreter.engine.options.threshold
    return {"result": dataclasses.asdict(result), "partials": partials, "threshold": threshold}


def replayed(recognizer: Recognizer, take: Audio, text: str, beam: float | None) -> dict[str, Any]:
    """Return a take's search frame by frame, its lattice, and the fate of the text that was said."""
    task = task_of(recognizer)
    engine, searched, problem = task.interpreter.engine, Pipeline.decode(task, take).searched, ""
    try:
        found = replay(engine, searched, text, beam)
    except FstAsrError as error:
        found, problem = replay(engine, searched, "", beam), str(error)
    time, fate = searched.observation.time, found.fate

    def word_of(segment: Any) -> str:
        return "" if segment.label == NO_LABEL else engine.linked.word(segment.label)

    def token(own: Leader | None) -> tuple[str, str, float] | None:
        return own and (" ".join(own.words), own.phone, round(own.lag, 1))

    frames = [
        {"time": time(number), "count": own.token_count, "widest": round(own.widest_lag, 1)}
        | {"leaders": [*map(token, own.leaders)], "right": fate and token(fate.frames[number])}
        for number, own in enumerate(found.frames)
    ]
    words = [
        (word_of(own), time(own.start_frame), time(own.end_frame)) for own in found.best.spoken
    ]
    return {
        "beam": found.options.beam,
        "frames": frames,
        "words": words,
        "is_complete": found.best.complete,
        "fate": fate and fate._replace(frames=[])._asdict(),
        "problem": problem,
        "lattice": found.lattice and laid_out([lattice_drawing(found.lattice, word_of, time)])[0],
    }


def _integers(audio: Audio) -> np.ndarray:
    return np.rint(audio.samples * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)
