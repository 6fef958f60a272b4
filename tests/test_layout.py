"""The package's shape: imports point down, and nothing above `acoustic` asks a model's kind."""

import ast
import graphlib
import re

import pytest
from support import ROOT

PACKAGE = ROOT / "fst_asr"
LAYERS = [
    *(
        "cli",
        "workbench",
        "server",
        "compat",
        "batch",
        "evaluation",
        "training",
        "api",
        "decoding",
        "graph",
    ),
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


def model_classes():
    """Return the names of all the classes that derive from `AcousticModel`."""
    classes = [n for tree in TREES.values() for n in ast.walk(tree) if isinstance(n, ast.ClassDef)]
    found = {"AcousticModel"}
    while more := {c.name for c in classes if found & {*map(ast.unparse, c.bases)}} - found:
        found |= more
    return found - {"AcousticModel"}


def checks_of_kind(tree, kinds, asking_functions=()):
    """Yield the code that tells models apart: by class, by a string, or through such a function."""
    a_model = re.compile(r"(^|[._])(model|gaussians)$")

    def is_label_of_a_model(node):
        is_attribute = isinstance(node, ast.Attribute) and node.attr not in ("name", "sample_rate")
        return is_attribute and a_model.search(ast.unparse(node.value))

    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, wanted]):
                asks = kinds & set(re.findall(r"\w+", ast.unparse(wanted)))
            case ast.Call(func=ast.Name("type" | "hasattr" | "getattr"), args=[first, *_]):
                asks = a_model.search(ast.unparse(first))
            case ast.Call(func=ast.Name(name)):
                asks = name in asking_functions
            case ast.MatchClass(cls=wanted):
                asks = ast.unparse(wanted) in kinds
            case ast.Compare(left=left, comparators=[right]):
                asks = is_label_of_a_model(left) and re.match(r"\(?['\"]", ast.unparse(right))
            case ast.Subscript(value=ast.Name(table), slice=key):
                asks = table.isupper() and is_label_of_a_model(key)
            case _:
                asks = False
        if asks:
            yield ast.unparse(node)


def asking_above_acoustic(trees):
    kinds, below = model_classes(), [name for name in trees if name.startswith("acoustic.")]
    asking_functions = {
        node.name
        for name in below
        for node in trees[name].body
        if isinstance(node, ast.FunctionDef)
        and any("AcousticModel" in ast.unparse(argument) for argument in node.args.args)
        and any(checks_of_kind(node, kinds))
    }
    above = (trees[name] for name in trees.keys() - below)
    return [code for tree in above for code in checks_of_kind(tree, kinds, asking_functions)]


def test_only_acoustic_asks_what_kind_a_model_is():
    assert asking_above_acoustic(TREES) == []


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(model, NeuralModel | VqModel)",
        "_ADAPTERS[model.adaptable]",
        "self._model.kind == 'vq'",
        "hasattr(engine.model, 'network')",
        "parts_of(model)",
    ],
)
def test_each_way_of_asking_is_caught(code):
    helper = "def parts_of(model: AcousticModel): return isinstance(model, NeuralModel)"
    trees = {"acoustic.parts": ast.parse(helper), "adaptation.asking": ast.parse(code)}
    assert asking_above_acoustic(trees) == [code]


def test_building_a_graph_needs_units_and_no_model():
    for module in ("graph.stages", "graph.lexicon_fst", "graph.context_fst", "graph.hmm_fst"):
        assert "acoustic.model" not in set(imports(module))


def test_the_server_and_the_commands_that_listen_go_through_the_public_classes():
    clients = [
        name for name in TREES if name.startswith(("server.", "cli.decoding", "cli.serving"))
    ]
    used = {
        module for name in clients for module in imports(name) if module.startswith("decoding.")
    }
    assert used == {"decoding.options"}
