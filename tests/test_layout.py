"""The package's shape: imports point down, and nothing above `acoustic` asks a model's kind."""

import ast
import graphlib

from support import ROOT

PACKAGE = ROOT / "fst_asr"
LAYERS = [
    *("cli", "server", "batch", "evaluation", "training", "api", "decoding", "graph"),
    *(
        "search",
        "grammar",
        "lm",
        "lexicon",
        "adaptation",
        "acoustic",
        "audio",
        "io",
        "runtime",
        "errors",
    ),
]
TREES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts): ast.parse(file.read_text())
    for file in PACKAGE.rglob("*.py")
    if not file.name.startswith("__")
}


def imports(module):
    """Also those inside functions."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fst_asr."):
            source = node.module.removeprefix("fst_asr.")
            yield from {source, *(f"{source}.{name.name}" for name in node.names)} & TREES.keys()


def test_imports_point_down():
    def depth(module):
        return LAYERS.index(module.partition(".")[0])

    assert [(a, b) for a in TREES for b in imports(a) if depth(b) < depth(a)] == []


def test_there_are_no_import_circles():
    order = graphlib.TopologicalSorter({module: list(imports(module)) for module in TREES})
    assert len(list(order.static_order())) == len(TREES)


def test_only_acoustic_asks_what_kind_a_model_is():
    asking = [
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "isinstance"
        and ast.unparse(node.args[1]).endswith("Model")
        and ast.unparse(node.args[1]) not in ("LanguageModel", "TrainedModel")
    ]
    assert [module for module in asking if not module.startswith("acoustic.")] == []
