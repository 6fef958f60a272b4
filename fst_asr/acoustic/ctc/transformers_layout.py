"""The files of a CTC model as the `transformers` library saves it."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from fst_asr.errors import FstAsrError, shorten
from fst_asr.io.textfile import read_json_object

CONFIG = "config.json"
WEIGHTS = "model.safetensors", "model.safetensors.index.json"  # in one file, or in several
# A model needs one file of each group, and the first is preferred.
_GROUPS = {
    "settings of its front end": ("preprocessor_config.json", "processor_config.json"),
    "list of tokens": ("vocab.json", "tokenizer.json"),
    "weights in the safetensors format, and pickled ones are never loaded": WEIGHTS,
}
_OPTIONAL = "added_tokens.json", "tokenizer_config.json"


def check_is_ctc(config: Mapping[str, Any], where: str | Path) -> None:
    """Refuse a configuration unless its network ends in a CTC layer."""
    listed = config.get("architectures")
    if not (isinstance(listed, list) and listed):
        raise FstAsrError(f"is not a CTC model: it has no {CONFIG} with an architecture", where)
    if not any(str(name).endswith("ForCTC") for name in listed):
        message = f"is not a CTC model: its architecture is {shorten(str(listed[0]))}"
        raise FstAsrError(f"{message}, not one like 'Wav2Vec2ForCTC'", where)


def needed_files(offered: Collection[str], where: str | Path) -> list[str]:
    """Pick the files that are read besides the configuration, or say which is lacking.

    The optional ones come first and the weights last, so that a model that is downloaded in this
    order is never complete before the end.
    """
    needed = [name for name in _OPTIONAL if name in offered]
    for what, names in _GROUPS.items():
        if not (found := [name for name in names if name in offered]):
            raise FstAsrError(f"has no {names[0]}: it lacks the {what}", where)
        needed.append(found[0])
    return needed


def weight_files(weights: Path) -> list[Path]:
    """Return the files that an index of weights lists, or else the one file of weights itself."""
    if weights.suffix != ".json":
        return [weights]
    shards = read_json_object(weights).get("weight_map")
    names = sorted(set(map(str, shards.values()))) if isinstance(shards, dict) else []
    if not names or any(Path(n).name != n or not n.endswith(".safetensors") for n in names):
        raise FstAsrError("its weight_map must name .safetensors files in its own folder", weights)
    return [weights.with_name(name) for name in names]


def is_complete(folder: Path) -> bool:
    """Tell whether a folder has all the files that a model needs besides its configuration."""
    present = [file.name for file in folder.iterdir() if os.path.isfile(file)]
    try:
        weights = weight_files(folder / needed_files(present, folder)[-1])
    except FstAsrError:
        return False
    return all(file.name in present for file in weights)
