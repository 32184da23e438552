import dataclasses
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import kmjax
from kmjax import bases
from kmjax._model.coordinates import substitution
from kmjax._model.model import Model
from kmjax._model.noise import Exponential
from kmjax._model.parameters import Coefficient
from tests.result.builders import (
    evidence_of,
    holding,
    in_other_units,
    make_fit,
    make_noise_fit,
    noisy_paths,
    random_covariance,
)


def test_labels_and_their_order():
    names = [term.name(("x", "y")) for term in Model.polynomial(2, 1, 0).parameters]
    assert names == [
        *("D1[x]: 1", "D1[x]: x", "D1[x]: y", "D1[y]: 1", "D1[y]: x", "D1[y]: y"),
        *("D2[x,x]: 1", "D2[x,y]: 1", "D2[y,y]: 1"),
        *("V[x,x]", "V[x,y]", "V[y,y]", "M[x,x]", "M[x,y]", "M[y,x]", "M[y,y]"),
    ]
    assert Coefficient("drift", (1,), (2, 1)).name(("a", "b")) == "D1[b]: a^2*b"


@pytest.mark.parametrize("name", ["double-well", "paper-2d", "paper-4d"])
def test_process_and_noise_are_those_of_the_values(name):
    fit, truth = make_fit(name), kmjax.system(name)
    points = np.random.default_rng(1).normal(size=(5, 3, len(fit.variables)))
    for estimate in (fit.process.drift(points), fit.drift_band(points).estimate):
        np.testing.assert_allclose(estimate, truth.process.drift(points), atol=1e-12)
    for estimate in (fit.process.diffusion(points), fit.diffusion_band(points).estimate):
        np.testing.assert_allclose(estimate, truth.process.diffusion(points), atol=1e-12)
    assert fit.noise == truth.noise == make_noise_fit(name).noise


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999999])
def test_intervals_are_normal_quantiles(level):
    fit = make_fit()
    expected = stats.norm.interval(level, fit.values, np.sqrt(np.diag(fit.covariance)))
    np.testing.assert_allclose(fit.conf_int(level).T, expected)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, float("nan"), "0.95", None, True])
def test_bad_levels_are_refused(level):
    with pytest.raises(kmjax.InputError, match="between 0 and 1"):
        make_fit().conf_int(level)


@pytest.mark.parametrize("points", [[1.0, 2.0, 3.0], 1.0, [["a", "b"]], [[1, 2], [3]], [1j, 2]])
def test_bad_points_are_refused(points):
    with pytest.raises(kmjax.InputError, match="points must"):
        make_fit("paper-2d").drift_band(points)


def test_one_dimensional_points_need_no_last_axis():
    fit = make_fit()
    assert fit.drift_band([0, 1, 2]).lower.shape == fit.process.drift([0, 1, 2]).shape == (3, 1)
    assert fit.diffusion_band(0.5).upper.shape == fit.process.diffusion(0.5).shape == (1, 1)


def test_bands_cover_the_curves_of_drawn_coefficients():
    fit, draws, level = make_fit("paper-2d", error=0.05), 2000, 0.8
    points = np.array([[0.0, 0.0], [1.5, -2.0]])
    samples = np.random.default_rng(2).multivariate_normal(fit.values, fit.covariance, draws)
    processes = [dataclasses.replace(fit, values=values).process for values in samples]
    for function in ("drift", "diffusion"):
        band = getattr(fit, f"{function}_band")(points, level)
        curves = np.array([getattr(process, function)(points) for process in processes])
        inside = ((band.lower < curves) & (curves < band.upper)).mean(axis=0)
        np.testing.assert_allclose(inside, level, atol=4 * np.sqrt(level * (1 - level) / draws))


def test_bands_survive_an_offset_a_million_times_the_spread():
    points = np.linspace(-2, 2, 9)
    far = in_other_units("double-well", [1], [1e6])
    np.testing.assert_allclose(far.drift_band(points + 1e6), make_fit().drift_band(points), atol=1e-9)
    np.testing.assert_allclose(far.diffusion_band(points + 1e6), make_fit().diffusion_band(points), atol=1e-9)


def test_a_band_lost_to_rounding_is_nan_not_a_wrong_number():
    far = dataclasses.replace(in_other_units("double-well", [1], [1e4]), centred=None)
    with pytest.warns(kmjax.FitWarning, match="rounding has taken the errors"):
        assert np.isnan(far.drift_band(1e4 + np.arange(3)).upper).all()
    with pytest.warns(kmjax.FitWarning, match="errors of its derived quantities"):
        assert np.isnan(far.exit_time(1e4, upper=1e4 + 1).upper)


def test_a_root_of_the_covariance_keeps_the_errors_far_from_the_origin(tmp_path):
    def at(offset):
        own = bases.Functions({"t": lambda x: jnp.tanh(x[0] - offset)})
        model = Model(bases.Polynomial(1) + own, bases.Polynomial(0), Exponential(1))
        shift = np.eye(6)
        shift[0, 1] = -offset
        root = np.linalg.cholesky(random_covariance(6, 0.01)).T @ shift.T
        return make_fit(
            _model=model,
            values=shift @ [0, -1, 2, 0.5, 0.01, 0],
            covariance=root.T @ root,
            _covariance_root=root,
            held=np.zeros(6, bool),
            evidence=evidence_of(2 * noisy_paths("double-well") + offset),
        )

    near, far, points = at(0), at(1e8), np.array([-1.5, 0.5])
    far.save(tmp_path / "far.json")
    for fit in (far, kmjax.load(tmp_path / "far.json")):
        for name in ("drift_band", "potential", "stationary_density"):
            found, expected = getattr(fit, name)(points + 1e8), getattr(near, name)(points)
            np.testing.assert_allclose(found.upper - found.lower, expected.upper - expected.lower, rtol=0.01)
    assert "covariance_root" not in near.to_dict()


