"""Models by name, against a hub on loopback and a cache of each test's own."""

import hashlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import huggingface_hub
import pytest
from huggingface_hub import constants
from mock_hub import COMMIT, MockHub, save_tiny_model
from support import DATA, LIGHTS, TURN_ON, error_line, records, run

import fst_asr
from fst_asr.acoustic.hub import pinned
from fst_asr.batch.decoding import FileDecoder, Job
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.io import storage
from fst_asr.io.datadir import find_utterances

NAME, LARGE = "someone/tiny", "builtin:en-us-large"
NEEDED = {"config.json", "preprocessor_config.json", "vocab.json", "model.safetensors"}
ENCODER = bytes(range(256)) * 40
PINNED = pinned.PinnedFile(
    "someone/encoder",
    COMMIT,
    "model.safetensors",
    hashlib.sha256(ENCODER).hexdigest(),
    len(ENCODER),
)
PIECES = PINNED._replace(name="vocab.json", sha256=hashlib.sha256(b"[]").hexdigest(), size=2)


def files_of(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return save_tiny_model(tmp_path_factory.mktemp("tiny"))


@pytest.fixture(autouse=True)
def hub(tiny, tmp_path, monkeypatch):
    """The client reads its variables when it is imported, so its constants are set as well."""
    hub = MockHub()
    hub.repositories[NAME] = files_of(tiny) | dict.fromkeys(("pytorch_model.bin", "own.py"), b"x")
    hub.repositories[PINNED.repository] = {
        PINNED.name: ENCODER,
        PIECES.name: b"[]",
        "config.json": b"{}",
    }
    for variable, constant, value in (
        ("HF_ENDPOINT", "ENDPOINT", hub.url),
        ("HF_HUB_CACHE", "HF_HUB_CACHE", str(tmp_path / "hub")),
        ("HF_HUB_DISABLE_IMPLICIT_TOKEN", "HF_HUB_DISABLE_IMPLICIT_TOKEN", True),
        ("HF_HUB_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY", True),
        ("HF_HUB_OFFLINE", "HF_HUB_OFFLINE", False),
    ):
        monkeypatch.setenv(variable, str(value))
        monkeypatch.setattr(constants, constant, value)
    template = hub.url + "/{repo_id}/resolve/{revision}/{filename}"
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(pinned, "WHISPER_FILES", (PINNED, PIECES))
    monkeypatch.setattr(pinned, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.chdir(tmp_path)
    yield hub
    hub.close()


def models(*arguments):
    done = run("models", *arguments)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def listed():
    return {line.split()[0]: line.split("  ", 1)[1].strip() for line in models("list").splitlines()}


def failure(*arguments):
    done = run(*arguments)
    assert done.exit_code == 2 and "internal error" not in done.stderr, done.output
    return done.stderr.splitlines()[-1]


def cached_bytes():
    files = [file for file in Path("hub").glob("models--*/**/*") if file.is_file()]
    return sum(f.stat().st_size for f in files if not f.is_symlink() and f.parent.name != "refs")


def decode(*flags):
    return records("decode", LIGHTS, TURN_ON, "--no-reject", *flags)


def test_a_name_downloads_what_is_needed_once_and_decodes_as_its_folder(hub, tiny):
    assert decode("--model", NAME) == decode("--model", tiny)
    assert set(hub.downloads) == NEEDED
    hub.requests.clear()
    decode("--model", NAME), models("get", NAME)
    assert listed()[NAME].startswith("downloaded") and hub.requests == []
    assert huggingface_hub.hf_hub_download(NAME, "vocab.json", local_files_only=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fst_asr.Recognizer(LIGHTS, model=NAME),
        lambda: fst_asr.Spotter("light", model=NAME),
        lambda: fst_asr.align(TURN_ON, "light", model=NAME),
        lambda: fst_asr.Grammar(LIGHTS).check(model=NAME),
    ],
)
def test_a_python_argument_downloads(call):
    call()
    assert NAME in listed()


def test_a_model_is_whole_only_with_every_shard(hub, tmp_path):
    hub.repositories[NAME] = files_of(save_tiny_model(tmp_path / "m", max_shard_size="10KB"))
    hub.failing = max(name for name in hub.repositories[NAME] if name.endswith(".safetensors"))
    assert "offline, copy the model's files into a folder" in failure("models", "get", NAME)
    assert NAME not in listed()
    hub.failing = None
    assert decode("--model", NAME) == decode("--model", tmp_path / "m")


def test_a_graph_reopens_its_model_but_never_downloads_it(hub):
    assert run("compile", LIGHTS, "--model", NAME, "-o", "g").exit_code == 0
    assert records("decode", "g", TURN_ON, "--no-reject") == decode("--model", NAME)
    models("remove", NAME)
    hub.requests.clear()
    for command in (["decode", "g", TURN_ON], ["inspect", "g"], ["export", "g", "-o", "out"]):
        assert f"`fst-asr models get {NAME}`" in error_line(*command)
    with pytest.raises(fst_asr.FstAsrError, match="models get"):
        fst_asr.Recognizer("g")
    assert hub.requests == []
    assert records("decode", "g", TURN_ON, "--model", NAME)


def test_the_base_of_a_stored_model_never_downloads(hub):
    facts, arrays = storage.load_container(DATA / "version-1" / "amcc.model", "model", 1)
    storage.save_container(Path("m"), "model", 1, facts | {"base": NAME}, arrays)
    assert f"`fst-asr models get {NAME}`" in error_line("decode", LIGHTS, TURN_ON, "--model", "m")
    assert hub.requests == []


def test_a_worker_uses_the_cache_and_never_downloads(hub):
    models("get", NAME)
    job = Job(str(LIGHTS), CompileOptions(model=NAME), DecodeOptions()).anywhere()
    first, second = (pickle.dumps(FileDecoder(job)) for _ in range(2))
    hub.requests.clear()
    pickle.loads(first)(find_utterances([TURN_ON])[0])
    models("remove", NAME)
    with pytest.raises(fst_asr.FstAsrError, match="models get"):
        pickle.loads(second)(find_utterances([TURN_ON])[0])
    assert hub.requests == []


def test_a_path_wins_and_a_mistyped_one_asks_nobody(hub, tiny):
    shutil.copytree(tiny, NAME)
    assert decode("--model", NAME)
    for flag, name in (
        ("--model", "models/my.model"),
        ("--model", "someone/tinny"),
        ("--model", "./other/tiny"),
        ("--model", "a/b/c"),
        ("--tokens", "other/tokens"),
    ):
        assert "no such file or folder" in error_line("decode", LIGHTS, TURN_ON, flag, name)
    with pytest.raises(fst_asr.FstAsrError, match="no such file or folder"):
        fst_asr.Recognizer(LIGHTS, model=Path("other/tiny"))
    assert hub.requests == []


@pytest.mark.parametrize("module", ["torch", "transformers"])
def test_a_missing_extra_is_named_before_any_request(hub, tiny, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert "fst-asr[transformers]" in error_line("models", "get", NAME)
    for model in (NAME, shutil.copytree(tiny, "copy")):
        assert "fst-asr[transformers]" in error_line("decode", LIGHTS, TURN_ON, "--model", model)
    assert hub.requests == []


@pytest.mark.parametrize(
    ("settings", "lacking", "message"),
    [
        ({"architectures": ["WhisperForConditionalGeneration"]}, "", "is not a CTC model"),
        ({"model_type": "own"}, "", "own code is never run"),
        ({}, "config.json", "is not a CTC model"),
        ({}, "model.safetensors", "pickled ones are never loaded"),
        ({}, "vocab.json", "has no vocab.json"),
    ],
)
def test_an_unusable_model_is_refused_before_its_weights(hub, settings, lacking, message):
    files = hub.repositories[NAME]
    files["config.json"] = json.dumps(json.loads(files["config.json"]) | settings).encode()
    files.pop(lacking, None)
    assert message in failure("models", "get", NAME)
    assert set(hub.downloads) <= {"config.json"} and cached_bytes() == 0


@pytest.mark.parametrize(
    ("refusal", "message"),
    [
        ((401, "RepoNotFound"), "no such file or folder, and Hugging Face offers no model"),
        ((403, "GatedRepo"), "hf auth login"),
        ((503, "Busy"), "try again, or offline"),
    ],
)
def test_a_refusal_is_explained(hub, refusal, message):
    hub.refusal = refusal
    assert message in error_line("decode", LIGHTS, TURN_ON, "--model", NAME)


@pytest.mark.parametrize(("name", "remedy"), [(NAME, "as --model"), (LARGE, "--from FOLDER")])
@pytest.mark.parametrize("how", ["refused", "silent", "by choice"])
def test_offline_it_fails_quickly_and_says_what_to_do(hub, monkeypatch, how, name, remedy):
    monkeypatch.setattr(constants, "HF_HUB_ETAG_TIMEOUT", 0.2)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", how == "by choice")
    if how == "refused":
        hub.close()
    if how == "silent":
        hub.shutdown()  # its socket still accepts
    started = time.monotonic()
    assert remedy in error_line("models", "get", name)
    assert time.monotonic() - started < 5 and hub.requests == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_download_is_no_model_and_can_be_repeated(hub, tiny, stop):
    hub.stalling = "model.safetensors"
    command = [sys.executable, "-m", "fst_asr", "models", "get", NAME]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            assert hub.has_stalled.wait(120)
            child.send_signal(stop)
            assert f"{NAME}: downloading" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
    assert child.returncode == (130 if stop == signal.SIGINT else -stop)
    assert NAME not in listed()
    hub.stalling = None
    assert decode("--model", NAME) == decode("--model", tiny)
    models("remove", NAME)
    assert cached_bytes() == 0


def test_other_downloads_are_neither_listed_nor_removed(hub):
    hub.repositories["someone/fork"] = hub.repositories[NAME]  # with the same commit
    huggingface_hub.hf_hub_download(PINNED.repository, "config.json")
    models("get", NAME), models("get", "someone/fork")
    assert list(listed()) == ["builtin:en-us", "builtin:en-us-gmm", LARGE, "someone/fork", NAME]
    before = cached_bytes()
    assert "not a downloaded CTC model" in error_line("models", "remove", PINNED.repository)
    assert "cannot be removed" in error_line("models", "remove", "builtin:en-us")
    assert "not a model's name" in error_line("models", "remove", "../hub")
    assert cached_bytes() == before
    models("remove", NAME)
    assert list(listed())[3:] == ["someone/fork"]


def test_a_pinned_file_is_downloaded_once_and_only_if_allowed(hub):
    with pytest.raises(fst_asr.FstAsrError, match=f"`fst-asr models get {LARGE}`"):
        pinned.get_pinned(PINNED, may_download=False)
    assert hub.requests == [] and listed()[LARGE].startswith("not downloaded")
    assert pinned.get_pinned(PINNED, may_download=True).read_bytes() == ENCODER
    assert listed()[LARGE].startswith("not downloaded")
    pinned.get_pinned(PIECES, may_download=True)
    hub.requests.clear()
    models("get", LARGE)
    assert pinned.get_pinned(PINNED, may_download=False).read_bytes() == ENCODER
    assert hub.requests == [] and listed()[LARGE].startswith("downloaded")


def test_a_wrong_download_is_removed(hub):
    hub.repositories[PINNED.repository][PINNED.name] = ENCODER[::-1]
    assert "wrong checksum, and was removed" in failure("models", "get", LARGE)
    assert cached_bytes() == 0 and listed()[LARGE].startswith("not downloaded")
    hub.repositories[PINNED.repository][PINNED.name] = ENCODER
    models("get", LARGE)


def test_a_wrong_file_of_another_program_is_reported_and_kept(hub):
    hub.repositories[PINNED.repository][PINNED.name] = ENCODER[::-1]
    path = huggingface_hub.hf_hub_download(PINNED.repository, PINNED.name)
    assert f"wrong checksum; run `fst-asr models remove {LARGE}`" in failure("models", "get", LARGE)
    assert os.path.isfile(path)


def test_the_encoder_comes_from_a_folder_with_no_network(hub, write):
    assert "no such file" in error_line("models", "get", LARGE, "--from", "mine")
    write("mine/model.safetensors", ENCODER[::-1])
    assert "wrong checksum" in error_line("models", "get", LARGE, "--from", "mine")
    assert cached_bytes() == 0 and Path("mine/model.safetensors").exists()
    write("mine/model.safetensors", ENCODER)
    assert "vocab.json: there is no such file" in error_line(
        "models", "get", LARGE, "--from", "mine"
    )
    write("mine/vocab.json", "[]")
    models("get", LARGE, "--from", "mine")
    assert "--from is for" in error_line("models", "get", NAME, "--from", "mine")
    shutil.rmtree("mine")
    assert pinned.get_pinned(PINNED, may_download=True).read_bytes() == ENCODER
    models("remove", LARGE)
    assert hub.requests == [] and cached_bytes() == 0


def test_removing_the_encoder_takes_its_converted_forms_and_leaves_the_users_files(write):
    models("get", LARGE)
    config = Path(huggingface_hub.hf_hub_download(PINNED.repository, "config.json"))
    converted = write("cache/whisper/small", "converted")
    models("remove", LARGE)
    assert not converted.parent.exists() and listed()[LARGE].startswith("not downloaded")
    assert config.read_bytes() == b"{}" and cached_bytes() == len(b"{}")
    assert not huggingface_hub.scan_cache_dir("hub").warnings
