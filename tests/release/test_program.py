"""A program written against a release keeps working. Names may be added, and none may go."""

import json
from operator import attrgetter

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import kmjax
from tests.cli.running import succeed
from tests.release import cases, filtered, forms
from tests.release.cases import DT, NOISE, SAMPLES, WELL, recorded, saved_fit, well

SIGNATURES = recorded("signatures.json")


def of_each_release(file):
    return [
        pytest.param(name, then, id=f"{folder.name} {name}")
        for folder in (SAMPLES, forms.SAMPLES, filtered.SAMPLES)
        for name, then in recorded(file, folder).items()
    ]


@pytest.mark.parametrize(("name", "then"), of_each_release("signatures.json"))
def test_every_call_of_a_release_is_still_accepted(name, then):
    now = cases.parameters(name)
    positional = [each.name for each in now.values() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(then["positional"])] == then["positional"]
    assert {each.name for each in now.values() if each.default is each.empty} <= set(then["required"])
    for keyword, default in then["defaults"].items():
        # None leaves a default to the function's body. The recorded fits and series check those.
        assert json.loads(json.dumps(now[keyword].default)) in (default, None), keyword


@pytest.mark.parametrize(("command", "then"), of_each_release("flags.json"))
def test_every_flag_of_a_release_is_still_there_with_its_choices(command, then):
    now = cases.flags(command)
    for flag, choices in then.items():
        assert set(choices) <= set(now[flag]), flag


def test_errors_and_warnings_are_caught_as_before():
    assert {name for name in SIGNATURES if "." not in name} <= set(kmjax.__all__)
    assert {"Fit", "NoiseFit", "Study", "InputError", "FitWarning"} <= set(kmjax.__all__)
    with pytest.raises(ValueError) as raised:
        kmjax.system("no such system")
    assert isinstance(raised.value, kmjax.InputError)
    with pytest.warns(kmjax.FitWarning, match="^model-rejected: "):
        caveat = kmjax.fit(well(), DT, noise="none").warnings[0]
    assert caveat.code == "model-rejected" and caveat.message


def test_models():
    x, y = kmjax.variables("x", "y")
    process = kmjax.Process(drift=[x - x * y, x**2 - y], diffusion=[[0.5, 0], [0, (1 + x**2) / 2]])
    assert (process.variables, process.dimension) == (("x", "y"), 2)
    assert (process.drift_degree, process.diffusion_degree) == (2, 2)
    assert process.drift([[2, 3]]).tolist() == [[-4, 1]]
    assert process.diffusion([[2, 3]]).tolist() == [[[0.5, 0], [0, 2.5]]]
    noise = kmjax.Noise(covariance=np.diag([4, 1]), step_correlation=np.diag(np.exp([-1, -0.5])))
    assert [each.model for each in (noise, kmjax.Noise(1), kmjax.Noise(0))] == ["correlated", "white", "none"]
    assert_allclose([noise.relaxation_times, noise.standard_deviations], [[1, 2], [1, 2]])
    assert_allclose(np.abs([noise.eigendirections, noise.principal_axes[::-1]]), [np.eye(2)] * 2, atol=1e-12)
    assert_allclose(noise.equation(0.5), [np.diag([2, 1]), np.diag([16, 2])], atol=1e-12)
    assert kmjax.Noise(1).equation(0.5) is None


@pytest.mark.parametrize(
    ("name", "drift", "diffusion", "deviations", "times", "step"),
    [
        ("paper-2d", [-2, 2], [0.5, 2.5], [0.25, 0.5], [1, 3], 0.005),
        ("paper-4d", [-2, 2, -2, -2], [0.5, 2.5, 2.5, 2.5], [0.25, 0.25, 0.25, 0.5], [1, 2, 2, 3], 0.005),
        ("double-well", [-6], [0.5], [0.25], [2], 0.01),
        ("ou", [-2], [1], [0.25], [2], 0.01),
    ],
)
def test_named_systems(name, drift, diffusion, deviations, times, step):
    process, noise, dt = kmjax.system(name)
    point = np.full((1, len(drift)), 2.0)
    assert_allclose(process.drift(point), [drift])
    assert_allclose(process.diffusion(point), [np.diag(diffusion)])
    assert_allclose([noise.standard_deviations, noise.relaxation_times], [deviations, times], rtol=1e-6)
    assert dt == step