def test_a_band_has_no_width_where_the_held_terms_leave_none():
    held = {"D2[x,x]: 1": 0, "D2[x,x]: x": 0}
    fit = make_fit(**holding(make_fit(), held))
    shift = np.linalg.inv(block_diag(*(substitution(np.eye(1), -np.ones(1), k) for k in (3, 2)), np.eye(2)))
    fit = dataclasses.replace(fit, centred=([1.0], shift @ fit.values, shift @ fit.covariance @ shift.T))
    np.testing.assert_allclose(fit.diffusion_band(0.0), np.zeros((3, 1, 1)), atol=1e-9)


@pytest.mark.parametrize("entry", [np.inf, np.nan, -1.0])
def test_a_failed_covariance_never_looks_precise(entry):
    fit = make_fit(covariance=np.diag(np.full(9, entry)))
    for errors in (fit.stderr, fit.conf_int(), fit.drift_band([0, 1]).upper, *fit.noise_stderr):
        assert not np.isfinite(errors).any()


def test_risken_halves_the_diffusion_only():
    fit = make_fit("paper-2d")
    other, factor = fit.to_risken(), np.array([0.5 if name.startswith("D2") else 1 for name in fit.names])
    assert other.values[other.names.index("D2[y,y]: x^2")] == 0.25
    np.testing.assert_allclose(other.values, fit.values * factor)
    np.testing.assert_allclose(other.covariance, np.diag(factor) @ fit.covariance @ np.diag(factor))
    np.testing.assert_allclose(other.stderr**2, np.diag(other.covariance))


def test_a_fit_cannot_be_changed_and_does_not_touch_its_inputs():
    values = np.array(make_fit().values)
    fit = make_fit(values=values)
    values[0] = 7
    assert fit.values[0] == 0
    for array in (fit.values, fit.stderr, fit.covariance, fit.held, *fit.noise_stderr):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.dt = 1.0


def test_a_fit_crosses_process_boundaries():
    fit = make_fit("paper-2d")
    document = fit.to_dict()
    assert pickle.loads(pickle.dumps(fit)).to_dict() == document


def test_a_term_is_found_by_its_name():
    fit = make_fit(**holding(make_fit(error=0.5), {"D1[x]: 1": 0}))
    term = fit["D1[x]: x^3"]
    assert (term.value, term.stderr) == (-1, fit.stderr[3])
    assert term.p_value == pytest.approx(2 * stats.norm.sf(1 / term.stderr))
    assert np.isnan(fit["D1[x]: 1"].p_value) and "V[x,x]" in make_noise_fit() and "x" not in fit
    for kind in (kmjax.InputError, KeyError):
        with pytest.raises(kind, match=r"^This fit has no term .* include 'D1\[x\]: x\^3'"):
            fit["D1[x]: x**3"]


def test_the_frame_holds_every_term():
    pytest.importorskip("pandas")
    fit = make_fit(**holding(make_fit(), {"D1[x]: 1": 0}))
    frame = fit.to_frame()
    assert tuple(frame.index) == fit.names
    assert tuple(frame.loc["D1[x]: x", ["value", "stderr", "p_value"]]) == fit["D1[x]: x"][1:]
    np.testing.assert_array_equal(frame[["lower", "upper"]], fit.conf_int())
    np.testing.assert_array_equal(frame["held"], fit.held)


def test_the_habit_from_statsmodels_is_warned_of():
    fit = make_fit()
    for call in (fit.conf_int, lambda level: fit.drift_band(0, level), lambda level: fit.potential(0, level)):
        with pytest.warns(
            kmjax.FitWarning, match=r"only 5 % of the time. For 95 %, pass level=0\.95"
        ) as caught:
            call(0.05)
        assert caught[0].filename == __file__


def test_latex_has_the_terms_with_their_errors_and_no_users_tex():
    fit = make_fit(covariance=0.02**2 * np.eye(9))
    held = {"D1[x]: 1": 0, "D1[x]: x^2": 0, "D2[x,x]: 1": 2e-9, "D2[x,x]: x": 0, "D2[x,x]: x^2": 0}
    assert make_fit(**holding(fit, held), variables=["\\input{a}"]).to_latex().splitlines() == [
        r"\begin{aligned}",
        r"D^{(1)} &= (1.000 \pm 0.020)\,x - (1.000 \pm 0.020)\,x^{3} \\",
        r"D^{(2)} &= 2 \times 10^{-9}",
        r"\end{aligned}",
    ]
    assert r"D^{(2)}_{yy} &= (0.50" in make_fit("paper-2d").to_latex()


def test_sympy_gets_the_same_functions():
    sympy = pytest.importorskip("sympy")
    (x, y), drift, diffusion = make_fit("paper-2d", variables=("a b", "1/0")).to_sympy()
    assert (x.name, y.name) == ("a b", "1/0")
    assert (drift - sympy.Matrix([x - x * y, x**2 - y])).is_zero_matrix
    assert (diffusion - sympy.diag(0.5, 0.5 + 0.5 * x**2)).is_zero_matrix
