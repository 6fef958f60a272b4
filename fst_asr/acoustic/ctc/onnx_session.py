"""An ONNX file, opened when it is first needed. Its failures are one-line errors."""

import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.errors import FstAsrError, import_extra

_TYPES = {"float": "float32", "double": "float64"}
# In protobuf: the key `location` of a tensor's external data, and the length of its value.
_LOCATION = re.compile(rb"\x0a\x08location\x12([\x01-\x7f])")


class Session:
    def __init__(self, path: Path) -> None:
        self.path = path

    @functools.cached_property
    def metadata(self) -> dict[str, str]:
        return dict(self._runtime.get_modelmeta().custom_metadata_map)

    @functools.cached_property
    def shapes(self) -> dict[str, list[int | None]]:
        """Of the inputs, in their order. A size that may vary is None."""
        return {
            given.name: [size if isinstance(size, int) else None for size in given.shape]
            for given in self._runtime.get_inputs()
        }

    def number(self, key: str, low: int = 1, high: int = 100_000) -> int:
        """Of the metadata."""
        try:
            if low <= (value := int(self.metadata[key])) <= high:
                return value
        except (KeyError, ValueError):
            pass
        raise FstAsrError(f"its metadata must give {key}, from {low} to {high}", self.path)

    def run(self, values: Mapping[str, Any], output: str | None = None) -> list[np.ndarray]:
        """Values that the network does not take are left out, and the rest get its types."""
        feed = {}
        for given in self._runtime.get_inputs():
            if given.name not in values:
                raise FstAsrError(
                    f"has the input {given.name!r}, for which there is no value", self.path
                )
            kind = given.type.removeprefix("tensor(").removesuffix(")")
            value = np.asarray(values[given.name], _TYPES.get(kind, kind), order="C")
            feed[given.name] = value if value.ndim else value.reshape([1] * len(given.shape))
        try:
            return list(self._runtime.run([output] if output else None, feed))
        except Exception as error:  # onnxruntime's errors share no base class
            raise FstAsrError(f"failed to run: {one_line(error)}", self.path) from None

    @functools.cached_property
    def _runtime(self) -> Any:
        runtime = import_extra("onnxruntime", "onnx")
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # --jobs gives the threads
        try:
            # onnxruntime would memory-map external weights, and overwriting them would then
            # kill the process with SIGBUS. So it is given copies.
            can_copy = hasattr(options, "add_external_initializers_from_files_in_memory")  # 1.24
            if can_copy and (weights := _external_weights(self.path)):
                contents = list(weights.values())
                options.add_external_initializers_from_files_in_memory(
                    list(weights), contents, [len(content) for content in contents]
                )
            return runtime.InferenceSession(str(self.path), options, ["CPUExecutionProvider"])
        except Exception as error:
            message = f"is not a usable ONNX network: {one_line(error)}"
            raise FstAsrError(message, self.path) from None


def _external_weights(network: Path) -> dict[str, bytes]:
    """Read the files beside a network that hold its weights, by the names that it calls them."""
    graph, weights = network.read_bytes(), {}
    for found in _LOCATION.finditer(graph):
        name = graph[found.end() : found.end() + found[1][0]].decode(errors="replace")
        is_inside = not (Path(name).is_absolute() or ".." in Path(name).parts)
        if name not in weights and is_inside and os.path.isfile(network.parent / name):
            weights[name] = (network.parent / name).read_bytes()
    return weights


def one_line(error: Exception) -> str:
    """Return a library's error as one line of moderate length."""
    return " ".join(str(error).split())[:300]
