"""An nnet3 network as a list of nodes, and its forward pass as the frames arrive."""

import graphlib
import itertools
import operator
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.kaldi.components import MAKERS, Component, Function
from fst_asr.acoustic.kaldi.objects import Reader, finite
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import require

FEATURES, IVECTOR, OUTPUT = "input", "ivector", "output"
MAX_CONTEXT_FRAMES = 500
_MAX_CONFIG_BYTES, _MAX_SIZE = 1 << 20, 100_000


_Tree = str | list["_Tree"]


class Term(NamedTuple):
    node: str
    offset: int = 0
    scale: float = 1.0


# Sums that stand side by side: Append(Sum(Scale(Offset(node)))), as Kaldi writes them.
Descriptor = list[list[Term]]


class Node(NamedTuple):
    descriptor: Descriptor
    functions: tuple[Function, ...]  # applied in turn


class Nnet(NamedTuple):
    nodes: dict[str, Node]  # those that the output needs, in an order in which they can be computed
    sizes: dict[str, int]  # of the inputs
    log_priors: np.ndarray | float


def read_nnet(reader: Reader, path: Path) -> Nnet:
    if reader.token() != "<Nnet3>":
        raise FstAsrError("is not an nnet3 network, and only those are read", path)
    lines = reader.until(b"\n\n", _MAX_CONFIG_BYTES).strip().split("\n")
    reader.expect("<NumComponents>")
    components = {}
    for _ in range(reader.count()):
        reader.expect("<ComponentName>")
        name, kind = reader.token(), reader.token().strip("<>")
        if kind not in MAKERS:
            require(re.fullmatch(r"\w+Component", kind), "a component is missing")
            raise FstAsrError(
                f"{name} is a {kind}, and only TDNN and TDNN-F networks are read", path
            )
        components[name] = MAKERS[kind](reader.fields(f"</{kind}>"))
    reader.expect("</Nnet3>", "<LeftContext>")
    reader.fields("<Priors>")
    priors = finite(reader.floats())
    nodes, sizes = _nodes(lines, components, path)
    return Nnet(nodes, sizes, np.log(priors.clip(1e-20)) if len(priors) else 0.0)


def _nodes(
    lines: Sequence[str], components: dict[str, Component], path: Path
) -> tuple[dict[str, Node], dict[str, int]]:
    nodes, sizes = {}, {}
    for line in lines:
        kind, _, rest = line.partition(" ")
        given = dict(re.findall(r"([\w-]+)=(.*?)(?=\s+[\w-]+=|\s*$)", rest))
        if kind == "input-node":
            sizes[given["name"]] = int(given["dim"])
        elif kind == "dim-range-node":
            first = int(given["dim-offset"])
            columns = np.s_[:, first : first + int(given["dim"])]
            nodes[given["name"]] = Node(
                [[Term(given["input-node"])]], (operator.itemgetter(columns),)
            )
        else:
            function, offsets = (
                components[given["component"]] if "component" in given else Component(None)
            )
            own = _descriptor(iter(re.findall(r"[^\s(),]+|[()]", given["input"])), path)
            nodes[given["name"]] = Node(
                [s for offset in offsets for s in _moved(own, offset, 1)],
                (function,) if function else (),
            )
    require(all(0 < size <= _MAX_SIZE for size in sizes.values()), "an input has no size")
    needs, waiting = {}, [OUTPUT]
    while waiting:
        if (name := waiting.pop()) not in needs and name not in (FEATURES, IVECTOR):
            needs[name] = sorted({term.node for terms in nodes[name].descriptor for term in terms})
            waiting += needs[name]
    order = graphlib.TopologicalSorter(needs).static_order()
    uses = Counter(itertools.chain(*needs.values()))
    fused: dict[str, Node] = {}  # a node that only passes to the next becomes part of it
    for name in filter(needs.__contains__, order):
        descriptor, functions = nodes[name]
        source = descriptor[0][0].node
        if descriptor == [[Term(source)]] and uses[source] == 1 and source in fused:
            descriptor, before = fused.pop(source)
            functions = before + functions
        fused[name] = Node(descriptor, functions)
    return fused, sizes


