"""What the solver's stages share: the shapes that they are compiled for, and the data that steer them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmjax._moments.equations.base import Equations

if TYPE_CHECKING:
    from jaxtyping import Bool, Float


@dataclass(frozen=True)
class Problem:
    """All that compiled code depends on, beside the shapes of its arguments."""

    equations: Equations
    dense: bool  # whether the weighting uses the covariance between rows
    solver: Any = None  # an Optax optimiser; None is Levenberg–Marquardt
    # Not compared, so that a differentiable fit uses the compiled stages of an ordinary one.
    differentiable: bool = field(default=False, compare=False)


class Subspace(NamedTuple):
    """What a solve may do with one part of θ. It is data, so that a nested model compiles nothing."""

    present: Bool[Any, " part"]  # the other parameters are set to zero
    directions: Float[Any, "part part"]  # the columns along which it moves; those not in use are zero

    @classmethod
    def along_axes(cls, present: np.ndarray, moving: np.ndarray | bool = True) -> Subspace:
        return cls(present, np.diag(present & moving).astype(float))
