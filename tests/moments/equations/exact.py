"""Moments without sampling error, by Gauss–Hermite quadrature."""

from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import sqrtm

from kmjax._model.instrument import Instrument
from kmjax._moments.equations.lag_grid import lag_grid
from kmjax._moments.sums.shares import Moments
from tests.moments.sums.literal import literal_rows

V = np.array([[0.10, -0.04], [-0.04, 0.07]])
M = np.array([[0.5, 0.3], [-0.2, 0.6]])  # not symmetric, so that a transposed MᵏV would show
NOISE = np.r_[V[np.triu_indices(2)], M.ravel()]


def gaussian_pairs(covariance, crosses, first_nodes, second_nodes, later_covariance=None):
    """Nodes y (T, N) and y' (lags, T, N), and weights, for Gaussians with E[y' yᵀ] = crosses[k]."""
    n, later_covariance = len(covariance), covariance if later_covariance is None else later_covariance
    nodes, weights = zip(*[hermegauss(first_nodes)] * n, *[hermegauss(second_nodes)] * n, strict=True)
    points, weights = np.array(list(product(*nodes))), np.prod(list(product(*weights)), axis=1)
    now, later = points[:, :n] @ np.linalg.cholesky(covariance).T, []
    for cross in crosses:
        slope = cross @ np.linalg.inv(covariance)
        later.append(now @ slope.T + points[:, n:] @ sqrtm(later_covariance - slope @ cross.T))
    return now, np.array(later), weights / weights.sum()


def moments_of(layout, frame, now, later, weights, past=None):
    [row] = literal_rows(layout, frame, now, later, weights[None], past)
    return Moments(row[1 + layout.lags : layout.lag_start], row[layout.lag_start :].reshape(layout.lags, -1))


def grid_of(lags, smoothing=0, instrument=None):
    return lag_grid(lags, np.arange(len(lags)), smoothing, instrument or Instrument())
