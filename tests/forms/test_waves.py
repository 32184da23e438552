"""The sums of waves against a literal loop, and the removal of their noise against a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest

from kmjax._data.stream import Stream
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._moments.design.projection import wave_values
from kmjax._moments.equations.base import NoiseTerms
from kmjax._moments.equations.waves import Waves
from kmjax._moments.sums.shares import Moments
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.sweep import sweep
from kmjax._moments.sums.waves import WaveLayout
from kmjax._moments.weights.polynomial import Polynomials
from kmjax._runtime.progress import Progress

LAGS = np.array([1, 2, 5])


def layout_with(features):
    shapes = 2, Polynomials(0), len(LAGS), 1, 1, False, 128, "mixed"
    return WaveLayout(*shapes, bands=((2, 1), (3, 2)), angles=(True, False), features=features)


def literal_waves(numbers, point, features):
    waves = np.r_[np.cos(numbers @ point), np.sin(numbers @ point)]
    return np.outer(np.r_[1, features], waves).ravel()


@pytest.mark.parametrize("gaps", [False, True])
def test_the_pass_sums_the_products_of_waves(gaps):
    rng, layout = np.random.default_rng(0), layout_with(1)
    samples = rng.normal(size=(700, 3)) * [3, 1.5, 1]
    samples[rng.random(700) < 0.1 * gaps] = np.nan
    spec = SumsSpec(layout, LAGS, Frame(np.zeros(2), np.eye(2), np.eye(2)), gaps)
    table = np.zeros((64, layout.size))
    with Progress(700, "", "", False) as bar:
        sweep(spec, Stream([samples]), table, (0, 700, 700), bar)

    early, late = ([literal_waves(n, row[:2], row[2:]) for row in samples] for n in layout.numbers)
    expected = np.zeros((1 + len(LAGS), *layout.shape))
    last = np.flatnonzero(np.isfinite(samples[:, 0]))[-1]
    for t in range(last + 1 - LAGS[-1]):
        if abs(samples[t, 1]) < np.pi:
            changes = [late[t], *(late[t + k] - late[t] for k in LAGS)]
            expected += np.nan_to_num([np.outer(early[t], change) for change in changes])
    row = table[0]
    found = [row[: layout.lag_start], *row[layout.lag_start :].reshape(len(LAGS), -1)]
    found = np.array([part[-layout.appended :] for part in found]).reshape(expected.shape)
    np.testing.assert_allclose(found, expected, atol=2e-3)
    on_host = wave_values(layout.numbers[1], samples[:, :2], samples[:, 2:])
    present = np.isfinite(samples[:, 0])
    np.testing.assert_allclose(on_host[present], np.array(late)[present], atol=1e-12)


def test_gaussian_noise_is_removed_exactly(float64):
    """The process rests at one point, and Gauss–Hermite quadrature averages over the noise."""
    layout, point = layout_with(0), np.array([0.7, -0.4])
    variance, cross = np.array([[0.09, 0.02], [0.02, 0.05]]), np.array([[0.04, 0.015], [-0.01, 0.02]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    grid = np.stack(np.meshgrid(*[nodes] * 4), axis=-1).reshape(-1, 4)
    chance = np.prod(np.stack(np.meshgrid(*[weights / weights.sum()] * 4), axis=-1), axis=-1).ravel()
    noise = grid @ np.linalg.cholesky(np.block([[variance, cross.T], [cross, variance]])).T
    early = wave_values(layout.numbers[0], point + noise[:, :2], grid[:, :0]) * chance[:, None]
    noisy = early.T @ wave_values(layout.numbers[1], point + noise[:, 2:], grid[:, :0])
    clean = np.outer(early.sum(axis=0), literal_waves(layout.numbers[1], point, []))

    equations = Waves.of(layout, Model.polynomial(2, 1, 0), 0)
    moments = Moments(jnp.asarray(noisy.ravel()), jnp.zeros((len(LAGS), noisy.size)))
    found = equations.denoised(NoiseTerms(jnp.asarray(variance), jnp.asarray([cross] * 4)), moments)
    assert abs(noisy - clean).max() > 0.1
    np.testing.assert_allclose(found[0, 1], clean, atol=1e-7)
