"""A diffusion that vanishes at a boundary which the noise takes samples past, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import kmjax
from kmjax._result import Evidence
from tests.result.builders import fit_of, holding

x = kmjax.variables("x")
NOISE = 0.15
LOGISTIC = kmjax.Process(x - x**2, 0.5 * x**2), stats.gamma(3, scale=0.25)
SYSTEMS = {
    "logistic": LOGISTIC,
    "square root": (kmjax.Process(1 - x, x), stats.gamma(2, scale=0.5)),
    "diverging": (kmjax.Process(0.3 - x, x), stats.gamma(0.6, scale=0.5)),
    "geometric": (kmjax.Process(1 - x, 0.25 * x**2), stats.invgamma(9, scale=8)),
    "Jacobi": (kmjax.Process(0.4 - x, 0.5 * x - 0.5 * x**2), stats.beta(1.6, 2.4)),
    "mirrored": (kmjax.Process(-1 - x, -x), stats.pearson3(-(2**0.5), -1, 0.5**0.5)),
}


def noisy_fit(process, *laws, held=True, error=0.003):
    """A fit that found this process from noisy draws of its law. The terms that it lacks may be held."""
    generator, n = np.random.default_rng(0), len(laws)
    sample = np.stack([law.rvs(40_000, random_state=generator) for law in laws], axis=1)
    sample += NOISE * generator.normal(size=sample.shape)
    fit = fit_of(process, [[0, 1]] * n, error=error)
    noise = fit._model.noise.values_of(kmjax.Noise(NOISE**2 * np.eye(n)))
    fit = replace(
        fit,
        dt=0.05,
        values=fit._model.join(fit.values[fit._model.process_part], noise),
        evidence=Evidence((sample,), np.zeros(0, int), np.zeros((0, n, n))),
    )
    absent = {name: 0 for name, value in zip(fit.names, fit.values, strict=True) if value == 0}
    return replace(fit, **holding(fit, absent)) if held else fit


@pytest.mark.parametrize("held", [True, False], ids=["held", "free"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_density_and_exit_times_are_the_closed_forms(name, held):
    process, law = SYSTEMS[name]
    fit, points = noisy_fit(process, law, held=held), law.ppf([0.05, 0.5, 0.95])
    band = fit.stationary_density(points)
    assert_allclose(band.estimate, law.pdf(points), rtol=2e-3)
    assert band.lower[1] < band.estimate[1] < band.upper[1] < 1.1 * band.lower[1]
    past = [end + step for end, step in zip(law.support(), (-0.1, 0.1), strict=True) if np.isfinite(end)]
    assert not fit.stationary_density(past).estimate.any()

    def time(first, last, share):
        return integrate.quad(
            lambda y: 2 * share(y) / (process.diffusion(y).item() * law.pdf(y)), first, last
        )[0]

    low, high = law.ppf([0.1, 0.8])
    assert fit.exit_time(low, upper=high).estimate == pytest.approx(time(low, high, law.cdf), rel=3e-3)
    assert fit.exit_time(high, lower=low).estimate == pytest.approx(time(low, high, law.sf), rel=3e-3)


@pytest.mark.parametrize("name", ["square root", "Jacobi"])
def test_the_band_follows_a_boundary_that_moves_with_the_values(name):
    """With D1 = a − b x, D2 = c (x − low) or c (x − low) (high − x) gives a gamma or a beta law."""
    fit = noisy_fit(*SYSTEMS[name], held=False)
    points = SYSTEMS[name][1].ppf([0.1, 0.5, 0.9])

    def log_density(values):
        drift, diffusion = map(np.polynomial.Polynomial, (values[:2], values[2:-2]))
        ends = diffusion.roots()
        shapes = 2 * drift(ends) / diffusion.deriv()(ends)
        if len(ends) == 1:
            return stats.gamma(*shapes, *ends, -values[3] / values[1] / 2).logpdf(points)
        return stats.beta(*shapes, ends[0], np.ptp(ends)).logpdf(points)

    steps = 1e-6 * np.eye(len(fit.values))
    slopes = (
        np.array([log_density(fit.values + step) - log_density(fit.values - step) for step in steps]) / 2e-6
    )
    errors = np.sqrt(np.diag(slopes.T @ fit.covariance @ slopes))
    band = fit.stationary_density(points)
    assert_allclose(np.log(band.upper / band.estimate), 1.96 * errors, rtol=0.02)


@pytest.mark.parametrize(
    "process",
    [
        kmjax.Process(-0.01 + x - x**2, 0.002 + 0.5 * x**2),
        kmjax.Process(-0.01 + x - x**2, -0.005 * x + 0.5 * x**2),
        kmjax.Process(-0.01 + x - x**2, -0.003 + 0.5 * x**2),
    ],
    ids=["D2 stays positive", "the drift points outwards", "D2 changes sign twice"],
)
def test_an_estimate_that_misses_the_boundary_by_its_errors_covers_the_truth(process):
    law = LOGISTIC[1]
    fit, points = noisy_fit(process, law, held=False, error=0.005), law.ppf([0.002, 0.02, 0.5, 0.9])
    estimate, lower, upper = fit.stationary_density(points)
    assert_allclose(estimate[2:], law.pdf(points[2:]), rtol=0.1)
    assert ((lower < law.pdf(points)) & (law.pdf(points) < upper))[:2].all()
    assert fit.stationary_density(-0.1).estimate == 0


def test_nothing_is_reported_beyond_the_boundary():
    fit = noisy_fit(kmjax.Process((0.3 - x) * (x + 0.2) * 5, x), stats.gamma(1, scale=0.25))
    assert [point.position[0] for point in fit.fixed_points()] == pytest.approx([0.3])
    assert fit.plot(panel="potential").axes[0].lines[0].get_xdata().min() == pytest.approx(0, abs=1e-6)
    dying = noisy_fit(kmjax.Process(-0.2 - x, x), stats.gamma(1, scale=0.25))
    assert dying.potential([0.0, 1.0]).estimate == pytest.approx([0, 0.7], abs=1e-6)
    with pytest.raises(kmjax.InputError, match="away from a boundary"):
        dying.stationary_density(0.5)
    for call in (
        {"start": 1, "lower": -0.1},
        {"start": -0.1, "upper": 1},
        {"start": 1, "lower": -0.1, "upper": 2},
    ):
        with pytest.raises(kmjax.InputError, match="ends at 0, where the diffusion vanishes"):
            noisy_fit(*LOGISTIC).exit_time(**call)


def test_the_summary_lists_no_time_that_the_call_refuses_or_doubts():
    across = noisy_fit(kmjax.Process(-(x + 0.2) * (x - 0.1) * (x - 1) * 4, 0.5 * x**2), LOGISTIC[1])
    assert "exit time" not in across.summary()
    steep = kmjax.Process(x - x**3, 0.02)
    vague = fit_of(steep, [-1.3, 1.3], error=0.005)
    with pytest.warns(kmjax.FitWarning, match="do not determine this exit time"):
        vague.exit_time(-1, upper=1)
    assert "exit time not determined" in vague.summary()
    assert "within a factor of" in fit_of(steep, [-1.3, 1.3], error=0.001).summary()


@pytest.mark.parametrize("name", ["diverging", "Jacobi"])
def test_a_simulation_of_the_fit_keeps_within_the_boundaries(name):
    process, law = SYSTEMS[name]
    series = kmjax.simulate(noisy_fit(process, law), 100_000, noise=kmjax.Noise(0))
    assert law.support()[0] <= series.min() and series.max() <= law.support()[1]
    assert series.mean() == pytest.approx(law.mean(), abs=4 * law.std() * np.sqrt(2 / 5000))  # at a rate of 1


@pytest.mark.parametrize("held", [True, False], ids=["held", "free"])
def test_predator_and_prey_circle_in_a_product_of_gamma_laws(held):
    """The flow of Lotka and Volterra leaves that density unchanged, and is its whole current."""
    x, y = kmjax.variables("x", "y")
    drift = [x * (1.25 - x) + 0.5 * x * (1 - y), y * (1.25 - y) + 0.5 * y * (x - 1)]
    process = kmjax.Process(drift, [[0.5 * x**2, 0], [0, 0.5 * y**2]])
    law = stats.gamma(4, scale=0.25)
    fit, points = noisy_fit(process, law, law, held=held, error=1e-4), np.array([[1, 1], [0.3, 1], [2, 0.4]])
    assert_allclose(fit.stationary_density(points).estimate, law.pdf(points).prod(axis=1), rtol=5e-3)
    assert fit.stationary_density([-0.1, 1]).estimate == 0
    assert fit.entropy_production().estimate == pytest.approx(2 * 0.5**2 / 0.5 * 2 * law.var(), rel=0.02)


def test_two_square_root_processes_are_in_equilibrium():
    x, y = kmjax.variables("x", "y")
    laws = stats.gamma(2, scale=0.5), stats.gamma(0.8, scale=0.5)
    fit = noisy_fit(kmjax.Process([1 - x, 0.4 - y], [[x, 0], [0, y]]), *laws)
    points = np.array([[1, 0.4], [0.2, 0.4], [1, 0.05]])
    expected = laws[0].pdf(points[:, 0]) * laws[1].pdf(points[:, 1])
    assert_allclose(fit.stationary_density(points).estimate, expected, rtol=0.01)
    estimate, lower, upper = fit.entropy_production()
    assert lower == 0 <= estimate <= upper < 1e-3
