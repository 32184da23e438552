"""The pure layer gives the numbers of `fit`, also under jit, vmap and grad."""

from functools import cache

import jax
import numpy as np
import pytest

import kmjax
from kmjax import core
from kmjax._runtime.stage import compiler_options
from tests.fit.cases import DT, lead, quiet_fit, relaxing, well

pytestmark = pytest.mark.usefixtures("float64")

HOLD = {"D1[x]: x^2": 0.01}


@cache
def gapped(seed):
    series = np.array(well(seed=seed))
    series[5000:5003] = series[-40:] = np.nan
    return series


@cache
def usual_plan():
    return core.plan(gapped(0), DT, hold=HOLD)


@cache
def linear():
    """A signal, a noise, and a plan that compiles soon."""
    signal, noise = relaxing(20_000, 0.95, 1, 0), relaxing(20_000, 0.4, 0.2, 1)
    options = {"drift_degree": 1, "diffusion_degree": 0, "weights": kmjax.Polynomials(1)}
    return signal, noise, core.plan(signal + noise, 1, noise="correlated", precision="float64", **options)


def quick_jit(function):
    """A whole fit is a large program, and these data are few. So it is compiled without optimisation."""
    return jax.jit(function, compiler_options=compiler_options("cpu", quick=True))


def fitted(plan, series):
    return core.estimate(plan, core.sums(plan, series))


def test_the_estimate_is_that_of_fit():
    found, fit = jax.device_get(fitted(usual_plan(), gapped(0))), quiet_fit(gapped(0), hold=HOLD)
    assert (usual_plan().names, found.converged, found.noise_model) == (fit.names, True, 2)
    # The solves of `fit` stop early, since only the last needs to be exact.
    assert (abs(found.values - fit.values) <= 0.02 * fit.stderr).all()
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), fit.stderr, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "kind"),
    [({"noise_memory": 0}, 1), ({"noise_memory": 2}, 2), ({"noise": "white+correlated"}, 2)],
)
def test_a_noise_that_has_no_simpler_models_is_not_reported_as_none(options, kind):
    series = sum(linear()[:2])
    assert (
        fitted(core.plan(series, 1, drift_degree=1, diffusion_degree=0, **options), series).noise_model
        == kind
    )


def test_a_compiled_batch_gives_each_members_estimate_and_a_bad_one_spoils_no_other():
    signal, noise, plan = linear()
    batch = np.stack([signal + noise, np.full(len(signal), np.nan), signal - noise])
    found = jax.device_get(quick_jit(jax.vmap(lambda series: fitted(plan, series)))(batch))
    assert found.converged.tolist() == [True, False, True]
    for member in (0, 2):
        alone = fitted(plan, batch[member])
        np.testing.assert_allclose(found.values[member], alone.values, atol=1e-6)
        np.testing.assert_allclose(np.diag(found.covariance[member]), np.diag(alone.covariance), rtol=1e-4)


def test_sums_add_and_blocks_that_the_example_lacked_count():
    whole = np.array(well())
    early, late = (
        np.where((np.arange(len(whole)) < 100_000) == side, whole, np.nan) for side in (True, False)
    )
    plan = core.plan(early, DT)
    found, fit = core.estimate(plan, core.sums(plan, early) + core.sums(plan, late)), quiet_fit(whole)
    assert (abs(found.values - fit.values) < fit.stderr).all()
    # Without the later half's blocks, the errors would be too small by the root of 2.
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), fit.stderr, rtol=0.15)


@pytest.mark.parametrize("cross", [False, True])
def test_the_pairs_at_gaps_are_those_that_the_plan_allows(cross):
    series = np.array(gapped(0))
    series[np.random.default_rng(0).random(len(series)) < 0.1 * cross] = np.nan
    plan = core.plan(series, DT) if cross else usual_plan()
    fit, present = quiet_fit(series), ~np.isnan(series[:-40])
    lags, first, present = fit.settings["lags"], lead(fit), present[: present.nonzero()[0][-1] + 1]
    windows = np.lib.stride_tricks.sliding_window_view(present, first + lags[-1] + 1)
    origins = (windows[:, : first + 1] if cross else windows).all(axis=1)
    counts = [(origins & windows[:, first + lag]).sum() for lag in (0, *lags)]
    assert np.asarray(core.sums(plan, series)).sum(axis=0)[: len(counts)].tolist() == counts


def test_the_gradient_agrees_with_finite_differences():
    signal, noise, plan = linear()
    series = signal + noise
    series[700] = np.nan

    def mixture(series):
        found = fitted(plan, series)
        return found.values @ np.array([1, 2, -3, 1, 0.5]) + 10 * found.covariance[2, 2] ** 0.5

    gradient, step = np.asarray(quick_jit(jax.grad(mixture))(series)), 1e-4
    assert gradient[700] == 0
    for direction in (noise, signal**2, np.random.default_rng(2).normal(size=len(series))):
        higher, lower = (float(mixture(series + sign * step * direction)) for sign in (1, -1))
        assert gradient @ direction == pytest.approx((higher - lower) / (2 * step), rel=1e-4)


def test_a_second_derivative_is_refused():
    signal, noise, plan = linear()
    table = core.sums(plan, signal + noise)

    def slope(table):
        return jax.jvp(lambda table: core.estimate(plan, table).values, (table,), (table,))[1]

    with pytest.raises(kmjax.InputError, match="first derivatives only"):
        jax.eval_shape(lambda table: jax.jvp(slope, (table,), (table,)), table)


def test_misuse_is_refused():
    plan = usual_plan()
    for call, message in [
        (lambda: core.plan(well(), DT, select=True), "does not take 'select'"),
        (lambda: core.plan([well(), well(seed=1)], DT), "one trajectory"),
        (lambda: jax.jit(lambda series: core.plan(series, DT))(well()), "outside jit"),
        (lambda: core.sums(plan, well()[1:]), "the plan is for"),
        (lambda: core.sums(well(), plan), "Make one with"),
        (lambda: core.estimate(plan, np.zeros((3, 3))), "with the same plan"),
    ]:
        with pytest.raises(kmjax.InputError, match=message):
            call()
    with jax.enable_x64(False), pytest.raises(kmjax.InputError, match="64-bit mode"):
        core.sums(plan, well())


def with_a_clean_variable():
    signal, noise, _ = linear()
    series = np.stack([relaxing(20_000, 0.9, 1, 3) + 0.5 * signal, signal + noise], axis=1)
    return series, {"drift_degree": 1, "diffusion_degree": 0, "smoothing": 2, "precision": "float64"}


def test_two_variables_with_smoothing_and_a_clean_one_give_the_fit():
    series, options = with_a_clean_variable()
    plan, fit = core.plan(series, 1, **options), quiet_fit(series, 1, **options)
    assert fit.held.sum() == 2
    assert (abs(fitted(plan, series).values - fit.values) <= 0.05 * fit.stderr).all()


def test_the_gradient_passes_through_the_choice_of_the_noise():
    series, options = with_a_clean_variable()
    plan = core.plan(series, 1, **options)

    def mixture(series):
        return fitted(plan, series).values @ np.cos(np.arange(len(plan.names)))

    direction, step = series**2 + series[:, ::-1], 1e-5
    higher, lower = (float(mixture(series + sign * step * direction)) for sign in (1, -1))
    slope = (jax.grad(mixture)(series) * direction).sum()
    assert slope == pytest.approx((higher - lower) / (2 * step), rel=1e-3)
