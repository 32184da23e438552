"""How long the likelihood takes: warm, in a new process, as the work grows, and beside other packages."""

import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec

import numpy as np

import kmjax
from benchmarks.common import best_time, rms, unit_time

LINEAR = {"drift_degree": 1, "diffusion_degree": 0}
_FIRST = """
import time, numpy as np
start = time.perf_counter()
import jax
imported = time.perf_counter()
import kmjax
data = np.load({path!r})
kmjax.fit(data, 0.05, diffusion_degree=0, method="likelihood")
print(f"{{time.perf_counter() - start:.1f}} s, of which JAX's import takes {{imported - start:.1f}} s")
"""


def _timed(title: str, data: np.ndarray, dt: float, repeats: int = 3, **options: object) -> None:
    fit = partial(kmjax.fit, data, dt, method="likelihood", progress=False, **options)
    start = time.perf_counter()
    fit()
    first = time.perf_counter() - start
    print(f"{title}: {best_time(fit, repeats):.3g} s warm, {first:.3g} s at first", flush=True)


def _chain(size: int, samples: int) -> np.ndarray:
    """Linear variables, each of which drives the next."""
    each = kmjax.variables(*(f"x{index}" for index in range(size)))
    process = kmjax.Process([-v + 0.4 * each[i - 1] * (i > 0) for i, v in enumerate(each)], np.eye(size))
    return kmjax.simulate(process, samples, 0.1, kmjax.Noise(0.1 * np.eye(size)), progress=False)


def _statsmodels(data: np.ndarray) -> None:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    def fit() -> object:
        model = SARIMAX(
            data,
            order=(1, 0, 0),
            trend="c",
            measurement_error=True,
            use_exact_diffuse=True,
            initialization="diffuse",
        )
        return model.fit(disp=False, pgtol=1e-9, factr=10.0, maxiter=200)

    seconds, theirs = best_time(fit), fit()
    ours = kmjax.fit(data, 0.1, method="likelihood", noise="white", **LINEAR)
    rate, value = -np.log(theirs.params[1]) / 0.1, theirs.llf_obs[1:].sum()
    print(
        f"    statsmodels: {seconds:.3g} s; its rate differs by "
        f"{abs(rate + ours.values[1]) / ours.stderr[1]:.1g} errors,"
    )
    print(f"    and its log-likelihood by {value - ours.log_likelihood:.1g}")


def _sfi(data: np.ndarray, dt: float) -> None:
    import SFI

    start, points = time.perf_counter(), np.linspace(-1.4, 1.4, 57)[:, None]
    inference = SFI.OverdampedLangevinInference(SFI.TrajectoryCollection.from_arrays(X=data, dt=dt))
    inference.infer_force(SFI.bases.monomials_up_to(order=3, dim=1, rank="vector"))
    theirs, seconds = np.asarray(inference.force_inferred(points)), time.perf_counter() - start
    ours = kmjax.fit(data, dt, diffusion_degree=0, method="likelihood").process.drift(points)
    errors = [rms(each - points + points**3) for each in (theirs, ours)]
    print(
        f"    SFI's parametric fit: {seconds:.3g} s at first; its drift errs by {errors[0]:.2g}, ours by "
        f"{errors[1]:.2g}"
    )


def report(folder: str) -> None:
    print(f"U = {unit_time():.2f} s")
    (x,) = kmjax.variables("x")
    well = kmjax.simulate(kmjax.Process([x - x**3], [[0.5]]), 5000, 0.05, kmjax.Noise(0.09), progress=False)
    _timed("1D cubic, 5000 samples", well, 0.05, diffusion_degree=0)
    np.save(path := f"{folder}/well.npy", well)
    print("    in a new process: ", end="", flush=True)
    subprocess.run([sys.executable, "-c", _FIRST.format(path=path)], check=True)
    if find_spec("SFI"):
        _sfi(well, 0.05)
    for samples in (10**4, 10**5, 10**6):
        _timed(f"1D linear, {samples} samples", data := _chain(1, samples), 0.1, 1, noise="white", **LINEAR)
        if samples == 10**4 and find_spec("statsmodels"):
            _statsmodels(data)
    process, _, dt = kmjax.system("paper-2d")
    plane = kmjax.simulate(process, 10**5, dt, kmjax.Noise(0.01 * np.eye(2)), progress=False)
    _timed("2D quadratic, 100000 samples", plane, dt, 1, drift_degree=2)
    for size in (5, 10):
        _timed(f"{size}D linear, 5000 samples", _chain(size, 5000), 0.1, 1, noise="white", **LINEAR)
