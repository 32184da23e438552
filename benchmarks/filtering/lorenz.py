"""The Lorenz benchmark of PASTIS (github.com/odannis/PASTIS_paper): find seven terms in a full quadratic."""

import time

import numpy as np

import kmjax

_DURATION = 5000


def report(step: float, noise: float, method: str, runs: int) -> None:
    x, y, z = kmjax.variables("x", "y", "z")
    process = kmjax.Process([10 * (z - x), x * z - 7 * y / 3, 28 * x - z - x * y], 200 * np.eye(3))
    measured = kmjax.Noise(noise**2 * np.eye(3))
    for seed in range(runs):
        data = kmjax.simulate(
            process,
            round(_DURATION / step),
            step,
            measured,
            seed,
            initial=[1, 25, 1],
            burn_in=1000,
            progress=False,
        )
        start = time.perf_counter()
        fit = kmjax.fit(
            data, step, drift_degree=2, diffusion_degree=0, select=True, method=method, progress=False
        )
        found, true = fit.process._drift, process._drift
        scores = (found - true)[true != 0] / np.maximum(fit.stderr[: true.size][true.ravel() != 0], 1e-300)
        verdict = "the seven" if np.array_equal(found != 0, true != 0) else f"{np.count_nonzero(found)} terms"
        print(
            f"{method}, step {step}, noise {noise}, seed {seed}: "
            f"{verdict}, "
            f"at most {abs(scores).max():.2g} errors off, {[each.code for each in fit.warnings]}, "
            f"{time.perf_counter() - start:.0f} s",
            flush=True,
        )
