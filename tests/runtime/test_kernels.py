"""The kernel cache knows what kernels are made of, and Numba's private parts are optional."""

import shutil

import pytest
from support import ROOT, python

from fst_asr.runtime.kernel_cache import imported_modules

KERNEL = """
from fst_asr.runtime.jit import kernel
from fst_asr.search import (
    middle,
)

@kernel
def answer():
    return middle.doubled()
"""
MIDDLE = """
from fst_asr.runtime.jit import step
from fst_asr.search.bottom import NUMBER

@step
def doubled():
    return 2 * NUMBER
"""


def test_a_constant_that_changes_two_imports_away_is_noticed(write, tmp_path):
    ignored = shutil.ignore_patterns("data", "__pycache__")
    shutil.copytree(ROOT / "fst_asr", tmp_path / "fst_asr", ignore=ignored)
    write("fst_asr/search/top.py", KERNEL), write("fst_asr/search/middle.py", MIDDLE)
    code = "import sys; sys.path.insert(0, sys.argv[1]); from fst_asr.search.top import answer; print(answer())"
    for number in (1, 21):
        write("fst_asr/search/bottom.py", f"NUMBER = {number}")
        done = python(code, tmp_path, FST_ASR_CACHE=str(tmp_path / "cache"))
        assert done.stdout == f"{2 * number}\n", done.stderr


def test_the_imports_that_are_found_are_those_that_python_makes():
    module = "fst_asr.search.viterbi"
    code = f"import sys, {module}; print(*(n for n, m in sys.modules.items() if not hasattr(m, '__path__')))"
    loaded = {name for name in python(code).stdout.split() if name.startswith("fst_asr.")}
    assert set(imported_modules(module)) == loaded and len(loaded) > 5


@pytest.mark.parametrize(
    "change",
    [
        "c.Cache._load = c.Cache._load_overload; del c.Cache._load_overload;"
        " c.Cache.load_overload = lambda self, *given: given[1].refresh() or self._load(*given)",
        "del numba.core.registry.cpu_target.options.__mro__[1]._nrt",
    ],
)
def test_kernels_run_and_load_where_numba_has_changed_inside(change, tmp_path):
    code = f"""
import numba, numba.core.caching as c, numpy as np
{change}
from fst_asr.runtime import jit
from fst_asr.audio.energy_gate import EnergyGate
EnergyGate(16000).holds(np.zeros(1600, np.float32))
print(sum(len(kernel.stats.cache_hits) for kernel in jit._KERNELS) > 0)
"""
    runs = [python(code, FST_ASR_CACHE=str(tmp_path), NUMBA_CPU_NAME="generic") for _ in range(2)]
    assert [done.stdout for done in runs] == ["False\n", "True\n"], runs[0].stderr
