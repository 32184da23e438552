"""From the coordinates of the sums back to the data's own, exactly."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmjax._model.monomials import count, monomials, pairs, positions, shifted
from kmjax._series.frame import Frame
from kmjax._solve.problem import NOISE_MODELS

if TYPE_CHECKING:
    from kmjax._fit.pipeline import Outcome
    from kmjax._fit.plan import Plan

CONVERGED = 0.05  # in χ²: the minimum is within a quarter of a standard error
DETERMINED = 1e-12


class Reading(NamedTuple):
    """An outcome in the data's units. `centred` is for polynomials in x − centre."""

    values: np.ndarray
    covariance: np.ndarray
    centred: tuple[np.ndarray, np.ndarray, np.ndarray]
    p_value: float
    converged: bool
    determined: bool
    noise_model: str


def substitution(linear: np.ndarray, shift: np.ndarray, degree: int) -> np.ndarray:
    """Takes the coefficients of p(z) to those of p(linear x + shift)."""
    n = len(shift)
    where, lower = positions(n, degree), monomials(n, degree)[: count(n, degree - 1)]
    raised = [[where[shifted(powers, axis)] for powers in lower] for axis in range(n)]
    matrix = np.zeros((len(where),) * 2)
    matrix[0, 0] = 1
    for column, powers in enumerate(monomials(n, degree)[1:], start=1):
        i = next(axis for axis in range(n) if powers[axis])
        before = matrix[:, where[shifted(powers, i, -1)]]
        matrix[:, column] = shift[i] * before
        for axis in range(n):
            matrix[raised[axis], column] += linear[i, axis] * before[: len(lower)]
    return matrix


def _congruence(matrix: np.ndarray) -> np.ndarray:
    """Takes the upper triangle of S to that of matrix S matrixᵀ."""
    i, j = np.array(pairs(len(matrix))).T
    return matrix[i][:, i] * matrix[j][:, j] + (i != j) * matrix[i][:, j] * matrix[j][:, i]


def block_diagonal(*blocks: np.ndarray) -> np.ndarray:
    edges = np.cumsum([0, *map(len, blocks)])
    matrix = np.zeros((edges[-1],) * 2)
    for start, block in zip(edges, blocks, strict=False):
        matrix[start : start + len(block), start : start + len(block)] = block
    return matrix


def process_map(
    forward: np.ndarray, linear: np.ndarray, shift: np.ndarray, degrees: tuple[int, int]
) -> np.ndarray:
    """Takes D1 and D2 of z = linear x + shift to those of x; `forward` is the inverse of `linear`."""
    return block_diagonal(
        np.kron(forward, substitution(linear, shift, degrees[0])),
        np.kron(_congruence(forward), substitution(linear, shift, degrees[1])),
    )


def noise_map(forward: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The same for V and M."""
    return block_diagonal(_congruence(forward), np.kron(forward, linear.T))


def to_data(plan: "Plan", centred: bool = False) -> np.ndarray:
    """The matrix from θ to the reported parameters."""
    step = plan.passes[-1]
    equations, frame = step.problem.equations, Frame(*step.recipe.frame)
    blocks = [np.zeros((equations.extras,) * 2), noise_map(frame.colour, frame.whiten)]
    if equations.coefficients:
        shift = -frame.whiten @ frame.centre * (not centred)
        blocks.insert(
            0,
            process_map(frame.colour, frame.whiten, shift, equations.degrees)
            / (step.max_lag * plan.time_step),
        )
    return np.delete(block_diagonal(*blocks), slice(equations.coefficients, equations.noise_start), axis=0)


def without_forgotten(matrix: np.ndarray, remembered: Any) -> Any:
    """`to_data` with exact zeros, not rounded ones, for the columns of M that are not `remembered`."""
    n, rows = len(remembered), np.arange(-len(matrix), 0)
    return matrix * ((rows < -n * n) | remembered[rows % n])[:, None]


def p_value(statistic: Any, degrees: Any) -> float:
    """NaN if there are no more equations than parameters."""
    from scipy.special import chdtrc

    return float(chdtrc(degrees, statistic)) if degrees >= 1e-3 else np.nan


def in_data_units(plan: "Plan", outcome: "Outcome") -> Reading:
    theta, covariance = np.asarray(outcome.theta), np.asarray(outcome.covariance)
    with np.errstate(all="ignore"):
        maps = (without_forgotten(to_data(plan, centred), outcome.remembered) for centred in (False, True))
        plain, centred = ((m @ theta, m @ covariance @ m.T) for m in maps)
    # What was given comes back as it was given, without the rounding of two changes of coordinates.
    values, covariance = plain
    values[list(plan.given)] = list(plan.given.values())
    covariance[list(plan.given)] = covariance[:, list(plan.given)] = 0
    finite = bool(np.isfinite(values).all() and np.isfinite(covariance).all())
    determined = bool(outcome.conditioning > DETERMINED)
    return Reading(
        values,
        covariance,
        (plan.passes[-1].recipe.frame.centre, *centred),
        p_value(outcome.goodness.statistic, outcome.goodness.degrees),
        finite and determined and bool(outcome.decrement < CONVERGED),
        determined,
        NOISE_MODELS[int(outcome.model)],
    )
