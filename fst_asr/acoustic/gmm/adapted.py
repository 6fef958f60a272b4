"""How an adapted model differs from its base."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel
from fst_asr.io.storage import require, within

_MAX_PARAMETER = 1e9  # a stored value of greater magnitude is taken for damage


class Adaptation(NamedTuple):
    """The mean shifts and the feature transform that adapt a model's Gaussians to a speaker."""

    narrow: bool  # it concerns the model's narrow-band form, and not the wide one
    shifts: list[np.ndarray]  # per stream, of each mean
    transform: np.ndarray | None  # of the features, in place of the base's
    supervised: bool = True  # or learnt from the recogniser's own results

    @property
    def is_empty(self) -> bool:
        """Whether it changes nothing: it has no transform, and every shift is zero."""
        return self.transform is None and not any(shifts.any() for shifts in self.shifts)

    def applied_to(self, base: ModelWithGaussians) -> AcousticModel:
        """Return the adapted model. Of its wide-band and narrow-band Gaussians, one set changes."""
        wide = base.gaussians
        target = wide.narrowband if self.narrow else wide
        assert target is not None
        adapted = self.applied_to_form(target)
        model = wide.variant(wide.streams, wide.transform) if self.narrow else adapted
        vars(model)["narrowband"] = adapted if self.narrow else wide.narrowband
        return base.with_gaussians(model, not self.is_empty)

    def applied_to_form(self, form: GaussianModel) -> GaussianModel:
        """Return a copy of one band's Gaussians with the shifts and the transform applied.

        With a transform, the shifts apply to the speaker-normalised Gaussians.
        """
        form = form if self.transform is None else form.normalised
        pairs = zip(form.streams, self.shifts, strict=True)
        streams = [s._replace(means=s.means + shifts.reshape(s.means.shape)) for s, shifts in pairs]
        model = form.variant(streams, form.transform if self.transform is None else self.transform)
        model.is_enrolled = form.is_enrolled or (self.supervised and not self.is_empty)
        return model

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the named arrays to store. A shift that several means share is stored once."""
        arrays: dict[str, np.ndarray] = (
            {} if self.transform is None else {"transform": self.transform.astype(np.float32)}
        )
        if not self.supervised:
            arrays["unsupervised"] = np.ones(1, np.int32)
        for n, shifts in enumerate(self.shifts):
            distinct, indices = np.unique(
                shifts.reshape(-1, shifts.shape[-1]), axis=0, return_inverse=True
            )
            arrays |= {
                f"shifts{n}": distinct.astype(np.float32),
                f"places{n}": indices.astype(np.int32).ravel(),
            }
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], narrow: bool) -> "Adaptation":
        """Rebuild an adaptation from the arrays that `to_arrays` gave."""
        require(
            all(within(array, -_MAX_PARAMETER, _MAX_PARAMETER) for array in arrays.values()),
            "a parameter is not a number",
        )
        count = sum(name.startswith("shifts") for name in arrays)
        return cls(
            narrow,
            [arrays[f"shifts{n}"][arrays[f"places{n}"]] for n in range(count)],
            arrays.get("transform"),
            "unsupervised" not in arrays,
        )
