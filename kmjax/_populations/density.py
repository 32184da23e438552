"""The log-likelihood of each track under free diffusion, for any D2 and any noise variance V.

Along one axis, the steps of a track are Gaussian with the covariance D2 A + V B, where A and B are
tridiagonal. With an exposure T, A has τ − T/3 for a step that lasts τ, and T/6 between successive steps. B
has the noise at both ends of a step, and between two steps minus that of the point which they share.

Up to a factor, this covariance depends only on the ratio of D2 to V. So its determinant and its quadratic
form are computed exactly at a few dozen ratios, once, and are interpolated between them by Chebyshev's
polynomials. A later evaluation costs the same however long the tracks are.

All eigenvalues λ of A⁻¹B lie between two bounds. The interpolation is in x = ln(p / r), with p and r the
values of D2 + λ V at those bounds. The logarithms of both tabulated functions are analytic for |Im x| < π,
which says how many nodes are needed.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg.lapack import dptsv

from kmjax._populations.steps import Steps

# The error of the interpolation, for each step. Derivatives at a D2 of zero lose most of these digits.
_ERROR = 1e-10
_ALIKE = 8  # the factor within which the lower bounds of a block's tracks lie
# The steps of a block, which stays in the cache, and the further steps that each track counts as.
_BLOCK, _TRACK = 2**16, 12
_FEWEST_TRACKS = 1024  # the fewest tracks in a part that `in_parts` gives, except in the last


class Densities:
    """The log-likelihood of each track, for several values of D2 and one of V at a time.

    Tracks with like bounds form a block with nodes of its own. Under the far lower bound of a long track,
    the short ones would need more nodes, and their derivatives near a D2 of zero would be lost.
    """

    def __init__(self, steps: Steps) -> None:
        kinds = np.floor(np.log(_lower_bounds(steps)) / np.log(_ALIKE))
        order = np.argsort(kinds, kind="stable")
        places = np.cumsum(steps.counts[order] + _TRACK) // _BLOCK
        cuts = 1 + np.flatnonzero(np.diff(kinds[order]) + np.diff(places))
        self._blocks = [_Block(steps.of_tracks(tracks)) for tracks in np.split(order, cuts)]
        self._places = np.argsort(order)

    def __len__(self) -> int:
        return len(self._places)

    def values(self, diffusions: np.ndarray, noise: float) -> np.ndarray:
        """The log-likelihoods (diffusions, tracks)."""
        return np.hstack([block.values(diffusions, noise) for block in self._blocks])[:, self._places]

    def derivatives(self, diffusions: np.ndarray, noise: float) -> np.ndarray:
        """The log-likelihoods and their derivatives (diffusions, 6, tracks), by D (for D2), V, DD, DV, VV."""
        return np.concatenate([*self.in_parts(diffusions, noise)], axis=2).take(self._places, axis=2)

    def in_parts(self, diffusions: np.ndarray, noise: float) -> Iterator[np.ndarray]:
        """The `derivatives` of some thousand tracks at a time, in another order."""
        found: list[np.ndarray] = []
        for block in self._blocks:
            found.append(block.derivatives(diffusions, noise))
            if sum(each.shape[2] for each in found) >= _FEWEST_TRACKS or block is self._blocks[-1]:
                yield np.concatenate(found, axis=2)
                found = []


def _lower_bounds(steps: Steps) -> np.ndarray:
    """For each track, a lower bound on the eigenvalues λ of A⁻¹B."""
    least = np.minimum.reduceat(steps.noise_pattern.min(axis=(0, 1)), steps.firsts)
    longest = np.maximum.reduceat(steps.durations, steps.firsts)
    return 4 * np.sin(np.pi / 2 / (steps.counts + 1)) ** 2 * least / longest


class _Block:
    def __init__(self, steps: Steps) -> None:
        low = _lower_bounds(steps).min()
        high = 4 * steps.noise_pattern.max() / (steps.durations.min() - 2 * steps.exposure / 3)
        self._bounds, self._reach = np.array([low, high]), np.log(high / low) / 2
        self._sizes = len(steps.moves) * steps.counts.astype(float)
        count = int(np.ceil(-np.log(_ERROR) / np.arcsinh(np.pi / self._reach)))
        nodes = chebyshev.chebpts1(count)
        ratios = np.exp(self._reach * (nodes - 1))
        noises = (1 - ratios) / (high - low)
        self._table = _tabulated(steps, ratios - low * noises, noises)
        # From the values at the nodes to the coefficients of the interpolant and of its two derivatives.
        series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        self._series = np.array(
            [np.pad(chebyshev.chebder(series, k, 1 / self._reach), ((0, k), (0, 0))) for k in range(3)]
        )

    def values(self, diffusions: np.ndarray, noise: float) -> np.ndarray:
        p, r = diffusions + self._bounds[:, None] * noise
        determinant, form = self._weights(p / r)[0] @ self._table
        return -(self._sizes * np.log(2 * np.pi * r[:, None]) + determinant + np.exp(form) / r[:, None]) / 2

    def derivatives(self, diffusions: np.ndarray, noise: float) -> np.ndarray:
        p, r = diffusions + self._bounds[:, None] * noise
        weights, sizes = self._weights(p / r), self._sizes
        both = weights.reshape(3 * len(r), -1) @ self._table
        determinant, form = both.reshape(2, 3, len(r), -1)
        square = np.exp(form[0]) / r[:, None]
        slope = square * form[1]
        costs = [  # minus twice the value, and its derivatives along a = ln r and x: a, x, aa, ax and xx
            sizes * np.log(2 * np.pi * r[:, None]) + determinant[0] + square,
            sizes - square,
            determinant[1] + slope,
            square,
            -slope,
            determinant[2] + square * form[2] + slope * form[1],
        ]
        return (self._chain_rule(p, r) / -2) @ np.stack(costs, axis=1)

    def _weights(self, ratios: np.ndarray) -> np.ndarray:
        """The weights (3, ratios, nodes) of the nodes in the interpolant and in its two derivatives."""
        angles = np.arccos(np.clip(np.log(ratios) / self._reach + 1, -1, 1))
        return np.cos(np.outer(angles, np.arange(self._series.shape[1]))) @ self._series

    def _chain_rule(self, p: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The matrices (diffusions, 6, 6) from the derivatives along ln r and x to those along D2 and V."""
        b, a = (np.array([1 / each, bound / each]) for each, bound in zip((p, r), self._bounds, strict=True))
        x, i, j = b - a, [0, 0, 1], [0, 1, 1]
        aa, rule = a[i] * a[j], np.zeros((6, 6, len(r)))
        rule[0, 0], rule[1:3, 1], rule[1:3, 2] = 1, a, x
        rule[3:, 1:] = np.stack([-aa, aa - b[i] * b[j], aa, a[i] * x[j] + x[i] * a[j], x[i] * x[j]], axis=1)
        return rule.transpose(2, 0, 1)


