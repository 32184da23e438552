"""A process in the plane as jumps between the nodes of a grid, and the stationary state of those jumps.

Selling's decomposition writes D2 at each node as Σ w e eᵀ over three whole-numbered offsets e, with w ≥ 0.
The jumps along ±e have Scharfetter and Gummel's rates. They give the drift exactly and the diffusion to
second order in the spacing, and are never negative, so the density is positive even far into its tails.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.special import exprel

from kmjax._result.analysis.local import MARGIN, LocalModel

# Sweeps of Selling's algorithm. A D2 that needs more is nearly singular, and its node is left out.
_SWEEPS = 4
_OTHERS = ((1, 2), (2, 0), (0, 1))
_TINY = 1e-300


class Grid:
    """Nodes over the data's range and its margin, or up to a boundary.

    Towards a boundary their distance from it falls as a square, since the density may diverge there, and
    nodes on it are not used. A circle has no margin, and its last nodes are its first again.
    """

    def __init__(self, local: LocalModel, boundaries: np.ndarray, cells: int) -> None:
        self.boundaries, reach = boundaries, MARGIN * ~local.circles * local.width
        low, high = np.clip([local.low - reach, local.high + reach], *boundaries)
        # One more tick at either end serves the differences.
        even = np.linspace(-1 / cells, 1 + 1 / cells, cells + 3)[:, None]
        below, above = np.isfinite(boundaries)
        warps = [np.sin(np.pi / 2 * even) ** 2, even**2, 1 - (1 - even) ** 2]
        ticks = low + (high - low) * np.select([below & above, below, above], warps, even)
        self.ticks = ticks[1:-1].T  # (2, cells + 1)
        # The next three are (cells + 1, cells + 1, 2): the position, and its two derivatives by the index.
        self.nodes, self.spacing, self.bend = (
            np.stack(np.meshgrid(*each.T, indexing="ij"), axis=-1)
            for each in (ticks[1:-1], (ticks[2:] - ticks[:-2]) / 2, np.diff(ticks, 2, axis=0))
        )
        inner = np.ones((2, cells + 1), bool)
        inner[:, 0], inner[:, -1] = ~below, ~(above | local.circles)
        self.counted = np.logical_and.outer(*inner)  # the nodes that a sum over the plane takes
        self.areas = self.spacing.prod(axis=-1) * self.counted


class MarkovChain:
    """The jumps among those `allowed` nodes that can be reached from `anchor` and lead back to it."""

    def __init__(self, local: LocalModel, grid: Grid, allowed: np.ndarray, anchor: tuple[int, ...]) -> None:
        self._local, self.grid = local, grid
        self.used = allowed & grid.counted & local.diffuses(grid.nodes)
        diffusion = _in_cells(local.diffusion(local.values, grid.nodes), grid.spacing)
        bases = _obtuse_superbases(diffusion)
        self.used &= (_weights(bases, diffusion) >= 0).all(axis=-1)
        if not self.used[anchor]:
            raise local.not_positive()
        self._connect(bases)
        parts = connected_components(self._generator(local.values) > 0, connection="strong")[1]
        self.used[self.used] = parts == parts[self._index[anchor]]
        self._connect(bases)

        # Holding the anchor's probability fixed removes the one equation that the others imply.
        self._free = np.arange(len(self._points)) != self._index[anchor]
        inflow = self._generator(local.values).T.tocsr()[self._free].tocsc()
        try:
            self._factors = splu(inflow[:, self._free], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:  # nothing returns to the anchor
            raise local.unconfined() from None
        found = np.ones(len(self._points))
        found[self._free] = self._factors.solve(-inflow[:, ~self._free].toarray()[:, 0])
        self.probabilities = np.maximum(found / found.sum(), _TINY)

    def _connect(self, bases: np.ndarray) -> None:
        self._points, self._bases = self.grid.nodes[self.used], bases[self.used]
        self._index = np.full(self.used.shape, -1)
        self._index[self.used] = np.arange(len(self._points))
        offsets = self._bases[..., ::-1] * [-1, 1]
        self._offsets = np.concatenate([offsets, -offsets], axis=1)
        ends = np.argwhere(self.used)[:, None] + self._offsets
        ends = np.where(self._local.circles, ends % (len(self.used) - 1), ends)
        i, j = np.moveaxis(np.clip(ends + 1, 0, len(self.used) + 1), -1, 0)
        self._targets = np.pad(self._index, 1, constant_values=-1)[i, j]

    def _generator(self, values: np.ndarray) -> sparse.csr_array:
        """The matrix of the jump rates, from row to column. No jump leaves the nodes in use."""
        local, made = self._local, self._targets >= 0
        spacing, bend = self.grid.spacing[self.used], self.grid.bend[self.used]
        diffusion = _in_cells(local.diffusion(values, self._points), spacing)
        ito_term = bend * np.diagonal(diffusion, axis1=1, axis2=2) / 2  # since the nodes may be uneven
        pull = np.linalg.solve(
            diffusion, ((local.drift(values, self._points) - ito_term) / spacing)[..., None]
        )
        rates = np.tile(_weights(self._bases, diffusion), 2) / 2 / exprel(-2 * (self._offsets @ pull)[..., 0])
        size = len(self._points)
        jumps = sparse.csr_array((rates[made], (np.nonzero(made)[0], self._targets[made])), (size, size))
        return jumps - sparse.diags_array(jumps.sum(axis=1))

    def log_change(self, values: np.ndarray) -> np.ndarray:
        """How ln p at the nodes in use differs for values near the fitted ones, to first order."""
        change = np.zeros(len(self._points))
        change[self._free] = -self._factors.solve((self.probabilities @ self._generator(values))[self._free])
        return change / self.probabilities - change.sum()


def _in_cells(diffusion: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return diffusion / (spacing[..., :, None] * spacing[..., None, :])


def _weights(bases: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    """The weights w of Selling's formula D2 = Σ w e eᵀ, which give the rates of the jumps ±e on the grid.

    `bases` holds superbases, which are three lattice vectors that add up to 0. Each e is normal to one.
    """
    products = bases @ diffusion @ np.swapaxes(bases, -1, -2)
    return -np.stack([products[..., i, j] for i, j in _OTHERS], axis=-1)


def _obtuse_superbases(diffusion: np.ndarray) -> np.ndarray:
    """Three whole-numbered vectors that add up to zero and make obtuse angles in the metric of D2."""
    bases = np.tile([[1, 0], [0, 1], [-1, -1]], (*diffusion.shape[:-2], 1, 1))
    for k, (i, j) in list(enumerate(_OTHERS)) * _SWEEPS:
        acute = np.einsum("...a,...ab,...b", bases[..., i, :], diffusion, bases[..., j, :]) > 0
        bases[acute, k] = bases[acute, i] - bases[acute, j]
        bases[acute, i] *= -1
    return bases
