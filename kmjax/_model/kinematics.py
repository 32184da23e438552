"""The equations x' = v of a second-order process, written in the basis of its drift."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kmjax._model.bases import Basis
from kmjax._model.bases.products import velocities
from kmjax._model.model import Model

_EXACT = 1e-9  # the relative misfit below which a basis holds a velocity


def with_kinematics(model: Model, sample: Sequence[np.ndarray]) -> tuple[Model, dict[int, float]]:
    """The model with the velocities in its drift, and the coefficients of x' = v by their place in θ.

    `sample` holds stretches of points: positions, velocities and any inputs. A model of first order stays as
    it is.
    """
    if not model.positions:
        return model, {}
    assert model.drift
    if (found := velocities_in(model.drift, model, sample)) is None:
        drift = model.drift.plus_linear(velocities(model.positions, model.arguments))
        model, found = replace(model, drift=drift), velocities_in(drift, model, sample)
        assert found is not None
    return model, dict(enumerate(found.ravel().tolist()))


def velocities_in(basis: Basis, model: Model, sample: Sequence[np.ndarray]) -> np.ndarray | None:
    """The coefficients (N, terms) with which a basis makes each velocity, or None if it lacks one."""
    n, terms = model.positions, basis.terms(model.arguments)
    wanted = velocities(n, model.arguments).listed
    if all(term in terms for term in wanted):
        return np.eye(len(terms))[[terms.index(term) for term in wanted]]
    points = np.concatenate(sample)
    points = points[np.isfinite(points).all(axis=1)][:: 1 + len(points) // 4096]
    points = np.random.default_rng(0).permuted(points, axis=0)  # this reaches the corners too
    values, speeds = basis.values(points), points[:, n : 2 * n]
    if not np.isfinite(values).all():
        return None
    found, size = np.linalg.lstsq(values, speeds)[0], np.linalg.norm(speeds)
    found[abs(found) * np.linalg.norm(values, axis=0)[:, None] < _EXACT * size] = 0
    return found.T if np.linalg.norm(values @ found - speeds) < _EXACT**0.5 * size else None
