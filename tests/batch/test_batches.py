"""Long runs that are killed, interrupted, cut off, or spread over a cluster."""

import functools
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import soundfile
import tones
from distributed import LocalCluster
from support import LIGHTS, TIMER, TURN_ON, WEATHER, error_line, python, run, samples

import fst_asr
from fst_asr.batch import decoding
from fst_asr.runtime import workers

COMMAND = [sys.executable, "-m", "fst_asr"]


@pytest.fixture
def data(write):
    return write(
        "data/wav.scp",
        "".join(f"u{n} {(TURN_ON, TIMER, WEATHER, 'none')[n % 4]}\n" for n in range(300)),
    ).parent


def wait_for_lines(path, count):
    for _ in range(6000):
        if path.exists() and path.read_bytes().count(b"\n") >= count:
            return
        time.sleep(0.01)
    pytest.fail(f"{path} did not grow")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes_with_nothing_lost_or_doubled(data, write, how):
    output = write("out", "earlier")
    arguments, journal = (
        ["decode", LIGHTS, data, "--format", "jsonl", "-o", output],
        output.with_suffix(".progress"),
    )
    # A background job, as CI may be, hands on that it ignores SIGINT.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        [*COMMAND, *arguments], stderr=subprocess.DEVNULL, preexec_fn=heed
    ) as process:
        wait_for_lines(journal, 20)
        process.send_signal(how)
    assert (
        process.returncode == (130 if how == signal.SIGINT else -9)
        and output.read_text() == "earlier"
    )
    journal.write_bytes(journal.read_bytes()[:-5])
    assert "other inputs or options" in error_line(*arguments, "--resume", "--beam", 99)
    resumed = run(*arguments, "--resume")
    assert (
        resumed.exit_code == 1
        and resumed.stderr.count("no such file") < 75
        and not journal.exists()
    )
    assert output.read_text() == run(*arguments[:-2]).stdout


@pytest.mark.parametrize("edited", ["g", "names", "0.flac"])
def test_a_run_is_not_resumed_after_an_edit(write, tmp_path, monkeypatch, edited):
    grammar, names = (
        write("g", "#JSGF V1.0; public <a> = turn on the <list:x>;"),
        write("names", "kitchen light"),
    )
    files = [write(f"{n}.flac", TURN_ON.read_bytes()) for n in range(2)]
    arguments = (
        "decode",
        grammar,
        *files,
        "--list",
        f"x={names}",
        "-o",
        tmp_path / "out",
        "--resume",
    )
    with monkeypatch.context() as patch:
        patch.setattr("fst_asr.cli.output.writer", None)  # all is done but the output
        run(*arguments)
    content = (tmp_path / edited).read_bytes()
    write(edited, TIMER.read_bytes() if edited == "0.flac" else content.replace(b"n ", b"n big "))
    assert "one has changed" in error_line(*arguments)


def test_a_worker_of_another_version_and_the_death_of_the_last_are_reported(monkeypatch, caplog):
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(
        n_workers=1,
        **local,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        with monkeypatch.context() as patch:
            patch.setattr(workers, "VERSION", "0.0.9")
            line = error_line("decode", LIGHTS, TURN_ON, "--scheduler", cluster.scheduler_address)
            assert f"has fst-asr {fst_asr.__version__}; install 0.0.9" in line
        with workers.open_workers(1, cluster.scheduler_address) as far:
            monkeypatch.setattr(workers, "WORKERLESS_SECONDS", 0.5)
            cluster.scale(0)
            with pytest.raises(fst_asr.FstAsrError, match="no workers"):
                list(far.map(time.sleep, [0.2] * 200))
    assert "the last worker has gone" in caplog.text


def test_a_speaker_is_adapted_to_without_the_echo(write, tmp_path, monkeypatch):
    prompt, heard = samples(WEATHER)[: len(samples(TURN_ON))], []
    soundfile.write(tmp_path / "prompt.wav", prompt, 16000)
    soundfile.write(tmp_path / "a.wav", (samples(TURN_ON) + prompt) / 2, 16000)
    write("wav.scp", "a a.wav\nb a.wav"), write("utt2spk", "a s\nb s")
    adapt = decoding.adapt_unsupervised
    monkeypatch.setattr(
        decoding, "adapt_unsupervised", lambda *given: heard.append(adapt(*given)) or heard[0]
    )
    run("decode", LIGHTS, tmp_path, "--accurate", "--echo-reference", tmp_path / "prompt.wav")
    assert heard[0][1] == 2  # under the echo, neither is recognised with confidence


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(data, write, tmp_path):
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(
        **settings,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        victim, killed = cluster.workers[0].pid, []

        def kill():
            wait_for_lines(tmp_path / "out.progress", 20)
            killed.append(os.kill(victim, signal.SIGKILL))

        threading.Thread(target=kill).start()
        run(
            "decode",
            LIGHTS,
            data,
            "--format",
            "jsonl",
            "-o",
            tmp_path / "out",
            "--scheduler",
            cluster.scheduler_address,
        )
        assert (
            killed
            and (tmp_path / "out").read_text()
            == run("decode", LIGHTS, data, "--format", "jsonl").stdout
        )
        tones.record(tmp_path / "tones", count=16)
        train = (
            "train",
            tmp_path / "tones",
            "--lexicon",
            write("d", tones.DICTIONARY),
            "--mixtures",
            1,
            "-o",
        )
        (
            run(*train, tmp_path / "far", "--scheduler", cluster.scheduler_address),
            run(*train, tmp_path / "near"),
        )
        assert (tmp_path / "far").read_bytes() == (tmp_path / "near").read_bytes()


def test_a_closed_pipe_prints_no_traceback():
    with subprocess.Popen(
        [*COMMAND, "sample", "builtin:digits", "-n", "999999"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.readline(), process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    "command", [("compile", LIGHTS), ("adapt", TURN_ON.parent, "--source", LIGHTS)]
)
def test_a_full_disk_leaves_the_earlier_file(write, command):
    code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999)); import fst_asr.__main__"
    done = python(code, *command, "-o", output := write("out", "earlier"))
    assert done.returncode == 2 and "cannot be written" in done.stderr
    assert output.read_text() == "earlier" and list(output.parent.iterdir()) == [output]


def test_two_processes_fill_one_cache_and_damaged_kernels_heal(tmp_path):
    def decode(count):
        environment = os.environ | {"FST_ASR_CACHE": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
        processes = [
            subprocess.Popen(
                [*COMMAND, "decode", LIGHTS, TURN_ON], env=environment, stdout=subprocess.PIPE
            )
            for _ in range(count)
        ]
        return {process.communicate()[0] for process in processes}

    assert decode(2) == {b"synthetic-lights turn on the kitchen light\n"}
    kernels = list(tmp_path.rglob("mfcc*"))
    assert kernels
    for file in kernels:
        file.write_bytes(file.read_bytes()[:50])
    assert decode(1) == {b"synthetic-lights turn on the kitchen light\n"}


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("wyoming", "serve", ["serve", LIGHTS]),
        ("distributed", "cluster", ["decode", LIGHTS, TURN_ON, "--scheduler", "127.0.0.1:1"]),
        ("sounddevice", "microphone", ["listen", LIGHTS, "--device", "0"]),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, module, extra, arguments):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'fst-asr[{extra}]'" in error_line(*arguments)