def _descriptor(tokens: Iterator[str], path: Path) -> Descriptor:
    def parsed(tree: _Tree) -> Descriptor:
        if isinstance(tree, str):
            return [[Term(tree)]]
        match tree:
            case ["Append", *parts]:
                return [terms for part in parts for terms in parsed(part)]
            case ["Sum", *parts]:
                return [
                    [t for own in sums for t in own]
                    for sums in zip(*map(parsed, parts), strict=True)
                ]
            case ["Offset", part, str(offset), *_]:
                return _moved(parsed(part), int(offset), 1)
            case ["Scale", str(scale), part]:
                return _moved(parsed(part), 0, float(scale))
            case ["ReplaceIndex" | "Round", part, *_] if [
                t.node for s in parsed(part) for t in s
            ] == [IVECTOR]:
                return parsed(part)
        raise FstAsrError(
            f"has the descriptor {tree[0]}, and only TDNN and TDNN-F networks are read", path
        )

    stack: list[list[_Tree]] = [[]]
    for token in tokens:
        if token == "(":
            stack.append([stack[-1].pop()])
        else:
            item = stack.pop() if token == ")" else token
            stack[-1].append(item)
    return parsed(stack[0][0])


def _moved(descriptor: Descriptor, offset: int, scale: float) -> Descriptor:
    return [[Term(t.node, t.offset + offset, t.scale * scale) for t in own] for own in descriptor]


_Sources = list[list[tuple[str, slice, float]]]  # a descriptor, with the rows that it takes


class Schedule(NamedTuple):
    """For the outputs at every `step`th frame, which frames of each node are needed."""

    step: int
    strides: dict[str, int]  # all of them, or every `step`th
    spans: dict[str, tuple[int, int]]  # the first and the last, for the output at frame 0
    plans: dict[tuple[int, bool], dict[str, _Sources]]  # by outputs, and whether any came before

    @classmethod
    def of(cls, nnet: Nnet, step: int) -> "Schedule":
        strides, spans = {OUTPUT: step, FEATURES: 1, IVECTOR: 1}, {OUTPUT: (0, 0)}
        for name, node in reversed(nnet.nodes.items()):
            for source, offset, _ in itertools.chain(*node.descriptor):
                first, last = spans[name][0] + offset, spans[name][1] + offset
                known = spans.get(source, (first, last))
                spans[source] = min(known[0], first), max(known[1], last)
                in_phase = (known[0] - first) % step == 0
                strides[source] = min(strides.get(source, step), strides[name] if in_phase else 1)
        require(max(map(abs, spans[FEATURES])) <= MAX_CONTEXT_FRAMES, "its context is too long")
        return cls(step, strides, spans, {})


class Nnet3Pass:
    """Every node keeps the frames that later outputs need, so none is computed twice."""

    def __init__(self, nnet: Nnet, schedule: Schedule) -> None:
        self._nnet, self._schedule, self._done = nnet, schedule, 0
        self._kept: dict[str, np.ndarray] = {}

    def wanted(self, name: str, count: int) -> np.ndarray:
        """The frames of an input that `advance` must be given for so many more outputs."""
        (first, last), step = self._schedule.spans[name], self._schedule.step
        first += len(self._kept.get(name, ()))
        return step * self._done + np.arange(first, last + step * (count - 1) + 1)

    def advance(self, inputs: dict[str, np.ndarray], count: int) -> np.ndarray:
        """A node's row 0 is always the first frame that the next output needs."""
        (step, strides, _, plans), key = self._schedule, (count, self._done > 0)
        if key not in plans:
            plans[key] = {name: self._sources(name, count) for name in self._nnet.nodes}
        rows = {name: self._joined(name, new) for name, new in inputs.items()}
        for name, sources in plans[key].items():
            sums = [_sum(rows, terms) for terms in sources]
            x = sums[0] if len(sums) == 1 else np.concatenate(sums, axis=1)
            for function in self._nnet.nodes[name].functions:
                x = function(x)
            rows[name] = self._joined(name, x)
        unneeded = ((name, own[step * count // strides[name] :]) for name, own in rows.items())
        self._kept, self._done = {n: own for n, own in unneeded if len(own)}, self._done + count
        return rows[OUTPUT] - self._nnet.log_priors

    def _sources(self, name: str, count: int) -> _Sources:
        step, strides, spans, _ = self._schedule
        first = spans[name][0] + strides[name] * len(self._kept.get(name, ()))
        last = spans[name][1] + step * (count - 1)

        def part(source: str, offset: int) -> slice:
            shift, own = offset - spans[source][0], strides[source]
            return slice((first + shift) // own, (last + shift) // own + 1, strides[name] // own)

        descriptor = self._nnet.nodes[name].descriptor
        return [[(t.node, part(t.node, t.offset), t.scale) for t in own] for own in descriptor]

    def _joined(self, name: str, new: np.ndarray) -> np.ndarray:
        return np.concatenate([self._kept[name], new]) if name in self._kept else new


def _sum(rows: dict[str, np.ndarray], terms: list[tuple[str, slice, float]]) -> np.ndarray:
    source, part, scale = terms[0]
    first = rows[source][part] if scale == 1 else rows[source][part] * scale
    return first + _sum(rows, terms[1:]) if len(terms) > 1 else first
