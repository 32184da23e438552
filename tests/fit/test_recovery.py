import numpy as np
import pytest
from numpy.testing import assert_allclose

import kmjax
from tests.fit.cases import (
    DT,
    NOISE,
    WELL_SCATTER,
    WELL_VALUES,
    X,
    assert_errors_within,
    assert_recovers,
    quiet_fit,
    relaxing,
    well,
)
from tests.forms.known import assert_terms


@pytest.mark.parametrize(
    ("variance", "step", "model"),
    [
        (0.09, 0.6, "correlated"),
        (0.09, -0.6, "correlated"),
        (0.3, 0.3, "correlated"),
        (0.09, 0, "white"),
        (0, 0, "none"),
    ],
)
def test_a_double_well_under_each_kind_of_noise(variance, step, model):
    fit = kmjax.fit(well(noise=kmjax.Noise(variance, step)), DT)
    assert fit.noise_model == fit.noise.model == model
    strong = [0.025, 0.073, 0.027, 0.055, 0.029, 0.025, 0.049, 0.002, 0.0034]
    assert_recovers(fit, [*WELL_VALUES[:7], variance, step], strong if variance == 0.3 else WELL_SCATTER)


def test_errors_are_the_spread_of_the_estimates():
    fits = [quiet_fit(well(100_000, seed=seed)) for seed in range(24)]
    scores = np.array([(fit.values - WELL_VALUES) / fit.stderr for fit in fits])
    assert abs(scores.mean(axis=0)).max() < 4 / np.sqrt(len(fits))
    # The nine scores of a fit are correlated, and count as four.
    assert np.sqrt((scores**2).mean()) == pytest.approx(1, abs=3 / np.sqrt(2 * 4 * len(fits)))
    assert sum(bool(fit.warnings) for fit in fits) <= 1


@pytest.mark.parametrize("dt", [1e-5, 0.25])
def test_results_are_not_off_by_dt_or_a_factor_2(dt):
    """dX = −γ X dt + sqrt(D2) dW has the variance D2 / 2γ. The series does not come from kmjax."""
    rate, variance = 0.05 / dt, 2.0
    series = relaxing(10**6, np.exp(-rate * dt), variance, seed=1) + relaxing(10**6, 0.4, 0.25, seed=2)
    fit = kmjax.fit(series, dt)
    per_sample = np.array([0.00067, 0.00074, 0.00022, 0.0001, 0.0016, 0.00046, 0.00034])
    scatter = [*per_sample / dt, 0.0025, 0.0038]
    assert_recovers(fit, [0, -rate, 0, 0, 2 * rate * variance, 0, 0, 0.25, 0.4], scatter)
    assert fit.process.drift(1.0).item() == pytest.approx(-rate, rel=0.1)
    assert fit.process.diffusion(1.0).item() == pytest.approx(2 * rate * variance, rel=0.1)


def test_a_step_of_a_third_of_the_relaxation_time_leaves_no_bias():
    fit = kmjax.fit(relaxing(10**6, np.exp(-0.3), 1, seed=3) + relaxing(10**6, 0, 0.1, seed=4), 1)
    scatter = [0.0011, 0.0027, 0.00096, 0.00074, 0.0042, 0.0021, 0.0025, 0.0012, 0]
    assert_recovers(fit, [0, -0.3, 0, 0, 0.6, 0, 0, 0.1, 0], scatter)


def test_heavy_tails_get_bounded_weights():
    """A Student distribution with 5 degrees of freedom: polynomial weights would have no variance."""
    series = kmjax.simulate(kmjax.Process([-X], [[1 + 0.5 * X**2]]), 300_000, DT, NOISE)
    fit = kmjax.fit(series, DT)
    assert "window=None" not in fit.settings["weights"]
    scatter = [0.011, 0.028, 0.016, 0.0059, 0.025, 0.014, 0.013, 0.0025, 0.0067]
    assert_recovers(fit, [0, -1, 0, 0, 1, 0, 0.5, 0.09, 0.6], scatter)


def test_a_known_noise_comes_back_as_given_and_narrows_the_errors():
    fit, free = kmjax.fit(well(), DT, noise=NOISE), kmjax.fit(well(), DT)
    assert fit.noise == NOISE
    assert fit.settings["noise"] == "known"
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)
    assert fit.stderr[4] < free.stderr[4]


@pytest.mark.parametrize("model", ["white", "correlated"])
def test_asking_for_noise_that_is_not_there_does_no_harm(model):
    fit = kmjax.fit(well(noise=None), DT, noise=model)
    assert fit.noise_model == model
    assert 0 <= fit.noise.covariance.item() < 1e-3
    assert abs(fit.noise.step_correlation.item()) < 1
    assert abs((fit.values - WELL_VALUES)[:7] / fit.stderr[:7]).max() < 3.8
    # A memory that is not there is undetermined, and widens the other errors, but not to a tenth of a term.
    assert fit.stderr[:7].max() < 0.1


