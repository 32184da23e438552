"""The equations of any basis, written in waves.

Let Δ = X(t + k) − x̄(t) be the increment from the smoothed past. For each weight Ψ, Dynkin's formula with
the test function sin Δ_i gives an equation for the drift, and with 2 (1 − cos Δ_i) and its mixed forms one
for the diffusion. For small Δ these are the Δ_i and Δ_i Δ_j that polynomials use, but they also serve an
angle. The weights span the basis itself and a few low powers, and fade toward the ends of the data.

A single variable gets further equations, with Ψ = 1 and with test functions whose slopes are the weights.
They say that the density is stationary. Their increments cancel along the series, and so does most of the
noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kmjax._model.bases.fitted import Conditioned
from kmjax._model.bases.products import products
from kmjax._model.coordinates import block_diagonal
from kmjax._model.model import Model
from kmjax._model.monomials import monomials, pairs, symmetric_index
from kmjax._moments.design.projection import DesignPoints, Projection, WaveChoice, even_grid, wave_values
from kmjax._moments.equations.lag_grid import Expansion
from kmjax._moments.sums.waves import WaveLayout, differentiated

_RARE = 2e-3  # the RMS size, relative to the largest, below which a weight has too few data
_WEAK = 0.03  # the penalty on roughness, in standard errors for a roughness of the function's usual size
# The speed in radians per sample above which an unwrapped angle grows so large that its Z(τ) hides the noise.
_GOES_ROUND = 0.01


def expand(
    choice: WaveChoice,
    bases: Sequence[Conditioned],
    values: Sequence[np.ndarray],
    model: Model,
    layout: WaveLayout,
    reach: float,
) -> tuple[WaveLayout, Expansion]:
    """The layout with its counts of weights, and the equations in terms of its waves.

    `bases` are those of the drift and the diffusion, and `values` hold their reported functions at the design
    points. `reach` is the largest lag in samples, which is the unit of time.
    """
    n, numbers, points, project = model.dimension, layout.numbers[1], choice.points, choice.projection
    weights, tested = _weights(points, bases, values, n, layout), layout.test_places(n)
    rows, tests, stationary = _rows(layout, n, weights), np.eye(layout.shape[1])[:, tested], 0
    if model.arguments == 1:
        stationary = weights[0].shape[1] - 1
        tests = np.hstack([tests, _stationarity_tests(layout, weights[0])])
        rows = np.pad(rows, ((0, stationary), (0, 0), (0, stationary)))
        rows[-stationary:, 0, -stationary:] = np.eye(stationary)

    drift, diffusion = ((own @ each.mixing)[project.inside] for own, each in zip(values, bases, strict=True))
    slopes = [differentiated(tests, numbers[:, i]) for i in range(n)]
    curvatures = [differentiated(slopes[i], numbers[:, j]) * (0.5 if i == j else 1) for i, j in pairs(n)]

    def times(functions: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The waves (later waves, tests, factors × functions) of each function times each factor.

        A factor is a derivative of the test functions, given by its coefficients (later waves, tests).
        """
        values = np.stack([project.waves @ each for each in factors], axis=2)
        found = np.zeros((len(project.gram), *values.shape[1:], functions.shape[1]))
        for index in np.ndindex(values.shape[1:]):
            if (factor := values[:, *index]).any():
                found[:, *index] = project.overlaps(functions * factor[:, None])
        parts = zip((project.gram, project.fading_gram), np.split(found, [len(tested)], axis=1), strict=True)
        solved = [np.linalg.solve(gram, part.reshape(len(part), -1)) for gram, part in parts]
        return np.hstack(solved).reshape(*found.shape[:2], -1)

    def of_diffusion(part: np.ndarray) -> np.ndarray:
        """An array over the diffusion's coefficients, padded with zeros for those of the drift."""
        return np.pad(part, [(0, 0)] * (part.ndim - 1) + [(model.drift_part.stop, 0)])

    mean = np.average(diffusion, 0, project.importance)
    goes_round = points.turning.speeds.max() > _GOES_ROUND
    expansion = Expansion(
        tests,
        np.concatenate([times(drift, slopes), times(diffusion, curvatures)], axis=2),
        rows.reshape(len(rows), -1),
        of_diffusion(np.kron(np.eye(len(pairs(n))), mean)),
        _weak_penalty(points, bases, n, reach),
        points.turning.mean,
        (np.diag(points.noise[:n]), np.zeros((n, n))) if goes_round else None,
    )
    if model.instrument.blurs and model.degrees[1]:
        varying, entries = diffusion - mean, np.eye(len(pairs(n)))[symmetric_index(n)]
        crossed = [times(varying, list(np.tensordot(entries[a].T, slopes, 1))) for a in range(n)]
        expansion = expansion._replace(
            own_blur=of_diffusion(times(varying, curvatures)), cross_blur=of_diffusion(np.array(crossed))
        )
    return replace(layout, weight_counts=(weights[0].shape[1], weights[1].shape[1], stationary)), expansion