def _tabulated(steps: Steps, diffusions: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """The logarithms (2, nodes, tracks) of the determinant and of the quadratic form, over all axes.

    The tracks together are one tridiagonal matrix. For 10⁵ short tracks, LAPACK is through with all nodes in
    about the time that XLA takes to compile a loop over them.
    """
    table, motion = np.zeros((2, len(noises), len(steps.counts))), steps.motion
    follows = np.ones(len(steps) + 1)  # whether a step continues the track of the one before
    follows[steps.firsts] = 0
    follows = follows[1 : max(len(steps), 2)]  # SciPy wants an off-diagonal even for a single step
    starts, ends = steps.noise_pattern
    for start, end, moves in zip(starts, ends, np.split(steps.moves, len(starts)), strict=True):
        own, shared = start + end, end[: len(follows)] * follows
        for node, (diffusion, noise) in enumerate(zip(diffusions, noises, strict=True)):
            beside = diffusion * steps.exposure / 6 * follows - noise * shared
            pivots, _, solved, _ = dptsv(diffusion * motion + noise * own, beside, moves.T, True, True)
            table[0, node] += len(moves) * np.add.reduceat(np.log(pivots, out=pivots), steps.firsts)
            table[1, node] += np.add.reduceat(np.einsum("an,an->n", solved.T, moves), steps.firsts)
    np.log(np.maximum(table[1], 1e-200), out=table[1])  # a track may never move
    return table