V = np.array([[0.1, -0.03], [-0.03, 0.08]])
TURN = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
PAPER_VALUES = np.zeros(30)
PAPER_VALUES[[1, 4, 8, 9, 12, 24, 27]] = 1, -1, -1, 1, 0.5, 0.5, 0.5
# The largest scatter in each of D1, D2, V and M under the paper's noise, which is the strongest here.
PLANE_SCATTER = np.repeat([0.074, 0.044, 0.0036, 0.0084], [12, 18, 3, 4])


def plane_fit(noise, **options):
    series = kmjax.simulate(kmjax.system("paper-2d").process, 200_000, 0.02, noise)
    return kmjax.fit(series, 0.02, drift_degree=2, **options)


@pytest.mark.parametrize(
    ("noise", "moduli"),
    [
        pytest.param(kmjax.system("paper-2d").noise, np.exp([-1, -1 / 3]), id="paper"),
        pytest.param(kmjax.Noise(0.09 * np.eye(2), 0.7 * TURN), [0.7, 0.7], id="complex"),
        pytest.param(kmjax.Noise(V, 0.6), [0.6, 0.6], id="repeated"),
        pytest.param(kmjax.Noise(V, [[0.5, 0.2], [0, 0.5]]), [0.5, 0.5], id="defective"),
        pytest.param(kmjax.Noise(V, [[-0.4, 0], [0, 0.6]]), [0.4, 0.6], id="negative"),
        pytest.param(kmjax.Noise(V), [0, 0], id="white"),
        pytest.param(kmjax.Noise(0 * V), [0, 0], id="none"),
    ],
)
def test_eigenvalues_of_every_kind_in_two_dimensions(noise, moduli):
    fit = plane_fit(noise)
    assert fit.noise_model == noise.model
    truth = np.r_[PAPER_VALUES, noise.covariance[np.triu_indices(2)], noise.step_correlation.ravel()]
    assert_recovers(fit, truth, PLANE_SCATTER)
    with np.errstate(divide="ignore"):
        # A defective matrix's eigenvalues move by the root of its error.
        assert_allclose(
            np.exp(-1 / fit.noise.relaxation_times), moduli, atol=np.sqrt(0.2 * 4 * fit.stderr[-4:].max())
        )
    assert np.isfinite(fit.noise_stderr.relaxation_times).all()
    assert "nan" not in fit.summary().lower().split()


def test_noise_on_one_variable_only_leaves_v_positive():
    fit = plane_fit(kmjax.Noise([[0.09, 0], [0, 0]], [[0.6, 0], [0, 0]]))
    assert np.linalg.eigvalsh(fit.noise.covariance)[0] > -1e-15
    assert abs(np.linalg.eigvals(fit.noise.step_correlation)).max() < 1
    truth = np.r_[PAPER_VALUES, 0.09, 0, 0, 0.6]
    assert abs((fit.values[:34] - truth) / fit.stderr[:34]).max() < 4.2
    assert_errors_within(fit.stderr[:34], PLANE_SCATTER[:34])


def test_selection_finds_the_seven_terms_of_the_papers_system():
    fit = plane_fit(kmjax.system("paper-2d").noise, select=True)
    assert np.flatnonzero(fit.values[:30]).tolist() == np.flatnonzero(PAPER_VALUES).tolist()
    assert (fit.held[:30] == (PAPER_VALUES == 0)).all()
    assert (abs(fit.values[:30] - PAPER_VALUES) < 4 * fit.stderr[:30])[PAPER_VALUES != 0].all()
    assert_errors_within(fit.stderr, PLANE_SCATTER)


def test_each_variable_may_have_its_own_unit_and_offset():
    process, noise, _ = kmjax.system("paper-2d")
    series = kmjax.simulate(process, 200_000, 0.02, noise)
    unit, offset = np.array([1e-7, 300]), np.array([4e-7, -1000])
    plain, other = (kmjax.fit(data, 0.02, drift_degree=2) for data in (series, series * unit + offset))
    points = series[:50]
    assert_allclose(
        other.process.drift(points * unit + offset) / unit, plain.process.drift(points), atol=1e-4
    )
    assert_allclose(
        other.process.diffusion(points * unit + offset) / np.outer(unit, unit),
        plain.process.diffusion(points),
        atol=1e-4,
    )
    assert_allclose(other.noise.covariance / np.outer(unit, unit), plain.noise.covariance, atol=1e-6)
    step = other.noise.step_correlation * unit / unit[:, None]
    assert_allclose(step, plain.noise.step_correlation, atol=1e-5)


def test_equations_too_many_for_their_whole_covariance_still_recover_the_process():
    """Each of three variables relaxes on its own, at the rate 1, and is seen through a white noise."""
    length, step = 100_000, np.exp(-DT)
    columns = [relaxing(length, step, 1, seed) + relaxing(length, 0, 0.09, 9 + seed) for seed in range(3)]
    fit = quiet_fit(np.transpose(columns), noise="white", drift_degree=2, max_equations=1400)
    assert fit.settings["equations"] > 800
    truth = {f"D1[{name}]: {name}": -1 for name in "xyz"} | {f"D2[{name},{name}]: 1": 2 for name in "xyz"}
    least = np.sqrt(2 / (length * DT))  # the Cramér–Rao bound on a rate
    assert_terms(fit, truth, {f"D1[{name}]: {name}": 1.3 * least for name in "xyz"})
