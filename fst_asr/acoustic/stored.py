"""The file of a trained or an adapted model. Version 2 added the neural kind."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from fst_asr.acoustic.gmm.adapted import Adaptation
from fst_asr.acoustic.gmm.gaussian_model import ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.neural.network import NeuralNetwork
from fst_asr.acoustic.neural.neural_model import NeuralModel
from fst_asr.acoustic.trained import GmmModel, Layout, TrainedModel
from fst_asr.acoustic.trajectory import TrajectoryModel
from fst_asr.acoustic.vq import VqModel
from fst_asr.errors import FstAsrError
from fst_asr.io import storage

FORMAT_VERSION = 2
_KIND = "model"
_ADAPTED, _NEURAL = "adapted", "neural"
_KINDS: dict[str, type[TrainedModel]] = {
    kind.kind: kind for kind in (GmmModel, VqModel, TrajectoryModel)
}
_GAUSSIANS = "gaussians."  # before the names of their arrays, in a neural model that holds them

Opener = Callable[[str | Path], AcousticModel]


def save_model(model: TrainedModel, path: Path, **notes: Any) -> None:
    facts = {"kind": model.kind, "layout": model.layout.to_facts(), "notes": notes}
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, model.arrays)


def save_neural_model(model: NeuralModel, path: Path) -> None:
    """Gaussians that were trained here go into the file, and a Sphinx model is referred to."""
    gaussians, arrays = model.gaussians, model.network.to_arrays()
    facts: dict[str, Any] = {"kind": _NEURAL}
    if model.calibration is not DEFAULT_CALIBRATION:
        facts["calibration"] = model.calibration.to_facts()
    if isinstance(gaussians, GmmModel):
        facts["layout"] = gaussians.layout.to_facts()
        arrays |= {_GAUSSIANS + name: array for name, array in gaussians.arrays.items()}
    else:
        facts |= {"base": gaussians.name, "fingerprint": gaussians.units.fingerprint}
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, arrays)


def save_adaptation(adaptation: Adaptation, base: AcousticModel, path: Path) -> None:
    """Only what differs from the base model, which must stay where it is or move beside this file."""
    facts = {
        "kind": _ADAPTED,
        "base": base.name,
        "fingerprint": base.units.fingerprint,
        "narrow": adaptation.narrow,
    }
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, adaptation.to_arrays())


def read_notes(path: Path) -> dict[str, Any]:
    return dict(storage.load_container(path, _KIND, FORMAT_VERSION)[0].get("notes", {}))


def read_model(path: Path, load_model: Opener) -> AcousticModel:
    """`load_model` opens the model that this one is built on, if there is one."""
    facts, arrays = storage.load_container(path, _KIND, FORMAT_VERSION)
    with storage.reporting_damage(path, _KIND):
        base = None if "layout" in facts else _base(path, facts, load_model)
        model: AcousticModel
        if base and facts["kind"] == _ADAPTED:
            model = Adaptation.from_arrays(arrays, facts["narrow"]).applied_to(base)
        elif facts["kind"] == _NEURAL:
            gaussians = base.gaussians if base else _own_gaussians(path, facts, arrays)
            model = NeuralModel(
                NeuralNetwork.from_arrays(arrays, gaussians.units.pdf_count), gaussians
            )
        else:
            model = _KINDS[facts["kind"]](Layout.from_facts(facts["layout"]), arrays)
        if "calibration" in facts:
            model.calibration = Calibration.from_facts(facts["calibration"])
        model.name, model.files = str(path), [path, *(base.files if base else ())]
        return model


def _own_gaussians(
    path: Path, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> GmmModel:
    own = {
        name.removeprefix(_GAUSSIANS): array
        for name, array in arrays.items()
        if name.startswith(_GAUSSIANS)
    }
    return GmmModel(Layout.from_facts(facts["layout"]), own, str(path))


def _base(path: Path, facts: Mapping[str, Any], load_model: Opener) -> ModelWithGaussians:
    beside = path.with_name(Path(facts["base"]).name)
    moved = beside != path and beside.exists() and not Path(facts["base"]).exists()
    try:
        base = load_model(beside if moved else facts["base"])
    except FstAsrError as error:
        raise FstAsrError(
            f"needs the model that it adapts, in its place or beside it: {error}", path
        ) from None
    if not isinstance(base, ModelWithGaussians) or base.units.fingerprint != facts["fingerprint"]:
        raise FstAsrError(f"adapts {base.name} as it was then; adapt it again", path)
    return base
