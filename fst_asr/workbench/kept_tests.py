"""Recordings that are kept as tests, in a folder that `fst-asr evaluate` reads as it is.

Each is a WAV file with a line in `slots.jsonl`. That line has the rule and the slots, so an edit of
the grammar cannot change what is expected.
"""

import contextlib
import itertools
import json
import re
import threading
from pathlib import Path
from typing import Any

from fst_asr.audio.reading import Audio, read_utterance
from fst_asr.errors import FstAsrError, shorten
from fst_asr.evaluation.tuning import PASSING, Trial, read_references, run_trials
from fst_asr.io.datadir import RECORDING_SUFFIXES, Utterance
from fst_asr.io.ids import comparable_id
from fst_asr.io.storage import atomic_file
from fst_asr.io.textfile import read_text
from fst_asr.workbench.builds import Build
from fst_asr.workbench.messages import catching_warnings
from fst_asr.workbench.project import Project
from fst_asr.workbench.takes import wav_of

_LABELS = "slots.jsonl"
_NAME_WORDS = 8
_SHOWN = "status", "reason", "text", "rule", "slots", "confidence"  # of a result
_COMPARED = "fate", "text", "rule", "slots"  # of an accepted result; of any other, only the first


class KeptTests:
    """A project's tests, with the outcomes against which later runs are compared."""

    def __init__(self, project: Project) -> None:
        self._project, self._lock = project, threading.Lock()
        self._before: dict[tuple[str | None, str], dict[str, Any]] = {}  # by model and id

    def keep(self, build: Build, take: Audio, text: str) -> dict[str, Any]:
        """Keep a take with the meaning that the grammar now gives to what was said. Return its label."""
        label, folder = _label(build, text), self._project.writable(self._project.tests)
        stem = "-".join(re.findall(r"\w{1,20}", text.casefold())[:_NAME_WORDS]) or "no-command"
        with self._lock:
            folder.mkdir(exist_ok=True)
            taken = {comparable_id(file.stem) for file in folder.rglob("*")}
            ids = (f"{stem[:60]}-{number}" for number in itertools.count(1))
            id = next(own for own in ids if comparable_id(own) not in taken)
            self._write_label(id, label)
            with atomic_file(folder / f"{id}.wav") as file:
                file.write(wav_of(take))
        return {"id": id} | label

    def relabel(self, build: Build, id: str, text: str) -> None:
        """Replace a test's label by a text, with the rule and slots that the grammar now gives it."""
        self._utterance(id)
        with self._lock:
            self._write_label(id, _label(build, text))

    def remove(self, id: str) -> None:
        """Delete a test's recording and its line."""
        if (utterance := self._utterance(id)).folder:
            raise FstAsrError("is listed in wav.scp; remove it there", utterance.path)
        with self._lock:
            utterance.path.unlink()
            self._write_label(id, None)

    def audio(self, id: str) -> Audio:
        """Return a test's recording."""
        return read_utterance(self._utterance(id))

    def run(self, build: Build, model: str | None, forgets: bool) -> dict[str, Any]:
        """Decode all tests. Each is compared with its first run, or if it `forgets`, with this one."""
        _check_is_grammar(build)
        references = self._references()
        with catching_warnings() as problems:
            trials: list[Trial] = []
            if references:
                engine = build.engine(model)
                trials, _ = run_trials(engine, references, 1, build.stop_if_outdated)
        rows = []
        for trial in trials:
            fate, id = trial.fate(engine.options.threshold), trial.utterance.id
            now = {name: getattr(trial.result, name) for name in _SHOWN}
            now |= {"fate": fate, "passes": fate in PASSING}
            if forgets or (model, id) not in self._before:
                self._before[model, id] = now
            before = self._before[model, id]
            has_changed = any(
                before[name] != now[name]
                for name in _COMPARED[: None if now["status"] == "ok" else 1]
            )
            expected = {name: getattr(trial.reference, name) for name in ("text", "rule", "slots")}
            row = {"id": id, "expected": expected, "now": now, "before": has_changed and before}
            # The grammar gives its words another meaning than they had when they were kept.
            label = _label(build, trial.reference.text or "") if fate not in PASSING else expected
            is_outdated = any(label.get(name) != expected[name] for name in ("rule", "slots"))
            rows.append(row | {"is_outdated": is_outdated and bool(label["text"])})
        command = self._project.evaluate_command(model)
        return {"tests": rows, "problems": problems, "command": command}

    def _references(self) -> dict[Utterance, Any]:
        """Return the recordings of the folder that lie in the project's, each with its label."""
        folder = self._project.writable(self._project.tests)
        if not any(file.suffix.lower() in RECORDING_SUFFIXES for file in folder.rglob("*")):
            return {}
        found = read_references([folder]).items()
        return {own: label for own, label in found if self._project.may_write(own.path)}

    def _utterance(self, id: str) -> Utterance:
        if not (found := [own for own in self._references() if own.id == id]):
            raise FstAsrError(f"has no test {shorten(id)}", self._project.tests)
        return found[0]

    def _write_label(self, id: str, label: dict[str, Any] | None) -> None:
        """Replace, add or remove one line of the labels, and leave all others as they are."""
        path: Path = self._project.writable(self._project.tests / _LABELS)
        lines = read_text(path).split("\n") if path.exists() else []
        lines = [line for line in lines if line.strip() and _id_of(line) != comparable_id(id)]
        lines += [json.dumps({"id": id} | label, ensure_ascii=False)] if label else []
        with atomic_file(path) as file:
            file.write("".join(f"{line}\n" for line in lines).encode(errors="replace"))
        self._before = {key: own for key, own in self._before.items() if key[1] != id}


def _check_is_grammar(build: Build) -> None:
    if build.engine(build.project.model).graph.dictation:
        raise FstAsrError("tests are for grammars; for a language model, use `decode` and `score`")


def _label(build: Build, text: str) -> dict[str, Any]:
    """Return a text with its meaning. One that the grammar lacks has none, and is to be rejected."""
    _check_is_grammar(build)
    label: dict[str, Any] = {"text": " ".join(text.split())}
    found = build.parser().parse(text) if label["text"] else None
    return label | (
        {"rule": found.rule, "slots": found.slots} if found and found.status == "ok" else {}
    )


def _id_of(line: str) -> str | None:
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        return comparable_id(str(json.loads(line)["id"]))
    return None
