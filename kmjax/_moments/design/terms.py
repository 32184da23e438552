"""The terms of a basis at the design points, and which of them the data can determine."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from kmjax._errors import InputError, shown
from kmjax._model.bases import Basis
from kmjax._model.bases.refusals import FAINT, INDEPENDENT, check_finite, dependent
from kmjax._model.monomials import default_names
from kmjax._model.terms import BasisTerm, Wave
from kmjax._moments.observation.direct import Observation

_STRAY = 0.1  # how far a function may leave its range before a point counts less, in standard deviations


class Terms(NamedTuple):
    """The terms of the drift or of the diffusion, without those that the observation cannot show."""

    kind: str  # "drift" or "diffusion"
    basis: Basis
    names: tuple[str, ...]  # the names of the coordinates of a point
    kept: np.ndarray  # the places of these terms in the basis
    listed: tuple[BasisTerm, ...]
    values: np.ndarray  # (points, terms)

    @classmethod
    def at(cls, points: np.ndarray, kind: str, basis: Basis, observation: Observation) -> Self:
        """The terms of a basis at `points`. A repeated name, or a value that is not finite, is refused."""
        names = (*observation.variables, *observation.inputs)
        terms, unused = basis.terms(len(names)), set(range(len(names))) - set(observation.axes)
        kept = np.flatnonzero(
            [not (any(map(t.involves, unused)) or observation.lacks(t.powers)) for t in terms]
        )
        found = cls(kind, basis, names, kept, tuple(terms[i] for i in kept), basis.values(points)[:, kept])
        # Labels that agree only under the columns' own names, as for a column "1", get other symbols later.
        labels, plain = (
            [term.name(own) for term in found.listed] for own in (names, default_names(len(names)))
        )
        if len(set(plain)) < len(plain) and (repeated := [each for each in labels if labels.count(each) > 1]):
            raise InputError(f"Two functions of a basis are named {shown(repeated[0])}. Leave one out.")
        check_finite(found.values, labels, points)
        return found

    def mixing(self, importance: np.ndarray) -> np.ndarray:
        """The matrix that makes the terms orthonormal over the points. Dependent terms are refused."""
        roughness = self.basis.roughness(len(self.names))[:, self.kept]
        rows = np.concatenate(
            [self.values * np.sqrt(importance / len(importance))[:, None], FAINT * roughness]
        )
        sizes = np.maximum(np.linalg.norm(rows, axis=0), np.finfo(float).tiny)
        _, strengths, axes = np.linalg.svd(np.linalg.qr(rows / sizes, mode="r"))
        if strengths[-1] < INDEPENDENT:
            labels = [term.name(self.names) for term in self.listed]
            raise dependent(self.kind, labels, axes[-1], len(roughness) > 0)
        return axes.T / strengths / sizes[:, None]


def importance(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A weight for each point, which is small where a function leaves its range over the `usual` points.

    Noise may carry a sample to a pole that the process never comes near. Unless such a sample counts little,
    it spoils the waves of that function everywhere.
    """
    own = values[usual]
    excess = abs(values - np.clip(values, own.min(axis=0), own.max(axis=0)))
    return 1 / (
        1 + (excess / np.where(own.std(axis=0) > 0, _STRAY * own.std(axis=0), np.inf)).max(axis=1) ** 2
    )


def at_least_as_fine(terms: Sequence[BasisTerm], others: Sequence[BasisTerm]) -> list[BasisTerm]:
    """The terms whose power or harmonic reaches that of one of the `others` along every axis."""
    limits = [_orders(each) for each in others]
    return [term for term in terms if any((_orders(term) >= limit).all() for limit in limits)]


def _orders(term: BasisTerm) -> np.ndarray:
    harmonics = {each.axis: each.harmonic for each in term.factors if isinstance(each, Wave)}
    return np.array([power + harmonics.get(axis, 0) for axis, power in enumerate(term.powers)])
