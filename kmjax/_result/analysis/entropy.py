"""The mean rate of entropy production, with all variables even under the reversal of time.

Write D = D2 / 2 and F = D1 − ∇·D. The stationary current is p D u with u = D⁻¹F − ∇ ln p, and the rate is
E[uᵀ D u]. Since the current has no sources, ln p is the function ψ that makes E[uᵀ D u] least when it
stands in for ln p. So least squares over trial functions ψ give the rate without a derivative of the density,
and give zero in equilibrium however rough the states are that the mean is taken over.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from kmjax._model.monomials import pairs
from kmjax._result import FitResult
from kmjax._result.analysis.circle import one_turn, root_of_entropy_production
from kmjax._result.analysis.local import MOST_OUTSIDE, LocalModel
from kmjax._result.analysis.squares import square_interval
from kmjax._result.analysis.states import PATHS, States, simulated_states, states_of_grid
from kmjax._result.analysis.trial_functions import TrialFunctions
from kmjax._result.analysis.walls import state_space, stationary_walls
from kmjax._result.propagation import interval
from kmjax._result.records import Band

_CHUNK = 1024  # states at a time, which bounds the memory
_RANK_CUTOFF = 1e-13
# The least rate that shows driving, as a share of E[Fᵀ D⁻¹ F], of which the rate is the remainder.
_RESOLUTION = 1e-6
_LEAST_DIFFUSION = 1  # the least D2 of a state, in standard errors. Below it, D⁻¹ could be anything.


def entropy_production(fit: FitResult, level: float, simulate: Callable[..., np.ndarray]) -> Band:
    local = LocalModel(fit, "entropy production")
    if local.dimension == 1 and local.circles[0]:
        root_of = partial(root_of_entropy_production, local, nodes=one_turn(local))
        root, error = local.propagate(root_of)
        return square_interval(float(root**2), float(2 * root * error) ** 2, np.array([[error**2]]), level)
    if local.dimension == 1:
        stationary_walls(local)  # raises unless there is a stationary state, which on a line has no current
        return interval(np.zeros(()), np.zeros(()), level)
    states = states_of_grid(local) if local.dimension == 2 else simulated_states(local, simulate)
    return entropy_over(local, states, level)


def entropy_over(local: LocalModel, states: States, level: float) -> Band:
    points, weights, paths, known_slopes = _where_diffusion_is_known(local, states)
    degree, circles = local.fit._bases[0].highest_degree, local.fit._circles
    family = TrialFunctions(points, weights, degree, circles, state_space(local))
    terms = _terms(local, points, known_slopes)
    shifts = local.fit._shifts[:, local.model.process_part]
    grams = (
        _gram(family, _Terms(*(each[some] for each in terms)), weights[some], np.nan_to_num(shifts))
        for some in _chunks(points)
    )
    gram = reduce(np.add, grams)
    psi, curvature = _least_squares(gram, family.size)
    u = terms.target - np.concatenate([family.gradients(points[some]) @ psi for some in _chunks(points)])
    velocity = np.einsum("nij,nj->ni", terms.diffusion, u)
    rates = (u * velocity).sum(axis=1)

    # A change of the model also moves the density. That changes the mean of the rates by E[δL χ], where L
    # is the generator and Lχ = mean − rates. E[Lχ] is zero, so adding it cancels most of the sampling error.
    chi = _response(family, gram, points, weights, velocity, rates)
    first, second = family.polynomial_derivatives(points, chi)
    steadied = rates + (terms.drift * first).sum(axis=1) + (terms.diffusion * second).sum(axis=(1, 2))
    i, j = np.array(pairs(local.dimension)).T
    bends = (u[:, i] * u[:, j] + second[:, i, j]) * np.where(i == j, 0.5, 1)
    moved = [
        (change.T * weights) @ basis for change, basis in ((first, terms.drift_basis), (bends, terms.basis))
    ]
    slopes = 2 * curvature[-1, :-1] + shifts @ _process_values(local, *moved)

    square, variance = max(weights @ rates, 0), slopes @ slopes
    if paths is not None:
        means = np.bincount(paths, steadied, PATHS) / np.maximum(np.bincount(paths, minlength=PATHS), 1)
        absorbed = family.size / points.size  # the share of a sum of squares that least squares fit by chance
        square = max(weights @ steadied, 0) / (1 - absorbed)
        variance += means.var(ddof=1) / PATHS + (absorbed * square) ** 2
    estimate, lower, upper = square_interval(square, variance, curvature[:-1, :-1], level)
    # What the last two degrees of ψ removed measures what further ones might. The lower limit allows for it.
    truncation = max(_least_squares(gram, family.size, family.smaller)[1][-1, -1] - curvature[-1, -1], 0)
    resolution = _RESOLUTION * np.einsum("n,ni,nij,nj", weights, terms.force, terms.diffusion, terms.force)
    return Band(estimate, np.maximum(lower - truncation - resolution, 0), upper)


class _Terms(NamedTuple):
    """The model at each state."""

    points: np.ndarray
    drift: np.ndarray
    diffusion: np.ndarray  # D, which is half of D2
    force: np.ndarray  # D⁻¹F
    target: np.ndarray  # D⁻¹F less the part of ∇ ln p that is known already
    drift_basis: np.ndarray
    basis: np.ndarray  # the values of the diffusion's basis functions
    basis_slopes: np.ndarray  # (count, terms, N)


def _terms(local: LocalModel, points: np.ndarray, known_slopes: np.ndarray) -> _Terms:
    (drift_basis, basis), values = local.fit._bases, local.values
    drift, diffusion = local.drift(values, points), local.diffusion(values, points) / 2
    divergence = np.einsum("nijj->ni", local.slopes(lambda x: local.diffusion(values, x), points)) / 2
    force = np.linalg.solve(diffusion, (drift - divergence)[..., None])[..., 0]
    tables = drift_basis.values(points), basis.values(points), local.slopes(basis.values, points)
    return _Terms(points, drift, diffusion, force, force - known_slopes, *tables)


def _where_diffusion_is_known(local: LocalModel, states: States) -> States:
    known = local.diffuses(states.points, _LEAST_DIFFUSION)
    points, weights, paths, known_slopes = states
    if weights[~known].sum() > MOST_OUTSIDE * weights.sum():
        raise local.not_positive()
    kept = None if paths is None else paths[known]
    return States(points[known], weights[known] / weights[known].sum(), kept, known_slopes[known])


def _gram(family: TrialFunctions, terms: _Terms, weights: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The Gram matrix E[aᵀ D b] of the trial gradients, the changes of D⁻¹F under `shifts`, and the target.

    Near a boundary the slopes by single parameters are huge and cancel, so they are combined before squaring.
    """
    size, n = terms.force.shape
    units = np.zeros((len(pairs(n)), n, n))
    for unit, (i, j) in zip(units, pairs(n), strict=True):
        unit[i, j] = unit[j, i] = 1
    by_drift = np.einsum("ic,nt->nict", np.eye(n), terms.drift_basis)
    pushed = terms.basis_slopes + terms.basis[..., None] * terms.force[:, None]
    by_diffusion = -np.einsum("qij,ntj->niqt", units, pushed) / 2
    slopes = np.concatenate([by_drift.reshape(size, n, -1), by_diffusion.reshape(size, n, -1)], axis=-1)
    root = np.linalg.cholesky(terms.diffusion)
    upper = np.swapaxes(root, 1, 2)
    blocks = (
        upper @ family.gradients(terms.points),
        np.linalg.inv(root) @ (slopes @ shifts.T),
        upper @ terms.target[..., None],
    )
    rows = (np.concatenate(blocks, axis=-1) * np.sqrt(weights)[:, None, None]).reshape(size * n, -1)
    return rows.T @ rows


