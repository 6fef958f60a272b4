"""`decode --jobs` in processes. Each test starts a command, since the tests' own process has threads."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import soundfile
from support import LIGHTS, TIMER, TURN_ON, samples

from fst_asr.audio.reading import Audio, resample

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are processes on Linux alone")
DECODE = sys.executable, "-m", "fst_asr", "decode", LIGHTS


def test_processes_print_what_one_job_does_with_each_message_once(tmp_path):
    for number in range(6):  # at 8 kHz, which brings a hint that is given once
        sound = resample(Audio(samples((TURN_ON, TIMER)[number % 2]), 16000), 8000)
        soundfile.write(tmp_path / f"{number}.wav", sound, 8000)
    (tmp_path / "3.wav").write_text("no sound")
    command = *DECODE, tmp_path, "--format", "jsonl", "--jobs"
    _, one, three = (subprocess.run([*command, n], capture_output=True, text=True) for n in "113")
    assert (three.returncode, three.stdout, three.stderr) == (1, one.stdout, one.stderr)
    assert three.stdout.count('"ok"') == 5 and three.stderr.count("en-us-large") == 1


@pytest.fixture
def running(tmp_path):
    """A long batch that has given its first result, and its processes."""
    (tmp_path / "wav.scp").write_text("".join(f"{n} {TURN_ON}\n" for n in range(20_000)))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*DECODE, tmp_path, "--jobs", "2"], text=True, **pipes) as command:
        command.stdout.readline()
        children = Path(f"/proc/{command.pid}/task/{command.pid}/children").read_text().split()
        assert len(children) == 2
        yield command, children
        command.kill()


def have_ended(processes):
    def is_running(process):
        try:
            return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    deadline = time.monotonic() + 20
    while any(map(is_running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(is_running, processes))


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_no_process_outlives_the_command(running, sent, status):
    command, children = running
    command.send_signal(sent)
    _, messages = command.communicate(timeout=30)
    assert command.returncode == status and "Traceback" not in messages and have_ended(children)


def test_a_process_that_is_killed_ends_the_command_with_an_error(running):
    command, children = running
    os.kill(int(children[0]), signal.SIGKILL)
    _, messages = command.communicate(timeout=30)
    assert command.returncode == 2 and "was killed" in messages and have_ended(children)
    assert "Traceback" not in messages
