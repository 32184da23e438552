"""Studies with other bases than polynomials, and with angles, inputs or inertia."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax

N, DT, NOISE = 40_000, 0.05, kmjax.Noise(0.01)
x, u = kmjax.variables("x", "u")
RELAXING = kmjax.system("ou").process
DRIVE = np.sin(np.arange(N) / 300)


def quiet(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kmjax.FitWarning)
        return function(*arguments, **keywords)


def found(study, *names):
    """The true values, and the members' values and errors."""
    own = study.estimates["default"]
    places = [own.names.index(name) for name in names]
    assert not study.failed
    return own.true[places], own.values[:, places], own.stderr[:, places]


def assert_recovered(study, expected, largest_error):
    true, values, errors = found(study, *expected)
    np.testing.assert_allclose(true, list(expected.values()), atol=1e-8)
    assert (abs(values - true) <= 4 * errors).all() and (errors < largest_error).all()


def test_a_function_is_fitted_by_a_spline_whose_knots_all_members_share(tmp_path):
    def study(strength, count):
        process = kmjax.Process(lambda point: -strength * jnp.tanh(point[0]), 1.0)
        return kmjax.ensemble(process, N, DT, NOISE, count, out=tmp_path)

    first, names = study(2, 1), study(2, 3).estimates["default"].names
    assert first.estimates["default"].names == names
    knots = [name for name in names if name.startswith("D1")][2:-2]
    true, values, errors = found(kmjax.Study.load(tmp_path), *knots)
    assert len(values) == 3 and (abs(values - true) < 4 * errors).all() and np.median(errors) < 0.1
    assert (np.diff(true) < 0).all() and 0.5 < abs(true).max() < 2
    with pytest.raises(kmjax.InputError, match="other settings"):
        study(2.1, 3)


def test_a_member_with_an_input_is_the_fit_of_its_series_and_can_be_bootstrapped(tmp_path):
    process, keywords = kmjax.Process([u - x], 1.0, variables=["x"], inputs=["u"]), {"inputs": {"u": DRIVE}}
    study = kmjax.ensemble(process, N, DT, NOISE, 2, out=tmp_path, **keywords)
    assert_recovered(study, {"D1[x]: x": -1, "D1[x]: u": 1, "D2[x,x]: 1": 1}, 0.1)
    series = kmjax.simulate(process, N, DT, NOISE, realization=1, **keywords)[:, 0]
    fit = quiet(kmjax.fit, {"x": series, "u": DRIVE}, DT, inputs="u", drift_degree=1, diffusion_degree=0)
    assert (abs(found(study, *fit.names)[1][1] - fit.values) <= fit.stderr).all()  # the plans differ
    again = kmjax.bootstrap(fit, 1, **keywords)
    assert_recovered(again, dict(zip(fit.names[:4], fit.values[:4], strict=True)), 0.1)
    with pytest.raises(kmjax.InputError, match="'inputs'"):
        kmjax.ensemble(process, N, DT, NOISE, 2, out=tmp_path, inputs={"u": -DRIVE})


def test_a_pendulum_has_an_angle_and_inertia():
    process = kmjax.Process(lambda p: -jnp.sin(p[0]) - 0.5 * p[1], 1.0, period=2 * np.pi, inertia=True)
    study = kmjax.ensemble(process, N, DT, kmjax.Noise(1e-5), 2, drift=kmjax.bases.Fourier(1))
    assert_recovered(study, {"D1[x]: x'": 1, "D1[x']: sin(x)": -1, "D1[x']: x'": -0.5}, 0.1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"inertia": True}, "contradicts the process"), ({"period": 6.0, "noise_only": True}, "fitted alone")],
)
def test_refusals(keywords, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.ensemble(kmjax.system("ou").process, N, DT, **keywords)


def test_a_study_that_covers_badly_says_why():
    process, noise = RELAXING, kmjax.Noise(0.1)
    estimators = {"right": {}, "blind": {"noise": "none"}}
    counts = kmjax.ensemble(process, N, DT, noise, 3, estimators=estimators).to_dict()["warnings"]
    assert counts["right"] == {} and counts["blind"]["model-rejected"] == 3


def test_the_papers_procedure_has_a_name():
    spelled = {"method": "free", "order": 2, "max_lag": 15, "weighting": "uniform"}
    estimators = {"named": {"method": "paper"}, "spelled": spelled | {"weights": kmjax.GaussianGrid(4)}}
    study = kmjax.ensemble(RELAXING, N, DT, kmjax.Noise(0.1, 0.5), 1, estimators=estimators)
    assert np.isfinite(study.estimates["named"].values).all()
    np.testing.assert_array_equal(study.estimates["named"].values, study.estimates["spelled"].values)
