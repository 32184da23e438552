"""A new basis, by the recipe in docs/architecture.md: Gaussian bumps along the first variable."""

from dataclasses import dataclass

import numpy as np

from kmjax._model.bases import Basis
from kmjax._model.terms import BasisTerm, Named


@dataclass(frozen=True)
class Bumps(Basis):
    centres: tuple[float, ...]

    def terms(self, dimension):
        return tuple(BasisTerm((0,) * dimension, (Named(f"bump at {each:g}"),)) for each in self.centres)

    def values(self, points):
        return points.__array_namespace__().exp(-((points[..., :1] - np.array(self.centres)) ** 2) / 2)
