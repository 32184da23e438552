"""Each family of weights beside its definition, written out with NumPy and SciPy."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import BSpline

import kmjax
from kmjax._model.coordinates import Frame
from kmjax._moments.weights.custom import Custom

FRAME = Frame(np.array([0.5, -2.0]), np.diag([2.0, 0.8]), np.diag([0.5, 1.25]))


def _grid(factors):
    return np.array([first * second for first, second in product(*factors)])


def _gaussians(z):
    return _grid([[np.exp(-((row - centre) ** 2) / (2 * 4**2)) for centre in (-2, 0, 2)] for row in z.T])


def _splines(z):
    bump = BSpline.basis_element(2.0 * np.arange(-4, 5), extrapolate=False)
    return _grid([[np.nan_to_num(bump(row - centre)) for centre in (-2, 0, 2)] for row in z.T])


def _waves(z):
    phases = 2 * np.pi / 7 * z.T[::-1]
    return np.array([np.ones(len(z)), *(wave(phase) for phase in phases for wave in (np.cos, np.sin))])


def own(x, xp=jnp):
    return xp.array([xp.sin(x[0] * x[1] / 3), xp.exp(-x[0] / 2) * x[1]])


# name: (family, its carriers (carriers, T) at points z (T, 2))
FAMILIES = {
    "polynomials": (kmjax.Polynomials(2), lambda z: np.ones((1, len(z)))),
    "window": (kmjax.Polynomials(1, window=2.5), lambda z: np.exp(-(z**2).sum(axis=1) / 12.5)[None]),
    "gaussians": (kmjax.GaussianGrid(3), _gaussians),
    "fourier": (kmjax.Fourier(1, period=7), _waves),
    "splines": (kmjax.BSplines(3, degree=7), _splines),
    "function": (Custom(own), lambda z: own((FRAME.centre + z @ FRAME.colour.T).T, np)),
}

_carriers = jax.jit(lambda family, order, z, frame: family._carriers(z, frame, order), static_argnums=(0, 1))


def carriers(family, z, frame, order):
    """What the family itself gives at points z (T, N)."""
    return np.asarray(_carriers(family, order, z.T, frame))
