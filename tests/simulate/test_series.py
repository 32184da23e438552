import jax
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import kmjax
from kmjax._result import Evidence
from kmjax._simulate import kernel
from kmjax._simulate.request import make_request
from kmjax._simulate.source import prepare

PAPER = kmjax.system("paper-2d")
x = kmjax.variables("x")
WELL = kmjax.Process(x - x**3, 0.5)


def paper(n, **options):
    return kmjax.simulate(PAPER.process, n, PAPER.dt, **{"noise": PAPER.noise, **options})


def assert_mean(per_path, expected):
    """Independent paths give the standard error."""
    error = per_path.std(axis=0, ddof=1) / np.sqrt(len(per_path))
    assert (abs(per_path.mean(axis=0) - expected) < 4.5 * error).all()
    assert (error < 0.02 * abs(np.asarray(expected)).max()).all()


def lagged(series, lag):
    return np.einsum("pti,ptj->pij", series[:, lag:], series[:, : series.shape[1] - lag]) / (
        series.shape[1] - lag
    )


def test_a_series_depends_on_seed_and_realization_alone():
    series = paper(3000, seed=5, realization=18)
    assert type(series) is np.ndarray and series.shape == (3000, 2) and series.dtype == np.float64
    np.testing.assert_array_equal(paper(1e3, seed=5, realization=18), series[:1000])
    np.testing.assert_allclose(paper(3000, seed=5, realization=1, trajectories=20)[17], series, atol=1e-9)
    for other in (paper(3000, seed=6, realization=18), paper(3000, seed=5, realization=19)):
        assert abs(np.corrcoef(np.diff(other[:, 0]), np.diff(series[:, 0]))[0, 1]) < 0.1
    assert not jax.config.jax_enable_x64


def test_the_noise_is_exact_and_stationary_from_the_first_sample():
    options = {"trajectories": 3200, "initial": [1, 1]}
    noise = paper(4, **options) - paper(4, noise=None, **options)
    V, M = PAPER.noise.covariance, PAPER.noise.step_correlation
    for lag in range(4):
        products = noise[:, lag, :, None] * noise[:, 0, None, :]
        error = products.std(axis=0) / np.sqrt(len(noise))
        assert (abs(products.mean(axis=0) - np.linalg.matrix_power(M, lag) @ V) < 4.5 * error).all()
    long = paper(20000, trajectories=32) - paper(20000, trajectories=32, noise=None)
    for lag in (0, 1, 2, 256):
        error = lagged(long, lag) - np.linalg.matrix_power(M, lag) @ V
        assert (abs(error.mean(axis=0)) < 4.5 * error.std(axis=0) / np.sqrt(32)).all()


@pytest.mark.parametrize("D", [[[0, 0], [0, 2.0]], [[1.0, -0.8], [-0.8, 2.0]]], ids=["diagonal", "full"])
def test_a_coarsely_sampled_oscillator_has_the_exact_covariances(D):
    A, D = np.array([[0, 1], [-4.0, -1.0]]), np.array(D)
    process = kmjax.Process(A @ np.array(kmjax.variables("q", "p")), D)
    series = kmjax.simulate(process, 5000, 0.15, trajectories=64)
    for lag in (0, 1, 5):
        assert_mean(lagged(series, lag), expm(A * 0.15 * lag) @ solve_continuous_lyapunov(A, -D))


def test_a_coarsely_sampled_double_well_has_the_exact_moments():
    grid = np.linspace(-4, 4, 2001)
    density = np.exp((grid**2 / 2 - grid**4 / 4) * 2 / 0.5)
    series = kmjax.simulate(WELL, 10000, 0.3, trajectories=32)
    for power in (2, 4):
        assert_mean((series**power).mean(axis=1), density @ grid**power / density.sum())


def test_the_papers_system_needs_one_step_whose_bias_is_negligible():
    """Where the process lives, the mean increment is right to a fraction of 0.0066 / sqrt(1000)."""
    source = prepare(make_request(PAPER.process, PAPER.dt, None))
    points, h = paper(10**5, noise=None)[::50], PAPER.dt
    exact = points
    for _ in range(50):
        middle = exact + PAPER.process.drift(exact) * h / 100
        exact = exact + PAPER.process.drift(middle) * h / 50
    still = kmjax.Process._from_arrays("xy", PAPER.process._drift, np.zeros((3, 1)))
    ends = [kmjax.simulate(still, 2, h, initial=point, substeps=1)[1] for point in points[::200]]
    assert source.dynamics.substeps == 1
    assert np.sqrt(np.mean((ends - exact[::200]) ** 2)) / h < 0.25 * 0.0066 / np.sqrt(1000)


def test_initial_state_and_burn_in():
    series = kmjax.simulate(WELL, 1000, 0.01, initial=8.0)
    assert series[0, 0] == 8 and abs(series[-1, 0]) < 2.5
    np.testing.assert_array_equal(kmjax.simulate(WELL, 700, 0.01, initial=8.0, burn_in=300), series[300:])
    first = kmjax.simulate(WELL, 1, 0.01, trajectories=400)[:, 0, 0]
    assert abs(np.mean(first > 0) - 0.5) < 4 * 0.025


