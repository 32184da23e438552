"""Fits with splines, angles, the user's functions, inputs and inertia, built by hand from known systems."""

from functools import cache
from math import tau

import jax.numpy as jnp
import numpy as np

import kmjax
from kmjax import bases
from kmjax._model.bases import Domain
from kmjax._model.model import Model
from kmjax._model.noise import Exponential
from kmjax._result import Evidence
from tests.result.builders import make_fit, random_covariance


def fit_in(drift, diffusion, process, sample, error=1e-3, **changes):
    """The least-squares copy of a process in two bases, with a sample (n, coordinates) as its data."""
    names, n = (*process.variables, *process.inputs), process.dimension
    limits = np.quantile(sample, [0.001, 0.999], axis=0).T
    domain = Domain(
        names, process.periods or (None,) * len(names), limits, np.full(len(names), 0.1), samples=10**6
    )
    placed = drift.placed(domain), diffusion.placed(domain._replace(is_diffusion=True))
    noise = Exponential(n // (1 + process.inertia))
    model = Model(*placed, noise, inputs=process.inputs, periods=process.periods, inertia=process.inertia)
    points, (i, j) = sample[:: 1 + len(sample) // 2000], np.triu_indices(n)
    targets = process.drift(points), process.diffusion(points)[:, i, j]
    tables = [np.linalg.lstsq(b.values(points), t)[0].T.ravel() for b, t in zip(placed, targets, strict=True)]
    values = model.join(np.concatenate(tables).round(13), np.zeros(noise.size))
    known = [process.inertia and min(each.component) < n // 2 for each in model.parameters]
    held = np.array(known) | (np.arange(model.size) >= model.noise_part.start)
    fields = {
        "_model": model,
        "variables": process.variables,
        "values": values,
        "covariance": random_covariance(model.size, error) * ~held * ~held[:, None],
        "held": held,
        "noise_model": "none",
        "trajectories": 1,
        "evidence": Evidence((sample,), np.zeros(0, int), np.zeros((0, noise.dimension, noise.dimension))),
    }
    return make_fit(**fields | changes)


def spread(*limits):
    """Points that fill a box evenly."""
    return np.random.default_rng(0).uniform(*np.transpose(limits), (20_000, len(limits)))


CIRCLE = (-tau / 2, tau / 2)
CONSTANT = bases.Polynomial(0)


def washboard(tilt=0.5, period=tau, limits=None):
    k = tau / period
    process = kmjax.Process(lambda x: (tilt - jnp.sin(k * x)) / k, 1 / k**2, period=period)
    return fit_in(bases.Fourier(2), CONSTANT, process, spread(limits or (0, 3 * period)))


def _spline():
    process = kmjax.Process(lambda x: -0.6 * x + 1.5 * jnp.sin(3 * x), lambda x: 0.8 + 0.4 * jnp.tanh(2 * x))
    return fit_in(bases.Spline(20), bases.Spline(6), process, spread((-3, 3)))


def _plane_spline():
    x, y = kmjax.variables("x", "y")
    process = kmjax.Process([-x - 0.3 * y, -y + 0.3 * x], np.eye(2))
    return fit_in(bases.Spline(4), CONSTANT, process, spread((-2.3, 2.3), (-2.3, 2.3)))


def _functions():
    own = bases.Functions({"tanh $x_\\": lambda x: jnp.tanh(x[0]), "<b>": lambda x: jnp.exp(-(x[0] ** 2))})
    process = kmjax.Process(lambda x: 2 * jnp.tanh(x) - x, 0.5)
    return fit_in(bases.Polynomial(1) + own, CONSTANT, process, spread((-4, 4)))


def _cylinder():
    process = kmjax.Process(lambda p: [0.5 - jnp.sin(p[0]), -p[1]], np.eye(2), period=[tau, None])
    return fit_in(bases.Fourier(1), CONSTANT, process, spread(CIRCLE, (-2.3, 2.3)))


def _driven():
    x, u = kmjax.variables("x", "drive")
    process = kmjax.Process(x - x**3 + u, 0.5, inputs="drive")
    return fit_in(bases.Polynomial(3), CONSTANT, process, spread((-2, 2), (-1, 1)))


def _inertia():
    x, v = kmjax.variables("x", "v")
    process = kmjax.Process(x - x**3 - 0.5 * v, 0.3, inertia=True)
    return fit_in(bases.Polynomial(3), CONSTANT, process, spread((-2, 2), (-2, 2)), settings={"stencil": 2})


FORMS = {
    "spline": _spline,
    "plane spline": _plane_spline,
    "functions": _functions,
    "angle": washboard,
    "cylinder": _cylinder,
    "driven": _driven,
    "inertia": _inertia,
}


@cache
def form(name):
    return FORMS[name]()
