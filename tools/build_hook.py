"""While pip builds the package, compile the usual kernels into it, so that the first run need not.

If that fails, or the package is used on another processor, they are compiled at first use.
HATCH_BUILD_NO_HOOKS=1 builds without them, as for a wheel that is to be published.
Run this file to compile them again in a checkout.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
GRAPH = ROOT / "tools" / "build_hook.graph"  # `fst-asr compile` of the one phrase "go"
NEEDED = ("numba", "numpy", "platformdirs", "pocketsphinx", "soundfile", "soxr")


def compile_kernels():
    """Compile the kernels by decoding noise under a stored graph, which needs no FST library."""
    import numpy as np

    from fst_asr.acoustic.loading import load_model
    from fst_asr.audio.dtmf import KeyDetector
    from fst_asr.audio.energy_gate import EnergyGate
    from fst_asr.audio.levels import is_steady
    from fst_asr.audio.reading import Audio, resample
    from fst_asr.decoding.confidence.measurements import measure
    from fst_asr.decoding.engine import Engine, SearchResult
    from fst_asr.decoding.options import DecodeOptions
    from fst_asr.graph.flattening import LabelMeanings, flatten
    from fst_asr.graph.merging import merge_twins
    from fst_asr.graph.refilling import choice_of
    from fst_asr.graph.stored import load_graph
    from fst_asr.graph.tables import final_states, make_table
    from fst_asr.runtime import jit, kernel_cache
    from fst_asr.search.token_decoder import TokenDecoder

    shutil.rmtree(kernel_cache.BUILT, ignore_errors=True)
    noise = Audio(np.random.default_rng(0).normal(0, 0.1, 24000).astype(np.float32), 16000)
    engine = Engine(load_graph(GRAPH), load_model().for_adaptation, DecodeOptions())
    heard = engine.model.extract_features(noise)
    is_steady(heard.levels, heard.model.frame_seconds)
    EnergyGate(16000).holds(noise.samples)
    resample(noise, 32000)
    KeyDetector(16000).feed(noise.samples)
    one_arc = merge_twins(make_table([(0, 1, 1, 1, 0.0)], final_states(2, 1)))
    flatten(one_arc, LabelMeanings(np.array([False, True]), np.zeros(2, int), np.zeros(2)))
    with engine.searches() as searches:
        searches.advance(scorer := engine.scorer(heard.model), heard.features)
        path, costs = searches.task.best_path(), searches.task.best_cost_by_frame()
        searches.task.lattice().best(2)
        searched = SearchResult(heard, path, costs, task_costs=costs, scorer=scorer)
    assert measure(engine, searched, path.segments, ["misfit"])
    TokenDecoder(engine.graph.searches["task"], engine.search_options).advance(
        scorer(heard.features)
    )
    # The same graph as one of several grammars, which the kernel for linked parts searches.
    linked = Engine(choice_of({"go": engine.graph}, engine.model), engine.model, DecodeOptions())
    linked.search(heard)
    jit.keep_in_the_package()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["FST_ASR_CACHE"] = cache
        sys.path.insert(0, str(ROOT))
        compile_kernels()
else:
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class KernelHook(BuildHookInterface):
        def dependencies(self):
            project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
            return [own for own in project["dependencies"] if own.startswith(NEEDED)]

        def initialize(self, version, build_data):
            if subprocess.run([sys.executable, __file__]).returncode:
                self.app.display_warning("the kernels will be compiled at first use instead")
            else:
                build_data["artifacts"].append("/fst_asr/data/kernels")
