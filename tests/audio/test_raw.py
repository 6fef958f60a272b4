"""Raw mu-law, A-law and 16-bit audio, by flag, by argument and by suffix."""

import io

import numpy as np
import pytest
import soundfile
import soxr
from support import LIGHTS, TURN_ON, TURN_ON_TEXT, error_line, records, run, samples

import fst_asr
from fst_asr.audio.raw import raw_samples

SUBTYPES = {"mulaw": "ULAW", "alaw": "ALAW", "s16le": "PCM_16"}


def coded(encoding, rate=8000):
    x = soxr.resample(samples(TURN_ON), 16000, rate)
    soundfile.write(file := io.BytesIO(), x, rate, SUBTYPES[encoding], "LITTLE", "RAW")
    return file.getvalue()


def test_the_codes_have_the_values_of_g711():
    def mu(code):
        sign, exponent, mantissa = ~code & 128, (~code >> 4) & 7, ~code & 15
        return (((2 * mantissa + 33) << exponent) - 33) * (-4 if sign else 4)

    def a(code):
        sign, exponent, mantissa = code & 128, ((code ^ 0x55) >> 4) & 7, (code ^ 0x55) & 15
        size = (2 * mantissa + 33) << (exponent - 1) if exponent else 2 * mantissa + 1
        return size * (8 if sign else -8)

    assert raw_samples(bytes(range(256)), "mulaw").tolist() == [*map(mu, range(256))]
    assert raw_samples(bytes(range(256)), "alaw").tolist() == [*map(a, range(256))]


def test_a_folder_of_raw_files_is_read_by_their_suffixes(write, tmp_path):
    for name, encoding in (("a.ul", "mulaw"), ("b.ULAW", "mulaw"), ("c.al", "alaw")):
        write(f"calls/{name}", coded(encoding))
    write("calls/d.alaw", coded("alaw"))
    write("calls/e.sln", coded("s16le"))
    write("calls/f.sln16", coded("s16le", 16000))
    for flags in ([], ["--segment"]):
        found = records("decode", LIGHTS, tmp_path / "calls", *flags)
        assert [(r["status"], r["text"]) for r in found] == [("ok", TURN_ON_TEXT)] * 6


@pytest.mark.parametrize("encoding, flags", [("mulaw", []), ("alaw", ["--rate", 16000])])
def test_every_command_that_listens_takes_the_encoding(encoding, flags, write):
    data = coded(encoding, *flags[1:])
    file, flags = write("a.bin", data), [*flags, "--encoding", encoding]
    for found in (
        records("decode", LIGHTS, file, *flags),
        records("decode", LIGHTS, "-", *flags, input=data),
        records("listen", LIGHTS, *flags, input=data),
        records("align", file, "--text", TURN_ON_TEXT, *flags),
    ):
        assert [(r["status"], r["text"]) for r in found] == [("ok", TURN_ON_TEXT)]
    assert len(records("spot", file, "--phrase", "kitchen light", *flags)) == 1


def test_listening_that_hears_nothing_points_at_the_encoding():
    silent = run("listen", LIGHTS, "--rate", 8000, input=b"\xff" * 16000)
    assert (silent.exit_code, silent.stdout) == (0, "") and "--encoding" in silent.stderr
    spoken = run("listen", LIGHTS, "--rate", 8000, input=coded("s16le"))
    assert TURN_ON_TEXT in spoken.stdout and "--encoding" not in spoken.stderr


@pytest.mark.parametrize("encoding", ["mulaw", "alaw"])
def test_bytes_give_what_their_samples_give(encoding, lights):
    data = coded(encoding)
    form = {"samplerate": 8000, "channels": 1, "format": "RAW", "subtype": SUBTYPES[encoding]}
    x = soundfile.read(io.BytesIO(data), dtype="float32", **form)[0]
    assert lights.decode(data, encoding=encoding) == lights.decode(x, 8000)
    of_bytes, of_samples = lights.stream(encoding=encoding), lights.stream(8000)
    found = [r for at in range(0, len(data), 161) for r in of_bytes.feed(data[at : at + 161])]
    assert found + of_bytes.finish() == of_samples.feed(x) + of_samples.finish() != []
    spotting = fst_asr.Spotter("kitchen light").stream(encoding=encoding)
    assert len(spotting.feed(data) + spotting.finish()) == 1
    assert fst_asr.align(data, TURN_ON_TEXT, encoding=encoding).status == "ok"


def test_a_header_prevails_and_an_unknown_encoding_is_named(lights, write):
    assert lights.decode(TURN_ON, encoding="alaw") == lights.decode(TURN_ON)
    with pytest.raises(fst_asr.FstAsrError, match="'mulaw', 'alaw', not 'gsm'"):
        lights.stream(encoding="gsm")
    assert "--encoding" in error_line("decode", LIGHTS, write("a.bin", np.arange(999).tobytes()))
