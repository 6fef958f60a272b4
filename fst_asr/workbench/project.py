"""What a workbench is opened on: a source, its options, and the folder to which it keeps."""

import importlib.util
import os
import shlex
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

from fst_asr.acoustic.names import BUILTIN_MODELS, DEFAULT_MODEL, LARGE_MODEL
from fst_asr.errors import FstAsrError
from fst_asr.grammar.builtin import BUILTIN
from fst_asr.graph.sources import is_compiled, is_home_assistant, source_file
from fst_asr.lm.files import is_language_model
from fst_asr.runtime.paths import data_folder

# The flags whose names are not those of their arguments.
_FLAGS = {"lexicons": "lexicon", "lists": "list", "lms": "lm", "rules": "rule"}


class Project:
    """A source with the keyword arguments of its `Recognizer`.

    The folder is the source's, or the working one for `builtin:NAME`. Nothing outside it is written,
    and nothing read but the package's data and the files that the user has named.
    """

    def __init__(self, source: str, arguments: Mapping[str, Any]) -> None:
        if isinstance(home := arguments.get("home"), str):
            raise FstAsrError("the workbench takes a home's file, and no address", home)
        is_builtin = source.lower().startswith(BUILTIN)
        self.source = source if is_builtin else os.path.abspath(source)
        self.file = None if is_home_assistant(source) else source_file(self.source)
        self.folder = Path.cwd() if is_builtin else Path(self.source).parent
        if not self.folder.is_dir() or (self.file and self.file.is_dir()):
            raise FstAsrError("give a file in a folder that exists", source)
        self.name = source if is_builtin else Path(source).name
        self.arguments: dict[str, Any] = _with_absolute_paths(dict(arguments))
        stem = source[len(BUILTIN) :].partition("?")[0] if is_builtin else Path(source).stem
        self.corrections = self.folder / f"{stem}-pronunciations.dict"
        self.tests = self.folder / f"{stem}-tests"
        self.is_compiled = is_compiled(self.source)
        self.is_grammar = not (self.is_compiled or (self.file and is_language_model(self.file)))
        self.named = [*filter(None, [self.file]), *_paths_in(self.arguments)]

    @property
    def model(self) -> str | None:
        """The model that the workbench starts with. None is the one that a compiled graph names."""
        return self.arguments.get("model") or (None if self.is_compiled else DEFAULT_MODEL)

    @property
    def models(self) -> list[str | None]:
        """The models that the page offers, with `model` first."""
        others = [DEFAULT_MODEL, LARGE_MODEL] if self.model in BUILTIN_MODELS else []
        return list(dict.fromkeys([self.model, *(others if self.model else [LARGE_MODEL])]))

    @property
    def readable(self) -> list[Path]:
        """The folders and files to which a grammar may refer."""
        sentences = importlib.util.find_spec("home_assistant_intents")
        packaged = [Path(sentences.origin).parent] if sentences and sentences.origin else []
        return [self.folder, data_folder("grammars"), *packaged, *self.named]

    def may_write(self, path: Path) -> bool:
        """Tell whether a path lies in the folder, wherever its links lead, or is the user's source."""
        is_source = os.fspath(path) == self.source
        return is_source or path.resolve().is_relative_to(self.folder.resolve())

    def may_show(self, path: Path) -> bool:
        """Tell whether a file's text may be sent to the page."""
        is_named = any(path.is_relative_to(own) for own in self.named)
        return self.may_write(path) or is_named or path.is_relative_to(data_folder("grammars"))

    def writable(self, path: Path) -> Path:
        """Return a path, or raise `FstAsrError` if it leads out of the folder."""
        if not self.may_write(path):
            raise FstAsrError(f"lies outside {self.folder}, so it is not written", path)
        return path

    def short_name(self, path: Path) -> str:
        """Return what the page calls a file."""
        if path.is_relative_to(self.folder):
            return path.relative_to(self.folder).as_posix()
        is_in_library = path.is_relative_to(data_folder("grammars"))
        return f"{path.name} (library)" if is_in_library else os.fspath(path)

    def arguments_for(
        self, model: str | None, only: Container[str] | None = None
    ) -> dict[str, Any]:
        """Return a recognizer's arguments, or `only` some, with a model and the corrected pronunciations."""
        arguments = self.arguments | {"model": model}
        if self.corrections.is_file() and self.may_write(self.corrections) and not self.is_compiled:
            lexicons = [*self.arguments.get("lexicons", ()), self.corrections]
            arguments["lexicons"] = tuple(dict.fromkeys(lexicons))
        return {name: own for name, own in arguments.items() if only is None or name in only}

    def evaluate_command(self, model: str | None) -> str:
        """Return the command that runs the kept tests from the folder, as the workbench runs them."""

        def shown(value: object) -> str:
            is_inside = isinstance(value, Path) and value.is_relative_to(self.folder)
            return self.short_name(Path(str(value))) if is_inside else str(value)

        words = ["fst-asr", "evaluate", self.name, self.tests.name, "--check"]
        for name, value in self.arguments_for(None if model == DEFAULT_MODEL else model).items():
            flag = _FLAGS.get(name, name).replace("_", "-")
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            elif isinstance(value, Mapping):
                words += (f"--{flag}={key}={shown(own)}" for key, own in value.items())
            elif value is not None:
                values = value if isinstance(value, tuple) else [value]
                words += (word for own in values for word in (f"--{flag}", shown(own)))
        return shlex.join(words)


def _with_absolute_paths(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_absolute_paths(own) for key, own in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_with_absolute_paths, value))
    return Path(os.path.abspath(value)) if isinstance(value, Path) else value


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Mapping | tuple):
        for own in value.values() if isinstance(value, Mapping) else value:
            yield from _paths_in(own)
    elif isinstance(value, Path):
        yield value
