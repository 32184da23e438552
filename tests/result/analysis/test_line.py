"""Derived quantities of one variable, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import kmjax
from kmjax._result import Evidence
from tests.result.builders import fit_of, in_other_units, make_fit

x = kmjax.variables("x")
WELL = kmjax.Process(0.1 + x - x**3, 0.5 + 0.1 * x**2)


def linear():
    return fit_of(kmjax.Process(-x, 2), [-3.1, 3.1])  # of unit variance


def test_fixed_points_are_the_roots_with_their_slopes():
    points, roots = fit_of(WELL, [-2, 2]).fixed_points(), np.sort(np.roots([-1, 0, 1, 0.1]).real)
    assert_allclose([point.position[0] for point in points], roots, atol=1e-9)
    assert_allclose([point.eigenvalues[0] for point in points], 1 - 3 * roots**2, rtol=1e-7)
    assert [point.stable for point in points] == [True, False, True]
    assert len(fit_of(WELL, [0.5, 2]).fixed_points()) == 1


def test_the_potential_is_zero_at_its_lowest_point_within_the_data():
    def potential(x):
        return x**4 / 4 - x**2 / 2 - 0.1 * x

    points, lowest = np.linspace(-2, 2, 9), np.roots([-1, 0, 1, 0.1]).real.max()
    band = fit_of(WELL, [-2, 2]).potential(points)
    assert_allclose(band.estimate, potential(points) - potential(lowest), atol=1e-12)
    assert (band.lower >= 0).all()
    slope = fit_of(kmjax.Process(2, 1), [0, 1]).potential([0, 1, 1.1])
    assert_allclose(slope.estimate, [2, 0, -0.2], atol=1e-12)


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (kmjax.Process(-x, 2), stats.norm()),
        (kmjax.Process(-x, 0.5 + 0.5 * x**2), stats.t(5, scale=5**-0.5)),
        (kmjax.Process(3 - x, 2 * x), stats.gamma(3)),
    ],
    ids=["Gaussian", "heavy tails", "D2 vanishes at an end"],
)
def test_the_density_is_the_known_law(process, law):
    points = law.ppf([0.01, 0.2, 0.5, 0.9, 0.999])
    band = fit_of(process, law.ppf([0.001, 0.999])).stationary_density(points)
    assert_allclose(band.estimate, law.pdf(points), rtol=5e-4)  # the tails beyond the margin are left out
    assert ((band.lower > 0) & (band.lower < band.estimate) & (band.estimate < band.upper)).all()


def test_exit_times_are_the_closed_forms():
    starts = np.array([-1, -0.5, 0.3, 2])
    free = fit_of(kmjax.Process(0, 0.5), [-3, 3]).exit_time(starts, -1, 2)
    assert_allclose(free.estimate, (starts + 1) * (2 - starts) / 0.5, rtol=1e-6)
    carried = fit_of(kmjax.Process(4, 0.5), [-3, 3]).exit_time(starts, upper=2)
    assert_allclose(carried.estimate, (2 - starts) / 4, rtol=1e-3)
    # Siegert's formula for the Ornstein–Uhlenbeck process
    siegert = np.sqrt(np.pi) * integrate.quad(lambda u: special.erfcx(-u), -0.5 / 2**0.5, 2 / 2**0.5)[0]
    assert linear().exit_time(-0.5, upper=2).estimate == pytest.approx(siegert, rel=1e-4)
    assert linear().exit_time(0.5, lower=-2).estimate == pytest.approx(siegert, rel=1e-4)


def test_a_high_barrier_gives_kramers_time_without_overflow():
    time = fit_of(kmjax.Process(x - x**3, 1e-3), [-1.2, 1.2], error=1e-9).exit_time(-1, upper=1).estimate
    assert time == pytest.approx(2 * np.pi / np.sqrt(2) * np.exp(500), rel=0.01)


def test_intervals_cover_the_quantities_of_drawn_coefficients():
    fit, draws, level = fit_of(WELL, [-2, 2], error=0.005), 150, 0.8

    def bands(fit):
        point = fit.fixed_points()[0]
        well = point.position[0] + stats.norm.ppf([0.5, 0.1, 0.9]) * point.stderr[0]
        first = fit.potential(0, level), fit.stationary_density(-1, level)
        return np.array(
            [well, *first, fit.exit_time(-1, upper=1, level=level), fit.exit_time(0, -1, 1, level)]
        )

    _, lower, upper = bands(fit).T
    exact = replace(fit, covariance=0 * fit.covariance)
    samples = np.random.default_rng(0).multivariate_normal(fit.values, fit.covariance, draws)
    found = np.array([bands(replace(exact, values=values))[:, 0] for values in samples])
    inside = ((lower < found) & (found < upper)).mean(axis=0)
    assert_allclose(inside, level, atol=3 * np.sqrt(level * (1 - level) / draws))


def test_units_and_offset_change_only_the_units():
    plain, scale, offset = make_fit(), 1e-9, 1e-4
    moved, points = in_other_units("double-well", [scale], [offset]), np.array([-1.2, 0.1, 0.7])
    there = points * scale + offset
    assert_allclose(np.array(moved.stationary_density(there)) * scale, plain.stationary_density(points), 1e-5)
    assert_allclose(moved.exit_time(there, upper=offset + scale), plain.exit_time(points, upper=1), 1e-5)
    assert_allclose(moved.potential(there).estimate / scale**2, plain.potential(points).estimate, 1e-5)
    assert_allclose(moved.fixed_points()[0].stderr / scale, plain.fixed_points()[0].stderr, 1e-5)


def test_a_drift_that_turns_outwards_beyond_the_data_does_no_harm():
    band = fit_of(kmjax.Process(-x + 0.004 * x**3, 0.2), [-14, 14]).stationary_density([0, 30])
    assert band.estimate == pytest.approx([stats.norm(0, 0.1**0.5).pdf(0), 0], rel=0.01)


def test_points_far_outside_the_data_get_no_number():
    for function in (linear().potential, linear().stationary_density):
        with pytest.warns(kmjax.FitWarning, match="far outside the data") as caught:
            band = function([0.5, 50])
        assert np.isfinite(band).tolist() == [[True, False]] * 3 and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("process", "call", "message"),
    [
        (kmjax.Process(0, 1), lambda fit: fit.stationary_density(0), "does not hold the process"),
        (kmjax.Process(x, 1), lambda fit: fit.entropy_production(), "does not hold the process"),
        (kmjax.Process(0, 1), lambda fit: fit.exit_time(0, upper=1), "Give both lower and upper"),
        (kmjax.Process(-x, x**2 - 0.01), lambda fit: fit.stationary_density(0), "not positive"),
        (kmjax.Process(-x, 1 - x), lambda fit: fit.exit_time(0, -2, 2), "not positive"),
        (WELL, lambda fit: fit.exit_time(0, upper=9), "upper is 9, far outside"),
        (WELL, lambda fit: fit.exit_time(0), "Give lower, upper or both"),
        (WELL, lambda fit: fit.exit_time(2, upper=1), "between lower and upper"),
        (WELL, lambda fit: fit.exit_time("0", upper=1), "real number"),
        (WELL, lambda fit: fit.exit_time(0, upper=[1, 2]), "one number"),
        (WELL, lambda fit: make_fit("paper-2d").potential([0, 0]), "needs a fit of 1 variable"),
    ],
)
def test_what_does_not_exist_is_refused_with_the_reason(process, call, message):
    with pytest.raises(kmjax.InputError, match=message):
        call(fit_of(process, [-3, 3]))


def test_summary_and_file_list_wells_barriers_and_exit_times():
    fit = make_fit()
    derived, band = fit.to_dict()["derived"], fit.exit_time(-1, upper=1)
    assert [point["stable"] for point in derived["fixed_points"]] == [True, False, True]
    way, back = derived["transitions"]
    assert [(each["from"], each["over"], each["to"]) for each in (way, back)] == [(0, 1, 2), (2, 1, 0)]
    assert way["barrier"]["value"] == pytest.approx(0.25)
    assert way["exit_time"]["value"] == pytest.approx(band.estimate, rel=1e-6)
    assert way["exit_time"]["stderr"] == pytest.approx((band.upper - band.lower) / 3.92, rel=0.05)
    for text in (fit.summary(), fit._repr_html_()):
        assert all(part in text for part in ("x = -1.0000 ±", "barrier 1.00", "mean exit time 14.28 ±"))


def test_the_summary_outlives_a_quantity_that_fails():
    assert "exit time not determined" in fit_of(kmjax.Process(x - x**3, x**2 - 0.1), [-2, 2]).summary()
    assert "data: none" in fit_of(kmjax.Process(0, 1), [-2, 2]).summary()
    bare = make_fit(evidence=Evidence((), np.zeros(0, int), np.zeros((0, 1, 1))))
    assert bare.to_dict()["derived"] is None and "Fixed" not in bare.summary()
    rng = np.random.default_rng(0)
    for size in (1e-300, 1e-20, 1, 1e20, 1e300):
        for covariance in (0, 1, np.nan, np.inf):
            wild = make_fit(covariance=np.full((9, 9), covariance))
            wild = replace(wild, values=np.append(size * rng.normal(size=7), [0.1, 0.5]))
            assert "Model test" in wild.summary() and "derived" in wild.to_dict()
