"""pynini and kaldifst must give graphs with the same paths and costs."""

import sys
import types

import numpy as np
import pytest
from support import LIGHTS

from fst_asr.errors import FstAsrError, import_extra
from fst_asr.graph import operations
from fst_asr.graph.compiler import compile_task
from fst_asr.graph.dictation_task import task_of
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import parse_source
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder


@pytest.mark.parametrize("source", [LIGHTS, "builtin:digits", "builtin:dates"])
def test_random_scores_find_the_same_best_path(source, monkeypatch):
    pytest.importorskip("pynini")
    paths = []
    for name in operations.LIBRARIES:
        monkeypatch.setenv("FST_ASR_LIBRARY", name)
        monkeypatch.setattr(
            operations,
            "_library",
            operations._library.__wrapped__ if not paths else operations._library,
        )
        assert operations._library().__name__.endswith(name)
        parsed = parse_source(source, CompileOptions())
        graph = compile_task(task_of(parsed.name, parsed.content, CompileOptions()))
        paths.append([])
        for seed in range(5):
            decoder = TokenDecoder(
                graph.searches["task"], SearchOptions(beam=1e4, max_active=10**6)
            )
            decoder.advance(
                np.random.default_rng(seed)
                .uniform(0, 30, (150, len(graph.pdfs)))
                .astype(np.float32)
            )
            paths[-1].append(decoder.best_path())
    for one, other in zip(*paths, strict=True):
        assert one.words == other.words and one.cost == pytest.approx(other.cost, abs=0.3)


@pytest.mark.parametrize("library", operations.LIBRARIES)
def test_pynini_beside_the_vosk_package_gives_a_warning(library, monkeypatch, caplog):
    pytest.importorskip(library)
    monkeypatch.setenv("FST_ASR_LIBRARY", library)
    operations._library.__wrapped__()
    assert not caplog.text
    monkeypatch.setitem(sys.modules, "vosk", types.ModuleType("vosk"))
    operations._library.__wrapped__()
    assert ("can crash" in caplog.text) == (library == "pynini")


def test_a_broken_import_is_not_a_missing_extra(write, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write("half_there.py", "import its_own_dependency")
    with pytest.raises(FstAsrError, match=r"is installed, but fails to load: .*its_own_dependency"):
        import_extra("half_there", "x")
    with pytest.raises(FstAsrError, match=r"fst-asr\[x\]"):
        import_extra("not_there.part", "x")