NOISE_ERRORS = {"covariance": (1, 1), "step_correlation": (1, 1)}
NOISE_ERRORS |= {"relaxation_times": (1,), "standard_deviations": (1,)}


@pytest.mark.parametrize(
    ("name", "kind", "size"), [("correlated noise", "Fit", 9), ("noise alone", "NoiseFit", 2)]
)
def test_what_both_kinds_of_result_have(name, kind, size, tmp_path):
    fit = cases.FITS[name]()
    assert isinstance(fit, getattr(kmjax, kind)) and isinstance(fit.noise, kmjax.Noise)
    assert (len(fit.names), fit.values.shape, fit.covariance.shape) == (size, (size,), (size, size))
    assert not fit.values.flags.writeable
    assert_allclose(fit.stderr**2, np.diag(fit.covariance))
    assert_allclose(fit.conf_int(level=0.95).T, fit.values + np.outer([-1.959964, 1.959964], fit.stderr))
    assert_array_equal(fit.values[-2:], np.ravel([fit.noise.covariance, fit.noise.step_correlation]))
    assert {name: getattr(fit.noise_stderr, name).shape for name in NOISE_ERRORS} == NOISE_ERRORS
    assert "±" in fit.summary()
    assert isinstance(fit.plot(tmp_path / "fit.png"), Figure) and (tmp_path / "fit.png").exists()
    fit.save(tmp_path / "fit.json")
    assert kmjax.load(tmp_path / "fit.json").to_dict() == fit.to_dict()
    stored = recorded("fit.json" if kind == "Fit" else "noise-fit.json")
    assert stored.keys() <= fit.to_dict().keys()
    assert stored["settings"].keys() <= fit.settings.keys()


def test_what_only_a_fit_has():
    fit, points = saved_fit(), np.ones((5, 2))
    assert attrgetter("variables", "dt", "trajectories", "noise_model")(fit) == (
        ("x", "y"),
        0.02,
        1,
        "correlated",
    )
    assert (fit.drift_degree, fit.diffusion_degree, fit.samples) == (2, 2, recorded("fit.json")["samples"])
    assert np.flatnonzero(fit.held).tolist() == [fit.names.index("D1[x]: x*y")]
    for name, value in recorded("fit.json")["test"].items():
        assert getattr(fit.test, name) == value
    for band, function in ((fit.drift_band, fit.process.drift), (fit.diffusion_band, fit.process.diffusion)):
        estimate, lower, upper = found = band(points, level=0.9)
        assert_array_equal([found.estimate, found.lower, found.upper], [estimate, lower, upper])
        assert_allclose(estimate, function(points), atol=1e-12)
        assert ((lower < estimate) & (estimate < upper)).all()
    risken, factor = fit.to_risken(), np.array([0.5 if name[:2] == "D2" else 1 for name in fit.names])
    assert risken.names == fit.names
    assert_allclose([risken.values, risken.stderr], factor * [fit.values, fit.stderr])
    assert_allclose(risken.covariance, np.outer(factor, factor) * fit.covariance)
    assert isinstance(fit.plot_diagnostics(), Figure) and "<" in fit._repr_html_()


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("integral", "linear")),
        *({"method": method, "order": 2} for method in ("full", "free")),
        *({"noise": noise} for noise in ("auto", "correlated", "white", "none", NOISE)),
        {"weights": kmjax.Polynomials(degree=3, window=2.0)},
        {"weights": kmjax.GaussianGrid(nodes=5)},
        {"weights": kmjax.Fourier(modes=2, period=10)},
        {"weights": kmjax.BSplines(nodes=6, degree=5)},
        {"weighting": "uniform", "precision": "float64", "hold": ["D1[x]: 1"], "smoothing": 1.5},
        {"block_length": 500, "max_equations": 30, "solver": None, "select": False, "progress": False},
    ],
    ids=str,
)
def test_the_values_of_the_keywords_pass_their_checks(options):
    """The keywords are checked before the data, so only the data are refused, and nothing is compiled."""
    with pytest.raises(kmjax.InputError, match="constant"):
        kmjax.fit(np.ones(5000), DT, **options)
    with pytest.raises(kmjax.InputError, match="weighting"):
        kmjax.fit(np.ones(5000), DT, **options | {"weighting": "no such weighting"})


