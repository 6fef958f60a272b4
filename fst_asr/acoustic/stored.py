"""Reading and writing the file of a trained or an adapted model.

Format version 2 added networks, and version 3 added heads on the pretrained encoder, models that
are only calibrated anew, today's form of a calibration, and trajectories' weights by duration.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from fst_asr.acoustic.gmm.adapted import Adaptation
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.hub.pinned import WHISPER_WEIGHTS
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.acoustic.neural.network import NeuralNetwork
from fst_asr.acoustic.neural.network_input import MEL_STEP
from fst_asr.acoustic.neural.neural_model import NeuralModel
from fst_asr.acoustic.trained import GmmModel, Layout, TrainedModel
from fst_asr.acoustic.trajectory import TrajectoryModel
from fst_asr.acoustic.vq import VqModel
from fst_asr.errors import FstAsrError
from fst_asr.io import storage

FORMAT_VERSION = 3
_KIND = "model"
_ADAPTED, _CALIBRATED, _NEURAL, _HEAD = "adapted", "calibrated", "neural", "head"
_KINDS: dict[str, type[TrainedModel]] = {
    kind.kind: kind for kind in (GmmModel, VqModel, TrajectoryModel)
}
_GAUSSIANS = "gaussians."  # the prefix of the Gaussians' arrays in a neural model's file

Opener = Callable[[str | Path], AcousticModel]


def save_model(model: TrainedModel, path: Path, **notes: Any) -> None:
    """Write a trained model to a file, with any notes for `read_notes` to return."""
    facts = {"kind": model.kind, "layout": model.layout.to_facts(), "notes": notes}
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, model.arrays)


def save_neural_model(
    network: NeuralNetwork,
    gaussians: GaussianModel,
    calibration: Calibration,
    path: Path,
    blocks: tuple[int, ...] = (),
) -> None:
    """Write a network to a file. With `blocks`, it is a head on those of the pretrained encoder.

    Gaussians that fst-asr trained go into the file, and a Sphinx model is only referred to.
    """
    arrays = network.to_arrays()
    facts: dict[str, Any] = {"kind": _NEURAL}
    if calibration is not DEFAULT_CALIBRATION:
        facts["calibration"] = calibration.to_facts()
    if isinstance(gaussians, GmmModel):
        facts["layout"] = gaussians.layout.to_facts()
        arrays |= {_GAUSSIANS + name: array for name, array in gaussians.arrays.items()}
    else:
        facts |= {"base": gaussians.name, "fingerprint": gaussians.units.fingerprint}
    if blocks:
        facts |= {
            "kind": _HEAD,
            "base": DEFAULT_MODEL,
            "encoder": WHISPER_WEIGHTS.sha256,
            "blocks": blocks,
        }
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, arrays)


def save_adaptation(adaptation: Adaptation, base: AcousticModel, path: Path) -> None:
    """Write an adapted model as only what differs from its base model.

    The base must stay where it is, or move beside this file.
    """
    facts = {
        "kind": _ADAPTED,
        "base": base.name,
        "fingerprint": base.units.fingerprint,
        "narrow": adaptation.narrow,
    }
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, adaptation.to_arrays())


def save_calibration(calibration: Calibration, base: AcousticModel, path: Path) -> None:
    """Write a model's file that holds only a calibration, and refers to a base model of any kind."""
    facts = {
        "kind": _CALIBRATED,
        "base": base.name,
        "fingerprint": base.units.fingerprint,
        "calibration": calibration.to_facts(),
    }
    storage.save_container(path, _KIND, FORMAT_VERSION, facts, {})


def read_notes(path: Path) -> dict[str, Any]:
    """Return the notes that were saved with a model."""
    return dict(storage.load_container(path, _KIND, FORMAT_VERSION)[0].get("notes", {}))


def read_model(path: Path, load_model: Opener) -> AcousticModel:
    """Read a stored model of any kind. `load_model` opens its base model, if it has one."""
    facts, arrays = storage.load_container(path, _KIND, FORMAT_VERSION)
    with storage.reporting_damage(path, _KIND):
        base = None if "layout" in facts else _load_base(path, facts, load_model)
        model: AcousticModel
        if facts["kind"] == _HEAD:
            from fst_asr.acoustic.large.stored_head import large_model_of

            model = large_model_of(facts, arrays, base)
        elif base and facts["kind"] == _CALIBRATED:
            model = base.with_calibration(Calibration.from_facts(facts["calibration"]))
        elif facts["kind"] == _ADAPTED:
            model = Adaptation.from_arrays(arrays, facts["narrow"]).applied_to(_adaptable(base))
        elif facts["kind"] == _NEURAL:
            gaussians = (
                _adaptable(base).gaussians if base else _embedded_gaussians(path, facts, arrays)
            )
            model = NeuralModel(
                NeuralNetwork.from_arrays(arrays, MEL_STEP, gaussians.units.pdf_count), gaussians
            )
        else:
            model = _KINDS[facts["kind"]](Layout.from_facts(facts["layout"]), arrays)
        if "calibration" in facts:
            model.calibration = _calibration(facts["calibration"], load_model)
        model.name, model.files = str(path), [path, *(base.files if base else ())]
        return model


def _calibration(facts: Mapping[str, Any], load_model: Opener) -> Calibration:
    """Return a stored calibration.

    One of the earlier form weighs measurements that are no longer made. Only networks that were
    tuned from the English one have it, so they get that one's, and keep their own for spotting.
    """
    if "sentence" in facts:
        facts = load_model(DEFAULT_MODEL).calibration.to_facts() | {"spotted": facts["spotted"]}
    return Calibration.from_facts(facts)


def _adaptable(base: AcousticModel | None) -> ModelWithGaussians:
    """Return a stored model's base, which must have Gaussians."""
    if not isinstance(base, ModelWithGaussians):
        raise ValueError("its base has no Gaussians")
    return base


def _embedded_gaussians(
    path: Path, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> GmmModel:
    """Return the Gaussian mixture model that is stored inside a neural model's file."""
    gaussian_arrays = {
        name.removeprefix(_GAUSSIANS): array
        for name, array in arrays.items()
        if name.startswith(_GAUSSIANS)
    }
    return GmmModel(Layout.from_facts(facts["layout"]), gaussian_arrays, str(path))


def _load_base(path: Path, facts: Mapping[str, Any], load_model: Opener) -> AcousticModel:
    """Open the base of a stored model, and check that its units have not changed.

    It is looked for where it was when the file was written, and else beside the file.
    """
    beside = path.with_name(Path(facts["base"]).name)
    moved = beside != path and beside.exists() and not Path(facts["base"]).exists()
    try:
        base = load_model(beside if moved else facts["base"])
    except FstAsrError as error:
        raise FstAsrError(
            f"needs the model that it adapts, in its place or beside it: {error}", path
        ) from None
    if base.units.fingerprint != facts["fingerprint"]:
        raise FstAsrError(f"adapts {base.name} as it was then; adapt it again", path)
    return base
