"""A basis as a fit sees it: with the frame's coordinates, and mixed so that the solve is well conditioned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._model.bases.base import Basis
from kmjax._model.bases.polynomial import PolynomialBasis
from kmjax._model.coordinates import Frame
from kmjax._model.monomials import Powers
from kmjax._model.terms import BasisTerm


@dataclass(frozen=True, eq=False)
class Conditioned(Basis):
    """Nearly orthonormal combinations of the `kept` functions of a basis, at the points shift + linear z."""

    basis: Basis
    kept: np.ndarray
    mixing: np.ndarray
    linear: np.ndarray
    shift: np.ndarray

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        """The kept terms of the original basis. `mixing` turns the fitted coefficients into theirs."""
        listed = self.basis.terms(len(self.shift))
        return tuple(listed[index] for index in self.kept)

    @property
    def reported(self) -> Basis:
        return self.basis

    def reported_powers(self, powers: Powers, axes: Sequence[int], arguments: int) -> Powers:
        return powers

    def size(self, dimension: int) -> int:
        return len(self.kept)

    def values(self, points: Any) -> Any:
        return self.basis.values(self.shift + points @ self.linear.T)[..., self.kept] @ self.mixing

    @property
    def mixed_roughness(self) -> np.ndarray:
        return self.basis.roughness(len(self.shift))[:, self.kept] @ self.mixing

    @property
    def highest_degree(self) -> int:
        return self.basis.highest_degree

    @property
    def adapts(self) -> bool:
        return self.basis.adapts

    def from_frame(self, frame: Frame) -> np.ndarray:
        return self.mixing

    @property
    def shape(self) -> Basis:
        return _Shape(len(self.kept), self.highest_degree)


def in_frame(basis: Basis, frame: Frame) -> Basis:
    """The basis as functions of the frame's coordinates z.

    A polynomial basis is returned unchanged, since the monomials of z span the same functions as those of x.
    """
    if isinstance(basis, PolynomialBasis):
        return basis
    size = basis.size(len(frame.centre))
    return Conditioned(basis, np.arange(size), np.eye(size), frame.colour, frame.centre)


@dataclass(frozen=True)
class _Shape(Basis):
    count: int
    degree: int

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return (BasisTerm((0,) * dimension),) * self.count

    def values(self, points: Any) -> Any:
        raise TypeError("compiled code knows a basis by its expansion alone")

    @property
    def highest_degree(self) -> int:
        return self.degree