def test_sums_grow_in_place():
    first, second, third, fourth = np.split(well(), 4)
    sums = kmjax.Sums(np.concatenate([first, second]), DT)
    counts = [sums.samples]
    for step, data in (
        (sums.extend, third[:1000]),
        (sums.add, third[2000:]),
        (sums.merge, kmjax.Sums(fourth, like=sums)),
    ):
        assert step(data) is sums
        counts.append(sums.samples)
    assert_allclose(np.diff(counts), [1000, 48_000, 50_000], rtol=0.01)
    fit = kmjax.fit(sums, noise="correlated", select=True)
    assert (fit.trajectories, fit.samples, fit.held.sum()) == (3, sums.samples, 3)


def test_the_pure_layer():
    plan, fit = kmjax.core.plan(well()[:, 0], DT), kmjax.fit(well(), DT)
    assert (plan.names, plan.shape) == (fit.names, (200_000, 1))
    with jax.enable_x64(True):
        found = jax.device_get(kmjax.core.estimate(plan, kmjax.core.sums(plan, well()[:, 0])))
    values, covariance, noise_model, converged = found
    assert (noise_model, converged) == (found.noise_model, found.converged) == (2, True)
    assert_array_equal(np.c_[values, covariance], np.c_[found.values, found.covariance])
    assert (abs(values - fit.values) < 0.1 * fit.stderr).all()
    assert_allclose(np.diag(covariance), fit.stderr**2, rtol=0.1)


def test_a_study(tmp_path):
    study, table = kmjax.Study.load(SAMPLES / "study"), recorded("study-table.json")["parameters"]
    assert (study.realizations, study.failed, study.indices.tolist()) == (4, 0, [0, 1, 2, 3])
    assert "known noise" in study.summary()
    figure = study.plot(tmp_path / "study.png", parameters=["T1"], estimators=["noise alone"])
    assert len(figure.axes) == 1
    study.to_csv(tmp_path / "table.csv")
    header, *rows = (tmp_path / "table.csv").read_text().splitlines()
    assert (header.split(",")[: len(table[0])], len(rows)) == (list(table[0]), len(table))
    assert_allclose(study.to_frame()["mean"], [row["mean"] for row in table])


def test_the_commands_simulate_and_fit(tmp_path):
    series, saved = tmp_path / "series.csv", tmp_path / "fit.json"
    succeed(
        "simulate", SAMPLES / "fit.json", "--samples", "4e4", "--seed", 4, "--out", tmp_path / "again.npy"
    )
    assert_array_equal(np.load(tmp_path / "again.npy"), cases.SERIES["a fit"]())

    data = kmjax.simulate(WELL, 50_000, DT, NOISE)[:, 0]
    series.write_text("A title\nt;x\n" + "".join(f"{DT * i:.2f};{x}\n" for i, x in enumerate(data)))
    recording = kmjax.read(series, columns="x", time_column="t", delimiter=";", header=True, skip_rows=1)
    assert isinstance(recording, kmjax.Recording) and recording.notes
    assert (recording.names, recording.dt) == (("x",), pytest.approx(DT))
    assert_allclose(recording.trajectories[0][:, 0], data)

    flags = "--dt 1/25 --columns x --time-column t --layout variable-per-column --delimiter ; --decimal ."
    flags += " --encoding utf-8 --header --skip-rows 1 --missing lost --drift-degree 3 --diffusion-degree 2"
    flags += " --method integral --noise correlated --max-lag 24 --weighting optimal --json --no-cache"
    holds = "--hold", "D1[x]: x^2", "--hold", "D2[x,x]: 1=0.5"
    printed = json.loads(succeed("fit", series, *flags.split(), *holds, "--out", saved).stdout)
    expected = kmjax.fit(recording, noise="correlated", max_lag=24, hold={"D1[x]: x^2": 0, "D2[x,x]: 1": 0.5})
    assert printed == kmjax.load(saved).to_dict()
    assert_allclose(kmjax.load(saved).values, expected.values, rtol=1e-4)


def test_the_command_ensemble(tmp_path):
    flags = "--realizations 2 --samples 40001 --seed 1 --noise-only --max-lag 32 --batch-size 2 --json"
    outputs = "--out", tmp_path / "study", "--csv", tmp_path / "table.csv"
    printed = json.loads(succeed("ensemble", "double-well", *flags.split(), *outputs).stdout)
    assert printed == kmjax.Study.load(tmp_path / "study").to_dict()
    assert recorded("study-table.json").keys() <= printed.keys()
    assert (printed["realizations"], printed["settings"]["seed"], printed["settings"]["n"]) == (2, 1, 40_001)
    assert (tmp_path / "table.csv").exists()
