"""Each track's likelihood against a dense Gaussian, and the mixture's derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import kmjax
from benchmarks.populations import free_tracks
from kmjax._populations.density import Densities
from kmjax._populations.mixture import totals
from kmjax._populations.steps import Steps


def dense(points, times, diffusion, variances, exposure):
    """From the covariance of a Wiener path's means over the exposures."""
    seen = ~np.isnan(points).any(axis=1)
    points, times, variances = points[seen], times[seen] - times[0] + 1, variances[seen]
    path = np.minimum.outer(times, times) - exposure / 2 - np.eye(len(times)) * exposure / 6
    to_steps = np.diff(np.eye(len(times)), axis=0)
    return sum(
        multivariate_normal.logpdf(to_steps @ x, cov=to_steps @ (diffusion * path + np.diag(v)) @ to_steps.T)
        for x, v in zip(points.T, variances.T, strict=True)
    )


def steps_of(tracks, exposure):
    """With lengths in the data's own unit, and V = 1 for the errors as they are."""
    moves, durations, pattern = [], [], []
    for points, errors in zip(tracks.points, tracks.errors, strict=True):
        rows = np.flatnonzero(~np.isnan(points[:, 0]))
        moves.append(np.diff(points[rows], axis=0))
        durations.append(np.diff(rows).astype(float))
        pattern.append(np.stack([errors[rows[:-1]].T, errors[rows[1:]].T]) ** 2)
    arrays = np.vstack(moves).T, np.hstack(durations), np.concatenate(pattern, axis=2)
    return Steps(*arrays, 1.0, tracks.steps, np.arange(len(moves)), exposure, 1.0)


@pytest.mark.parametrize(("axes", "exposure", "points"), [(1, 0, 4), (2, 1, 6), (3, 0.4, 60)])
def test_each_track_has_the_density_of_a_dense_gaussian(axes, exposure, points):
    rng = np.random.default_rng(axes)
    tracks = free_tracks(rng, rng.choice([0, 0.05, 3], 12), 0.3, points, axes, exposure, 0.2, 0.5)
    densities = Densities(steps_of(tracks, exposure))
    for diffusion, noise in (0, 1), (1e-3, 2), (0.7, 1), (50, 0.1), (1, 0):
        expected = [
            dense(x, np.arange(len(x)), diffusion, noise * errors**2, exposure)
            for x, errors in zip(tracks.points, tracks.errors, strict=True)
        ]
        assert_allclose(densities.values(np.array([diffusion]), noise)[0], expected, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("point", [(0, 1), (1, 0)], ids=["standing still", "without noise"])
def test_short_tracks_keep_their_derivatives_at_the_limits_beside_a_long_one(point):
    rng = np.random.default_rng(3)
    short, long = (
        free_tracks(rng, np.full(n, 0.01), 0.3, size, 2, 0.5, 0.1, 0.4) for n, size in ((30, 5), (2, 3000))
    )
    both = type(short)(
        short.points + long.points, short.errors + long.errors, np.append(short.steps, long.steps)
    )
    found = (
        Densities(steps_of(both, 0.5))
        .derivatives(np.array(point[:1], float), point[1])[0, :, :30]
        .sum(axis=1)
    )
    axis = point.index(0)
    shift = (1e-6, 1e-3)[axis]
    below, at, above = (
        sum(
            dense(x, np.arange(len(x)), d, v * e**2, 0.5)
            for x, e in zip(short.points, short.errors, strict=True)
        )
        for d, v in point + np.outer([-shift, 0, shift], np.eye(2)[axis])
    )
    assert found[1 + axis] == pytest.approx((above - below) / (2 * shift), rel=1e-3)
    assert found[3 + 2 * axis] == pytest.approx((above - 2 * at + below) / shift**2, rel=1e-2)


def test_the_derivatives_of_the_mixture_are_those_of_its_value():
    rng = np.random.default_rng(0)
    tracks = free_tracks(rng, rng.choice([0.05, 1], 5000), 0.3, 5, 2, 0.5, 0.1, 0.3)  # in several parts
    densities, theta = Densities(steps_of(tracks, 0.5)), np.array([0.03, 0.4, 2, 0.8, 0.2, -0.5, 0.1])
    found = totals(densities, theta)
    each = densities.values(theta[:3], theta[3]) + (theta[4:] - np.logaddexp.reduce(theta[4:]))[:, None]
    assert found.value == pytest.approx(np.logaddexp.reduce(each).sum(), rel=1e-12)
    for index, shift in enumerate(1e-6 * np.eye(7)):
        above, below = totals(densities, theta + shift), totals(densities, theta - shift)
        assert (above.value - below.value) / 2e-6 == pytest.approx(found.gradient[index], rel=1e-5)
        assert_allclose((above.gradient - below.gradient) / 2e-6, found.hessian[index], rtol=1e-5, atol=1e-3)


def test_the_reported_likelihood_and_membership_are_those_of_the_data_at_uneven_times():
    rng = np.random.default_rng(1)
    times = [np.cumsum(rng.uniform(0.01, 0.03, n)) for n in rng.integers(2, 12, 120)]
    errors = [rng.uniform(20, 60, (len(each), 2)) for each in times]
    tracks = [
        np.cumsum(rng.normal(size=e.shape) * np.sqrt(d * np.diff(t, prepend=0))[:, None], axis=0)
        + rng.normal(1e5, e)
        for t, e, d in zip(times, errors, rng.choice([3e4, 3e6], 120), strict=True)
    ]
    found = kmjax.fit_populations(tracks, populations=2, times=times, errors=errors, exposure=0.3)
    joint = np.log(found.fractions) + np.array(
        [
            [dense(x, t, d, (found.error_scale * e) ** 2, 0.3 * found.dt) for d in found.diffusion]
            for x, t, e in zip(tracks, times, errors, strict=True)
        ]
    )
    each = np.logaddexp.reduce(joint, axis=1)
    assert found.log_likelihoods[1] == pytest.approx(each.sum(), abs=1e-3)
    assert_allclose(found.membership, np.exp(joint - each[:, None]), atol=1e-5)


def test_one_population_is_the_fit_by_likelihood():
    tracks = free_tracks(np.random.default_rng(2), np.full(150, 0.6), 0.5, 10, 1, 0, 0.1).points
    found = kmjax.fit_populations(tracks, 0.1, 1)
    fit = kmjax.fit(
        tracks, 0.1, method="likelihood", drift_degree=0, diffusion_degree=0, noise="white", hold=["D1[x]: 1"]
    )
    assert found.diffusion[0] == pytest.approx(fit["D2[x,x]: 1"].value, rel=1e-3)
    assert found.diffusion_stderr[0] == pytest.approx(fit["D2[x,x]: 1"].stderr, rel=0.15)
    assert_allclose(found.noise.covariance, fit.noise.covariance, rtol=1e-3)
    assert found.log_likelihoods[0] == pytest.approx(fit.log_likelihood, abs=0.01)
