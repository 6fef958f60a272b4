import json
import shutil
import subprocess
import sys

import pytest
from support import (
    LIGHTS,
    ROOT,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    error_line,
    python,
    records,
    run,
    samples,
)


def test_help_and_import_load_neither_numba_nor_pynini():
    code = "import atexit, sys, fst_asr; atexit.register(lambda: print(*sys.modules)); import fst_asr.__main__"
    loaded = python(code, "--help").stdout.split()
    heavy = {"numba", "pynini", "numpy", "pocketsphinx", "huggingface_hub", "safetensors", "torch"}
    assert "decode" in loaded and not heavy & set(loaded)


def test_a_first_run_compiles_no_kernel_unless_the_package_was_built_for_another_processor(
    tmp_path,
):
    """A copy of the package is built, and then its files get other times, as they do from pip."""
    for folder in ("fst_asr", "grammars", "lexicons", "tools"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("kernels"))
    subprocess.run([sys.executable, tmp_path / "tools" / "build_hook.py"], check=True)
    for file in tmp_path.rglob("*.py"):
        file.touch()

    def decode(**environment):
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import fst_asr.__main__"
        cache = str(tmp_path / "cache")
        done = python(code, "decode", LIGHTS, TURN_ON, FST_ASR_CACHE=cache, **environment)
        assert done.stdout == f"synthetic-lights {TURN_ON_TEXT}\n"
        return done.stderr

    assert decode() == ""
    assert "compiling kernels" in decode(NUMBA_CPU_NAME="generic")
    assert decode(NUMBA_CPU_NAME="generic") == ""
    with (tmp_path / "fst_asr" / "audio" / "mfcc.py").open("a") as changed:
        changed.write("\n")
    assert "compiling kernels" in decode()


def test_the_json_contract():
    (record,) = records("decode", LIGHTS, TURN_ON)
    assert list(record) == [
        "id",
        "status",
        "text",
        "confidence",
        "rule",
        "tags",
        "slots",
        "words",
        "alternatives",
        "slot_confidences",
        "tree",
    ]
    assert list(record["tree"]) == ["rule", "text", "slots", "children"]
    assert list(record["words"][0]) == ["word", "start", "end", "confidence"]


def test_a_batch_goes_on_past_bad_inputs_and_runs_no_command(write, tmp_path):
    shutil.copy(TURN_ON, tmp_path / "é 1.flac")
    write(
        "wav.scp",
        f"a none.wav\r\n\r\nb touch {tmp_path}/ran |\r\nc\té 1.flac \r\n".encode("utf-16"),
    )
    done = run("decode", LIGHTS, tmp_path, "--format", "jsonl")
    a, b, c = map(json.loads, done.stdout.splitlines())
    assert (done.exit_code, a["status"], b["status"], c["text"]) == (
        1,
        "error",
        "error",
        TURN_ON_TEXT,
    )
    assert (
        "wav.scp:3: commands in wav.scp are never run" in b["error"]
        and not (tmp_path / "ran").exists()
    )


def test_segments(write, tmp_path):
    import numpy as np
    import soundfile

    soundfile.write(tmp_path / "r.wav", np.r_[samples(TURN_ON), samples(TIMER)], 16000)
    cut = len(samples(TURN_ON)) / 16000
    write("wav.scp", "r r.wav"), write("segments", f"late r {cut} -1\nearly r 0 {cut}")
    assert [(r["id"], r["text"]) for r in records("decode", LIGHTS, tmp_path)] == [
        ("late", TIMER_TEXT),
        ("early", TURN_ON_TEXT),
    ]


def test_a_failed_run_keeps_the_earlier_output(write, tmp_path):
    output = write("out", "earlier")
    assert "no such file" in error_line("decode", LIGHTS, tmp_path / "none.wav", "-o", output)
    assert "is an input" in error_line("compile", output, "-o", output)
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(
    "flags", [("--beam", "nan"), ("--nbest", 0), ("--threshold", 2), ("--max-active", -1)]
)
def test_settings_out_of_range_are_named(flags):
    assert "must be" in error_line("decode", LIGHTS, TURN_ON, *flags)


def test_debug_shows_the_traceback(tmp_path):
    assert (
        "Traceback"
        in python("import fst_asr.__main__", "sample", tmp_path / "none", "--debug").stderr
    )
