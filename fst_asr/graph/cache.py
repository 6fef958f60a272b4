"""The cache of compiled parts, each under a hash of everything that went into it."""

import contextlib
import hashlib
import os
import weakref
from collections.abc import Callable
from pathlib import Path

from fst_asr.acoustic.loading import load_model
from fst_asr.errors import FstAsrError
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.part import Part
from fst_asr.graph.stored import Graph, load_graph
from fst_asr.io.input_files import recording_inputs, stamp, unsaved_content
from fst_asr.io.textfile import read_bytes
from fst_asr.lm.files import MAX_MODEL_BYTES
from fst_asr.runtime.paths import PACKAGE, cache_folder, data_folder

MAX_CACHE_BYTES = 4 << 30
MAX_CACHED_GRAPHS = 1000

# So that all the grammars and recognizers that call a part share its memory.
_IN_USE: weakref.WeakValueDictionary[Path, Part] = weakref.WeakValueDictionary()


def cached_graph(
    source: object, options: CompileOptions, make: Callable[[], tuple[Graph, list[Path]]]
) -> Graph:
    """`source` stands for the source's content. `make` gives the graph and the files that it read,
    such as imports, which are known only then and are checked whenever the entry is used."""
    entry = cache_folder() / "graphs" / f"{_key(source, options)}.graph"
    if (graph := _load_if_current(entry)) is None:
        with recording_inputs() as stamps:
            graph, files = make()
        graph = graph.with_facts(files={str(file.absolute()): file_digest(file) for file in files})
        # A file that was edited meanwhile would have its new digest beside its old content.
        if any(stamp(file) != stamps[file] for file in graph.facts.files.keys() & stamps.keys()):
            return graph
        # Each keystroke in an editor would otherwise push an entry out that is still of use.
        if all(unsaved_content(file) is None for file in stamps):
            _store(graph, entry)
    _IN_USE[entry] = graph.part
    return graph


def file_digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path, MAX_MODEL_BYTES)).hexdigest()


def _key(source: object, options: CompileOptions) -> str:
    model = load_model(options.model)
    own = sorted([*PACKAGE.rglob("*.py"), *data_folder("lexicons").iterdir()])
    named = filter(None, (*options.lexicons, *options.sentences, options.g2p, options.readings))
    parts = (
        source,
        options,
        [os.path.realpath(file) for file in named],
        model.name,
        [stamp(file) for file in (*model.files, *own)],
    )
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def _load_if_current(cached: Path) -> Graph | None:
    """None if the entry is missing, damaged, or older than a file that went into it."""
    with contextlib.suppress(FstAsrError):
        part = _IN_USE.get(cached)
        graph = Graph(part) if part else load_graph(cached)
        if all(file_digest(Path(file)) == digest for file, digest in graph.facts.files.items()):
            with contextlib.suppress(OSError):
                os.utime(cached)
            return graph
    return None


def _store(graph: Graph, cached: Path) -> None:
    """Keep the graph, and drop those used longest ago. A cache that cannot be written is no error."""
    with contextlib.suppress(OSError, FstAsrError):
        cached.parent.mkdir(parents=True, exist_ok=True)
        graph.save(cached)
        entries = sorted(
            ((file.stat(), file) for file in cached.parent.iterdir()), key=lambda e: -e[0].st_mtime
        )
        total = 0
        for count, (status, file) in enumerate(entries):
            total += status.st_size
            if count and (count >= MAX_CACHED_GRAPHS or total > MAX_CACHE_BYTES):
                file.unlink()
