"""Recovery, the choice of the count, the warnings with their remedies, and refusals."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kmjax
from benchmarks.populations import free_tracks


def tracks_of(diffusions, fractions=None, count=2000, noise=0.2, seed=0, **layout):
    rng = np.random.default_rng(seed)
    return free_tracks(rng, rng.choice(diffusions, count, p=fractions), noise, **layout)


def doubted(tracks, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        found = kmjax.fit_populations(tracks, 1, *arguments, **keywords)
    assert [each.category for each in raised] == [kmjax.FitWarning] * len(found.warnings)
    return found, {each.code: each.message for each in found.warnings}


def assert_near(values, errors, truth, largest):
    assert (abs(values - np.array(truth)) < 3.5 * errors).all() and (errors < np.array(largest)).all()


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_two_populations_are_found_under_blur_and_dropped_frames(axes):
    tracks = tracks_of([0.05, 1], [0.35, 0.65], 3000, seed=axes, axes=axes, exposure=1, lost=0.15)
    found = kmjax.fit_populations(tracks.points, 0.01, exposure=1)
    assert len(found.diffusion) == 2 and len(found.bic) == 4 and not found.still.any()
    assert_near(found.diffusion, found.diffusion_stderr, [5, 100], [0.5, 3])
    assert_near(found.fractions, found.fractions_stderr, [0.35, 0.65], 0.02)
    assert_near(found.noise.standard_deviations, found.noise_stderr.standard_deviations, 0.2, 0.006)
    assert_array_equal(found.steps, tracks.steps)


def test_the_errors_are_the_scatter_of_repeated_fits():
    """Slow tracks are longer here, so that their share of the steps is not their share of the tracks."""
    values, errors = [], []
    for rng in map(np.random.default_rng, range(60)):
        slow = rng.binomial(400, 0.3)
        tracks = free_tracks(rng, np.full(slow, 0.02), 0.2, 9).points
        found = kmjax.fit_populations(tracks + free_tracks(rng, np.ones(400 - slow), 0.2, 4).points, 1, 2)
        values.append([*found.diffusion, found.fractions[0], found.step_fractions[0]])
        errors.append([*found.diffusion_stderr, found.fractions_stderr[0], found.step_fractions_stderr[0]])
    assert_allclose(np.std(values, axis=0, ddof=1) / np.mean(errors, axis=0), 1, atol=3 / np.sqrt(120))
    assert np.mean(values, axis=0)[3] == pytest.approx(0.3 * 8 / (0.3 * 8 + 0.7 * 3), abs=0.015)


@pytest.mark.parametrize("truth", [[1], [0.02, 0.5, 8], [0, 0.2, 2, 30]])
def test_the_count_is_chosen(truth):
    found = kmjax.fit_populations(tracks_of(truth, mean_points=8).points, 1)
    assert len(found.diffusion) == len(truth) and len(found.bic) == max(4, len(truth) + 1)
    assert_near(found.diffusion, found.diffusion_stderr, truth, 0.002 + 0.1 * np.array(truth))
    assert found.still.tolist() == [each == 0 for each in truth]
    assert ("Population 1 cannot be told from standing still" in found.summary()) == (truth[0] == 0)


def test_a_rare_fast_population_is_found_among_very_many_tracks():
    found = kmjax.fit_populations(tracks_of([0.02, 1, 40], [0.5, 0.498, 0.002], 40_000).points, 1)
    assert_near(found.diffusion, found.diffusion_stderr, [0.02, 1, 40], [0.001, 0.01, 4])


def test_a_few_long_tracks():
    tracks = tracks_of([2.0], count=3, noise=3, mean_points=30_000, lost=0.05)
    found = kmjax.fit_populations(tracks.points, 1)
    assert_near(found.diffusion, found.diffusion_stderr, [2], 0.06)


def test_known_errors_are_used_and_their_scale_is_fitted():
    tracks = tracks_of([0.01, 1], error_spread=0.6)
    exact = kmjax.fit_populations(tracks.points, 1, errors=tracks.errors, noise="none")
    assert_near(exact.diffusion, exact.diffusion_stderr, [0.01, 1], [0.001, 0.03])
    assert (exact.error_scale, exact.error_scale_stderr) == pytest.approx((1, 0))
    scaled = kmjax.fit_populations(tracks.points, 1, errors=[each / 2 for each in tracks.errors])
    assert abs(scaled.error_scale - 2) < 3.5 * scaled.error_scale_stderr < 0.1
    assert_near(scaled.diffusion, scaled.diffusion_stderr, [0.01, 1], [0.001, 0.03])


def test_tracks_without_a_step_keep_their_rows_and_change_nothing():
    tracks = tracks_of([0.02, 1], count=500).points
    plain = kmjax.fit_populations(tracks, 1, 2)
    idle = [np.zeros((1, 2)), np.zeros((0, 2)), np.array([[0, 0], [1, np.nan]])]
    found = kmjax.fit_populations([*idle, *(1e-9 * each for each in tracks)], 1, 2)
    assert_allclose(found.diffusion, 1e-18 * plain.diffusion, rtol=1e-4)  # the search ends 0.001 errors away
    assert_allclose(found.membership, [*[plain.fractions] * 3, *plain.membership], atol=1e-4)
    assert found.steps[:3].tolist() == [0, 0, 0]


def test_tracks_of_two_points_need_the_noise_to_be_given():
    tracks = tracks_of([0.05, 3], count=4000, mean_points=2).points
    assert "Give the noise as errors" in doubted(tracks, 2)[1]["not-identified"]
    found = kmjax.fit_populations(tracks, 1, 2, errors=0.2)
    assert_near(found.diffusion, found.diffusion_stderr, [0.05, 3], [0.01, 0.1])


@pytest.mark.parametrize(("truth", "noise"), [([0.02, 1], 0.2), ([1], 0.05)])
def test_a_forgotten_exposure_is_named(truth, noise):
    tracks = tracks_of(truth, noise=noise, exposure=1).points
    assert "give that share as exposure" in doubted(tracks, len(truth))[1]["too-smooth"]
    found = kmjax.fit_populations(tracks, 1, len(truth), exposure=1)
    assert_near(found.diffusion, found.diffusion_stderr, truth, 0.15 * np.array(truth))


def test_too_few_and_too_many_populations_are_named():
    tracks = tracks_of([0.02, 1]).points
    assert "only a summary" in doubted(tracks, 1)[1]["model-rejected"]
    assert "Use populations=2" in doubted(tracks, 3)[1]["not-identified"]


def test_a_continuum_is_called_a_summary():
    found, messages = doubted(tracks_of(np.random.default_rng(0).lognormal(0, 0.8, 10**4)).points)
    assert len(found.diffusion) > 1 and "only a summary" in messages["not-identified"]


def test_particles_that_change_their_state_reject_the_model():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(40, 300, 2)) * rng.choice([0.3, 1], (40, 300, 1))
    assert "change their state" in doubted(np.cumsum(steps, axis=1))[1]["model-rejected"]


def test_frozen_tracks_and_scarce_populations_are_named():
    tracks = tracks_of([1], count=500).points
    assert "30 tracks repeat one position" in doubted(tracks + [np.ones((6, 2))] * 30)[1]["stuck-values"]
    rare = tracks_of([300], count=3).points
    assert "Population 2 rests on" in doubted(tracks + rare)[1]["series-too-short"]
    assert "series-too-short" in doubted([np.array([[0.0], [1.0]])])[1]


WALKS = list(np.cumsum(np.random.default_rng(0).normal(size=(3, 10, 4)), axis=1))
PLANE = [each[:, :2] for each in WALKS]


@pytest.mark.parametrize(
    ("tracks", "keywords", "words"),
    [
        (WALKS, {}, "at most 3"),
        ([each[:1] for each in PLANE], {}, "No track has two points"),
        ([each * [1, 0] for each in PLANE], {}, "No track moves along 'y'"),
        ([*PLANE, np.full((2, 2), np.inf)], {}, "infinite"),
        (PLANE, {"dt": None}, "time between samples"),
        (PLANE, {"populations": 0}, "at least 1"),
        (PLANE, {"populations": 9}, "at most 8"),
        (PLANE, {"populations": 4}, "only 3 track"),
        (PLANE, {"exposure": 2}, "from 0 to 1"),
        (PLANE, {"noise": "correlated"}, "'white', 'none'"),
        (PLANE, {"errors": -1}, "negative"),
        (PLANE, {"dt": None, "times": np.arange(10) ** 1.5, "exposure": 1}, "longer than the shortest step"),
    ],
)
def test_bad_input_is_refused(tracks, keywords, words):
    with pytest.raises(kmjax.InputError, match=words):
        kmjax.fit_populations(tracks, **{"dt": 1} | keywords)


def test_a_plain_fit_of_a_mixture_names_this_call():
    with pytest.warns(kmjax.FitWarning) as raised:
        kmjax.fit(
            tracks_of([0.1, 1], count=300, mean_points=30, axes=1).points,
            1,
            drift_degree=0,
            diffusion_degree=0,
        )
    assert any("trajectories-differ" in str(each) and "kmjax.fit_populations" in str(each) for each in raised)
