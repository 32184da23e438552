"""The rules that choose the noise model, and the rule that the noise is the faster one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chi2, norm

from kmjax._model.assumptions import Assumptions
from kmjax._model.noise import Exponential
from kmjax._model.noise.finite import FiniteMemory
from kmjax._moments.equations.priors import _growth_rates, slowness
from kmjax._moments.estimate.decision import Support, chi_square, decide
from tests.fit.cases import DT, codes, quiet_fit, relaxing, well
from tests.forms.known import assert_terms

NONE, WHITE, CORRELATED = range(3)


def decided(white, memory, too_slow=False, allowed=(True, True, True), expected=False):
    """In one dimension, for a variance and a memory of so many standard errors."""
    gains, scores = jnp.array([white, memory], float) ** 2, jnp.array([[white], [3.0]])
    support = Support(gains, jnp.ones(2, int), scores, jnp.array([False, too_slow]), expected)
    chosen, runner_up, *_ = decide(support, jnp.array(allowed))
    return int(chosen), int(runner_up)


@pytest.mark.parametrize(
    ("white", "memory", "too_slow", "expected"),
    [
        (0.5, 0.5, False, (NONE, NONE)),
        (2.3, 0.5, False, (NONE, WHITE)),
        (6, 0.5, False, (WHITE, WHITE)),
        (6, 2.5, False, (WHITE, CORRELATED)),
        (6, 6, False, (CORRELATED, CORRELATED)),
        (0.5, 6, False, (CORRELATED, CORRELATED)),
        (-6, 0.5, False, (NONE, WHITE)),
        # A noise that only the rule on its speed holds back is neither chosen nor a rival.
        (0.5, 4, True, (NONE, NONE)),
        (6, 4, True, (WHITE, WHITE)),
        (6, 10, True, (CORRELATED, CORRELATED)),
    ],
)
def test_the_simplest_model_that_the_evidence_allows_is_chosen(white, memory, too_slow, expected, float64):
    assert decided(white, memory, too_slow) == expected


def test_a_noise_that_is_expected_needs_only_to_be_positive(float64):
    assert decided(0.5, 0.5, expected=True)[0] == WHITE
    assert decided(-0.5, 0.5, expected=True)[0] == NONE
    assert decided(0.5, 6, expected=True)[0] == CORRELATED


@pytest.mark.parametrize("n", [1, 2, 3])
def test_growth_rates_are_those_of_the_largest_eigenvalue(n, float64):
    matrices = np.random.default_rng(n).normal(size=(40, n, n))
    matrices[0], matrices[1] = 0.7 * np.eye(n), 0.7 * np.eye(n) + np.eye(n, k=1)  # their eigenvalues meet
    expected = np.log(abs(np.linalg.eigvals(matrices)).max(axis=1))
    rates, slopes = jax.jit(jax.vmap(jax.value_and_grad(_growth_rates)))(np.r_[matrices, np.zeros((1, n, n))])
    np.testing.assert_allclose(rates[:-1], expected, atol=1e-3)
    # Scaling a matrix by 1 + ε adds ε to its rate.
    np.testing.assert_allclose((slopes[:-1] * matrices).sum(axis=(1, 2)), 1, atol=1e-3)
    assert rates[-1] < -30 and np.isfinite(slopes).all()


def test_a_model_that_the_user_names_is_taken_whatever_the_evidence(float64):
    assert decided(9, 9, allowed=(False, True, False))[0] == WHITE
    assert decided(9, 9, allowed=(True, True, False))[0] == WHITE


@pytest.mark.parametrize("degrees", [3, 10, 50])
def test_the_threshold_is_the_quantile_of_chi_square(degrees):
    assert chi_square(degrees, 2.9) == pytest.approx(chi2.isf(norm.sf(2.9), degrees), rel=0.02)


@pytest.mark.parametrize(
    ("noise_rate", "share", "is_penalised"),
    [(1.0, 0.2, False), (0.3, 0.2, False), (0.15, 0.2, True), (0.02, 0.2, True), (1.0, 0.999, True)],
)
def test_a_noise_pays_unless_it_is_twice_as_fast_as_the_signal(noise_rate, share, is_penalised, float64):
    """The signal's rate is 0.1, and the noise has this share of the variance."""
    observed = jnp.array([[[1.0]], [[(1 - share) * np.exp(-0.1) + share * np.exp(-noise_rate)]]])
    assert (slowness(Exponential(1), jnp.array([share, np.exp(-noise_rate)]), observed) > 0) == is_penalised


@pytest.mark.parametrize("seed", range(8))
def test_a_coarsely_sampled_linear_process_is_not_taken_for_noise(seed):
    fit = quiet_fit(relaxing(50_000, np.exp(-0.3), 1, seed), 0.3, drift_degree=1, diffusion_degree=0)
    # The likelihood's errors are 0.0135 and 0.015, and a rival may widen them 2.5 times.
    assert_terms(fit, {"D1[x]: x": -1, "D2[x,x]: 1": 2}, {"D1[x]: x": 0.04, "D2[x,x]: 1": 0.045})
    assert fit.noise_model == "none" and codes(fit) == []


@pytest.mark.parametrize("hold", [{}, {"D2[x,x]: x^2": 0.1}])
def test_a_fit_that_finds_no_noise_has_the_verdict_of_one_that_is_told_so(hold):
    """The held value is wrong."""
    chosen, told = (quiet_fit(well(noise=None), hold=hold, noise=each) for each in ("auto", "none"))
    assert chosen.noise_model == "none" and (chosen.test.p_value < 1e-3) == bool(hold)
    assert vars(chosen.test) == pytest.approx(vars(told.test), rel=1e-6)
    np.testing.assert_allclose(chosen.values, told.values, rtol=1e-6)


class Ladder(FiniteMemory):
    """Its nested models have a memory of up to two lags, so there are four candidates."""

    @property
    def nested(self):
        names = ("none", "white", "one lag", "two lags")
        return {name: np.arange(self.size) < size for size, name in enumerate(names)}


@pytest.mark.parametrize(
    ("taps", "name"),
    [([0], "none"), ([0.3], "white"), ([0.3, 0.2], "one lag"), ([0.3, 0.2, 0.2], "two lags")],
)
def test_the_choice_serves_any_number_of_nested_noises(taps, name, monkeypatch):
    monkeypatch.setattr(Assumptions, "noise_model", lambda self, dimension: Ladder(dimension, 2))
    noise = np.convolve(np.random.default_rng(1).normal(size=50_000), taps, "same")
    fit = quiet_fit(relaxing(50_000, np.exp(-DT), 1, 0) + noise, drift_degree=1, diffusion_degree=0)
    assert fit.noise_model == name
    assert_terms(fit, {"D1[x]: x": -1, "D2[x,x]: 1": 2}, {"D1[x]: x": 0.08, "D2[x,x]: 1": 0.12})
    variance = fit["C0[x,x]"]
    assert abs(variance.value - np.dot(taps, taps)) <= 4 * variance.stderr < 0.04