def _least_squares(gram: np.ndarray, size: int, used: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The best ψ among the first trial functions, and the rest of the Gram matrix without their gradients."""
    own = slice(used or size)
    solution = _solved(gram[own, own], gram[own, size:])
    return solution[:, -1], gram[size:, size:] - gram[size:, own] @ solution


def _response(
    family: TrialFunctions,
    gram: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    velocity: np.ndarray,
    rates: np.ndarray,
) -> np.ndarray:
    """The polynomial coefficients of the χ that solves Lχ = mean − rates, by Galerkin's method.

    E[f Lg] is −E[∇fᵀ D ∇g] plus the antisymmetric E[f v·∇g], with v = D u.
    """
    own, carried = slice(family.polynomials), np.zeros((family.polynomials,) * 2)
    weighted = family.polynomial_values(points).T * weights
    for some in _chunks(points):
        carried += weighted[:, some] @ np.einsum(
            "ni,nik->nk", velocity[some], family.gradients(points[some])[..., own]
        )
    sources = weighted @ (rates - weights @ rates)
    return _solved(gram[own, own] - (carried - carried.T) / 2, sources[:, None])[:, 0]


def _chunks(points: np.ndarray) -> list[slice]:
    return [slice(at, at + _CHUNK) for at in range(0, len(points), _CHUNK)]


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(matrix))[:, None]
    return np.linalg.lstsq(matrix / scale / scale.T, right / scale, rcond=_RANK_CUTOFF)[0] / scale


def _process_values(local: LocalModel, drift: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    values = np.zeros(len(local.values))
    for places, table in zip(local.model.split(np.arange(len(values))), (drift, diffusion), strict=True):
        values[places] = table
    return values[local.model.process_part]
