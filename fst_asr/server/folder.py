"""A folder of grammars, each of which is served under its file's name without the suffix."""

import os
from pathlib import Path

from fst_asr import Recognizer
from fst_asr.api.recognizer import recognizer_of
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import FstAsrError, describe, log
from fst_asr.grammar.lists import check_names
from fst_asr.graph.opening import open_among_others
from fst_asr.graph.options import CompileOptions
from fst_asr.io.input_files import InputFiles, recording_inputs, stamp
from fst_asr.server.reloading import WatchedSource

# A folder also holds dictionaries, notes and editors' backups, which would be read as phrases.
_SUFFIXES = {
    *(".gram", ".jsgf", ".jsg", ".abnf", ".grxml", ".srgs", ".xml", ".vxml", ".grammar", ".fsg"),
    *(".txt", ".csv", ".tsv", ".json", ".yaml", ".yml", ".ini", ".intent", ".net", ".slf", ".fst"),
    *(".graph", ".arpa", ".lm", ".bin", ".gz"),
}
_PASSED_OVER = ".", "_", "readme"  # at the start of a name


class WatchedFolder:
    """Holds the `sources` of a folder's files that have compiled. A broken one stops no other."""

    def __init__(self, folder: Path, compiling: CompileOptions, decoding: DecodeOptions) -> None:
        self._folder, self._compiling, self._decoding = folder, compiling, decoding
        named = *compiling.lists.values(), *compiling.lms.values(), *compiling.lexicons
        home = compiling.home if isinstance(compiling.home, Path) else None
        others = (*named, *compiling.sentences, home, compiling.readings, decoding.boost)
        self._of_flags = {os.path.realpath(file) for file in others if file}
        self._watched: dict[Path, WatchedSource] = {}
        self._broken: dict[Path, InputFiles] = {}
        self._reported: set[str] = set()
        self.sources: dict[str, WatchedSource] = {}
        self.refresh()
        if not self.sources:
            raise FstAsrError("holds no grammar that can be served", folder)
        if not self._broken:
            lists = {name for own in self.sources.values() for name in own.graph.lists}
            check_names(compiling.lists, lists, str(folder))

    def refresh(self) -> None:
        """Take up the files that have appeared or changed, and drop those that have gone."""
        try:
            files = self._files()
        except OSError as error:
            self._report(f"{self._folder}: cannot be read: {describe(error)}")
            return
        if not files and self.sources:
            self._report(f"{self._folder}: is empty; the earlier grammars stay in service")
            return
        for file in files.values():
            if file in self._watched:
                self._watched[file].refresh()
            elif any(
                stamp(own) != old for own, old in self._broken.get(file, {file: None}).items()
            ):
                self._add(file)
        self._watched = {file: own for file, own in self._watched.items() if file in files.values()}
        sources = {name: self._watched[f] for name, f in files.items() if f in self._watched}
        if sources and sources.keys() != self.sources.keys():
            log.info("serving %s", ", ".join(sources))
        self.sources = sources or self.sources

    def _files(self) -> dict[str, Path]:
        """Return the grammars' files by name. Of two with one name, the first counts."""
        files: dict[str, Path] = {}
        for file in sorted(self._folder.iterdir()):
            is_named = file.suffix.lower() in _SUFFIXES and not file.name.lower().startswith(
                _PASSED_OVER
            )
            if is_named and file.is_file() and os.path.realpath(file) not in self._of_flags:
                first = files.setdefault(name_of(file), file)
                if first != file:
                    self._report(f"{file}: is not served, since {first.name} has its name")
        return files

    def _add(self, file: Path) -> None:
        with recording_inputs([str(file)]) as stamps:
            try:
                self._watched[file] = WatchedSource(str(file), self._open)
                self._broken.pop(file, None)
                return
            except FstAsrError as error:
                log.warning("%s; it is served once it is mended", error)
            except Exception as error:
                log.error("internal error (%r) with %s, which is not served", error, file)
        self._broken[file] = stamps

    def _open(self, file: str) -> Recognizer:
        graph = open_among_others(file, self._compiling)
        if graph.grammars:
            raise FstAsrError("holds several grammars, so it can only be served alone", file)
        return recognizer_of(graph, self._compiling, self._decoding)

    def _report(self, message: str) -> None:
        if message not in self._reported:
            self._reported.add(message)
            log.warning("%s", message)


def name_of(file: Path) -> str:
    """Return the name under which a file is served: `notes` for `notes.arpa.gz`."""
    return Path(file.stem).stem if file.suffix.lower() in (".gz", ".bin") else file.stem
