"""D1 = x − x³ and D2 = 0.5 under white noise, with a full cubic fitted."""

import numpy as np

import kmjax
from benchmarks.common import rms
from benchmarks.filtering import grid

SHORT = ((5000, 0.05, 0.3), (5000, 0.05, 0.8), (30_000, 0.01, 0.8), (2000, 0.5, 0.2))  # samples, dt, noise
LONG = ((300_000, 0.01, 0.8),)
_POWERS = np.linspace(-1.4, 1.4, 57)[:, None] ** np.arange(4)


def _errors(found: list[np.ndarray], truth: np.ndarray) -> np.ndarray:
    """The RMS errors of the drift over |x| ≤ 1.4, and of D2."""
    errors = np.array(found) - truth
    return np.array([rms(errors[:, :4] @ _POWERS.T), rms(errors[:, 4])])


def report(rows: tuple[tuple[int, float, float], ...], runs: int, exact: bool) -> None:
    (x,) = kmjax.variables("x")
    process = kmjax.Process([x - x**3], [[0.5]])
    for samples, dt, noise in rows:
        truth, options = np.array([0, 1, 0, -1, 0.5, noise**2]), {"diffusion_degree": 0, "noise": "white"}
        series = [
            kmjax.simulate(process, samples, dt, kmjax.Noise(noise**2), seed, progress=False)
            for seed in range(runs)
        ]
        fits = [kmjax.fit(each, dt, method="likelihood", progress=False, **options) for each in series]
        values = [fit.values[:6] for fit in fits]
        scores, own = (values - truth) / np.array([fit.stderr[:6] for fit in fits]), _errors(values, truth)
        print(f"{samples} samples, dt {dt}, noise {noise}: errors of the drift and of D2 {own.round(3)}")
        print(
            f"    covered {np.mean(abs(scores) < 1.96):.1%}, warned "
            f"{np.mean([bool(fit.warnings) for fit in fits]):.0%}"
        )
        print(
            f"    in standard errors: mean {scores.mean(axis=0).round(2)}, spread "
            f"{scores.std(axis=0).round(2)}"
        )
        if exact:
            best = _errors(
                [grid.estimate(each[:, 0], dt, at) for each, at in zip(series, values, strict=True)], truth
            )
            print(f"    exact likelihood {best.round(3)}, ratios {(own / best).round(2)}", flush=True)