def _weights(
    points: DesignPoints,
    bases: Sequence[Conditioned],
    values: Sequence[np.ndarray],
    n: int,
    layout: WaveLayout,
) -> list[np.ndarray]:
    """The coefficients (weight waves, count) of the weights, for the drift and for the diffusion.

    They leave out the edge of their band, so that their products with a test wave stay within it.
    """
    numbers, tests = layout.numbers[0], layout.test_numbers(n)
    band = {tuple(sign * each) for each in numbers for sign in (1, -1)}
    inner = np.array([all(tuple(k + sign * m) in band for m in tests for sign in (1, -1)) for k in numbers])
    project, found = Projection(points, numbers[inner], of_weights=True), []
    for basis, own in zip(bases, values, strict=True):
        own = own * np.sqrt(points.importance)[:, None]
        # A spline holds the low powers already. It is not made orthonormal, so its rare knots stay small.
        is_spline = len(basis.mixed_roughness) > 0
        count = own.shape[1] + (0 if is_spline else 1 + layout.dimension + sum(points.angles))
        scaled = own / np.linalg.norm(own, axis=0).max() if is_spline else own @ basis.mixing
        weights = np.zeros((layout.shape[0], count))
        weights[np.tile(inner, layout.shape[0] // len(inner))] = project(_orthonormal(points, scaled, count))
        found.append(weights)
    return found


def _orthonormal(points: DesignPoints, values: np.ndarray, count: int) -> np.ndarray:
    """The values (T, count) of orthonormal weights: the low powers, and then what the functions add."""
    periods = [2 * np.pi if angle else None for angle in points.angles]
    window = np.exp(-((points.phases / points.half_widths) ** 6).sum(axis=1, keepdims=True) / 2)
    low = products(monomials(len(periods), 2 if len(periods) == 1 else 1), periods, "").values(points.phases)
    low, windowed = np.linalg.qr(low * window)[0][:, :count], values * window
    strengths, axes = np.linalg.eigh(windowed.T @ windowed - (windowed.T @ low) @ (low.T @ windowed))
    strong = np.flatnonzero(strengths > _RARE**2 * np.linalg.norm(windowed.T @ windowed, 2))[::-1]
    more = (windowed - low @ (low.T @ windowed)) @ (axes[:, strong] / np.sqrt(strengths[strong]))
    found = np.hstack([low, more])[:, :count] * np.sqrt(len(low))
    return np.pad(found, ((0, 0), (0, count - found.shape[1])))


def _rows(layout: WaveLayout, n: int, weights: list[np.ndarray]) -> np.ndarray:
    """Each equation as a combination (weight waves, tests) of the products of two waves.

    The addition theorems split the sine or cosine of an increment into one of the past, which joins the
    weight, and one of the later point, which is a test function.
    """
    tests, grid = layout.test_numbers(n), even_grid(2 * np.array(layout.bands[0]) + 2)
    waves = wave_values(layout.numbers[0], grid, grid[:, :0])
    analysis, unit = np.linalg.pinv(waves), np.eye(2 * len(tests)).reshape(2, len(tests), -1)

    def of_increment(weights: np.ndarray, test: int, sine: bool) -> np.ndarray:
        phase, by_feature = grid @ tests[test], weights.reshape(-1, waves.shape[1], weights.shape[1])
        factors = (-np.sin(phase), np.cos(phase)) if sine else (np.cos(phase), np.sin(phase))
        moved = np.array([analysis @ (waves * factor[:, None]) @ by_feature for factor in factors])
        return np.einsum("pwr,pt->rwt", moved.reshape(2, *weights.shape), unit[:, test])

    squares = [-2 * of_increment(weights[1], test, False) for test in range(len(tests))]
    mixed = iter(squares[n:])
    diffusion = [squares[i] if i == j else (next(mixed) - squares[i] - squares[j]) / 2 for i, j in pairs(n)]
    return np.concatenate([*(of_increment(weights[0], i, True) for i in range(n)), *diffusion])


def _stationarity_tests(layout: WaveLayout, weights: np.ndarray) -> np.ndarray:
    """The coefficients (later waves, count − 1) of the integrals of all weights but the first.

    Each is given a mean of zero by subtracting a share of the first, so that its integral is periodic.
    """
    centred = weights[:, 1:] - np.outer(weights[:, 0], weights[0, 1:] / weights[0, 0])
    cosines, sines = centred.reshape(2, -1, centred.shape[1])
    tests, order = np.zeros((2, layout.shape[1] // 2, cosines.shape[1])), np.arange(1, len(cosines))[:, None]
    tests[:, 1 : len(cosines)] = -sines[1:] / order, cosines[1:] / order
    return tests.reshape(layout.shape[1], -1)


def _weak_penalty(points: DesignPoints, bases: Sequence[Conditioned], n: int, reach: float) -> np.ndarray:
    """A penalty on a spline's roughness, so weak that it settles only the knots that have no data."""
    kicks, spread = np.sqrt(reach * points.steps[:n]), np.minimum(points.phases.std(axis=0)[:n], 1)
    # A drift that balances the diffusion is of the first size, and one that drives a rotation of the second.
    sizes = [*np.maximum(kicks**2 / spread, spread), *(kicks[i] * kicks[j] for i, j in pairs(n))]
    roots = []
    for basis in bases:
        root = np.asarray(np.linalg.qr(basis.mixed_roughness, mode="r"))
        roots.append(np.pad(root, ((0, root.shape[1] - len(root)), (0, 0))))
    return block_diagonal(*(_WEAK / size * roots[index >= n] for index, size in enumerate(sizes)))