@pytest.mark.parametrize(("unit", "offset", "time"), [(1e-9, 0, 1e-6), (1e6, 0, 1e3), (1.0, 300.0, 1.0)])
def test_units_and_offset_change_only_units_and_offset(unit, offset, time):
    u = (x - offset) / unit
    process = kmjax.Process((-u - u**3) * unit / time, (1 + 0.2 * u**2) * unit**2 / time)
    series = kmjax.simulate(process, 2000, 0.05 * time, kmjax.Noise(0.1 * unit**2, 0.5))
    plain = kmjax.simulate(kmjax.Process(-x - x**3, 1 + 0.2 * x**2), 2000, 0.05, kmjax.Noise(0.1, 0.5))
    np.testing.assert_allclose((series - offset) / unit, plain, atol=1e-7)


def test_new_lengths_seeds_and_values_compile_nothing(compilations):
    kmjax.simulate(WELL, 10, 0.01)
    compilations.clear()
    kmjax.simulate(kmjax.Process(2 - 3 * x**3, 1 + x**2), 200_001, 0.05, kmjax.Noise(1, 0.3), seed=2**70)
    assert not compilations


def test_the_kernel_lowers_for_cuda():
    source = prepare(make_request(PAPER.process, PAPER.dt, PAPER.noise))
    with jax.enable_x64(True):
        traced = kernel.advance.of(source.dynamics.field).trace(
            source.dynamics, source.start(0, range(8)), 0, 1, capacity=2, cpu=False
        )
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "xla_cpu" not in text


def fit_of(process, sample):
    values = np.concatenate([process._drift.ravel(), process._diffusion.ravel(), [0.01, 0.5]])
    return kmjax.Fit(
        variables=("x",),
        dt=0.05,
        drift_degree=process.drift_degree,
        diffusion_degree=process.diffusion_degree,
        values=values,
        covariance=np.eye(len(values)),
        held=np.zeros(len(values), dtype=bool),
        noise_model="correlated",
        samples=len(sample),
        trajectories=1,
        settings={},
        test=None,
        warnings=(),
        evidence=Evidence((sample,), np.array([1]), np.zeros((1, 1, 1))),
    )


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (kmjax.Process(-x + 0.08 * x**3, 1), "blew up"),
        (kmjax.Process(-x, 1 - (x / 1.8) ** 8), "not positive semi-definite"),
    ],
)
def test_a_fit_that_is_wrong_in_the_tails_fails_clearly_and_simulates_as_a_fit(process, message):
    with pytest.raises(kmjax.InputError, match=f"{message}.*pass the fit"):
        kmjax.simulate(process, 10**6, 0.05, substeps=1)
    sample = np.random.default_rng(0).normal(scale=0.7, size=(5000, 1))
    series = kmjax.simulate(fit_of(process, sample), 10**5)
    assert 0.6 < series.std() < 0.9 and abs(series).max() < 4


def test_a_fit_that_is_wrong_where_the_data_lie_is_refused():
    sample = np.random.default_rng(0).normal(size=(5000, 1))
    with pytest.raises(kmjax.InputError, match="out of the range of the data"):
        kmjax.simulate(fit_of(kmjax.Process(x**3, 1), sample), 10**4)
    with pytest.raises(kmjax.InputError, match="not positive semi-definite"):
        kmjax.simulate(fit_of(kmjax.Process(-(x**3), -1), sample), 10**4)


def test_walls_reflect():
    series = kmjax.simulate(kmjax.Process(1e-12 * x**3, 1), 10**5, 0.01, bounds=(2, 3))
    assert series.min() >= 2 and series.max() <= 3
    assert series.var() == pytest.approx(1 / 12, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": 2.5}, "whole number"),
        ({"n": 1e18}, "memory"),
        ({"dt": None}, "positive number"),
        ({"dt": -1}, "positive number"),
        ({"dt": 1e4}, "too fast"),
        ({"seed": -1}, "seed"),
        ({"noise": 0.1}, "kmjax.Noise"),
        ({"noise": PAPER.noise}, "dimension"),
        ({"initial": [1, 2]}, "initial"),
        ({"bounds": (1, 0)}, "lower bound"),
        ({"bounds": (0, 1), "initial": 2}, "outside the bounds"),
        ({"process": "ou"}, "kmjax.system"),
        ({"process": kmjax.Process(x**3, 1)}, "bl[oe]ws? up"),
        ({"process": kmjax.Process(-((x - 1e6) ** 3) - (x - 1e6), 1)}, "offset"),
        (
            {"process": PAPER.process, "noise": kmjax.Noise(np.eye(2), [[0, 2], [0, 0]])},
            "No stationary noise",
        ),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.simulate(**{"process": WELL, "n": 10**4, "dt": 0.01, **options})
