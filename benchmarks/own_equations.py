"""Models with named parameters: coverage and width of the intervals, rough starts, speed, and real data.

Run it from a clone: python -m benchmarks.own_equations. The real data need KMJAX_DATA.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm

import kmjax
from benchmarks.common import hardware

SAMPLES = 5000
LONGER = 4  # times as many, from which the information is taken


class Case(NamedTuple):
    model: Callable[..., kmjax.Process]  # from values by name
    truth: dict[str, float]
    dt: float
    noise: float  # the standard deviation, or its share of the signal
    keywords: dict[str, Any]
    initial: Any

    @property
    def is_proportional(self) -> bool:
        return self.keywords["noise"] == "proportional"

    @property
    def columns(self) -> int:
        return 1 if "observed" in self.keywords else np.size(self.initial)

    def series(self, seed: int, samples: int = SAMPLES) -> np.ndarray:
        process = self.model(**self.truth)
        path = kmjax.simulate(process, samples, self.dt, seed=seed, initial=self.initial)[:, : self.columns]
        errors = self.noise * np.random.default_rng(seed).standard_normal(path.shape)
        return path + errors * (path if self.is_proportional else 1)

    def fit(self, data: np.ndarray, start: dict[str, float]) -> kmjax.Fit:
        return kmjax.fit(data, self.dt, model=self.model(**start), **self.keywords)


def may(**values: float) -> kmjax.Process:
    return kmjax.Process("r*x*(1 - x/K) - c*x**2/(x**2 + h**2)", "(s*x)**2", parameters=values)


def fitzhugh(**values: float) -> kmjax.Process:
    drift = ["v - v^3/3 - w + 0.5", "eps*(v + a - b*w)"]
    return kmjax.Process(drift, [["s^2", 0], [0, 0]], variables=["v", "w"], parameters=values)


def gradient(**values: float) -> kmjax.Process:
    """The potential is −a x²/2 + b x⁴/4 + k (y − x)²/2."""
    return kmjax.Process(["a*x - b*x^3 + k*(y - x)", "k*(x - y)"], [["D", 0], [0, "D"]], parameters=values)


MAY = {"r": 1.0, "K": 10.0, "c": 1.9, "h": 1.0, "s": 0.25}
CASES = {
    "May, additive": Case(may, MAY, 0.2, 0.3, {"noise": "white"}, 7.0),
    "May, proportional": Case(may, MAY, 0.2, 0.1, {"noise": "proportional"}, 7.0),
    "FitzHugh-Nagumo": Case(
        fitzhugh,
        {"eps": 0.08, "a": 0.7, "b": 0.8, "s": 0.2},
        0.2,
        0.1,
        {"noise": "white", "observed": "v"},
        [1, 1],
    ),
    "Gradient": Case(
        gradient, {"a": 1.0, "b": 1.0, "k": 1.0, "D": 0.5}, 0.1, 0.2, {"noise": "white"}, [1, 1]
    ),
}


def scores_on_grid(case: Case, data: np.ndarray) -> np.ndarray:
    """Each sample's score in the exact likelihood of one positive variable, as a Markov chain in ln x."""
    y, step = np.linspace(np.log(0.08), np.log(25), 180, retstep=True)
    x, values = np.exp(y), np.array([*case.truth.values(), case.noise])
    moved = values * (1 + 1e-6 * np.vstack([np.zeros(len(values)), np.eye(len(values))]))
    matrices = []
    for own in moved:
        process = case.model(**dict(zip(case.truth, own, strict=False)))
        diffusion = process.diffusion(x)[:, 0, 0] / x**2
        drift = process.drift(x)[:, 0] / x - diffusion / 2
        up, down = ((diffusion / step + side * drift) / (2 * step) for side in (1, -1))
        rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
        matrices.append(expm((rates - np.diag(rates.sum(axis=1))) * case.dt))
    law, logs, chain = np.ones((len(moved), len(x))), [], np.array(matrices)
    spreads = moved[:, -1:] * (x if case.is_proportional else 1)
    for sample in data[:, 0]:
        law = (law[:, None] @ chain)[:, 0] * np.exp(-(((sample - x) / spreads) ** 2) / 2) / spreads
        logs.append(np.log(total := law.sum(axis=1)))
        law /= total[:, None]
    table = np.array(logs)
    return (table[:, 1:] - table[:, :1]) / (1e-6 * values)


def scores_of_extended_filter(case: Case, data: np.ndarray) -> np.ndarray:
    """The same from the extended Kalman filter, which is nearly exact under so little noise."""
    own, m, h = case.model(**case.truth)._formulation, case.columns, case.dt / 20
    assert own

    def densities(values: jax.Array) -> jax.Array:
        def drift(x: jax.Array) -> jax.Array:
            return own.values(0, values[:-1], x)

        def substep(state: Any, _: None) -> tuple[Any, None]:
            mean, covariance = state
            middle = mean + drift(mean) * h / 2
            matrix = jnp.eye(2) + jax.jacfwd(drift)(middle) * h
            added = own.values(1, values[:-1], middle)[np.array([[0, 1], [1, 2]])] * h
            return (mean + drift(middle) * h, matrix @ covariance @ matrix.T + added), None

        def step(state: Any, sample: jax.Array) -> tuple[Any, jax.Array]:
            (mean, covariance), log = jax.lax.scan(substep, state, length=20)[0], 0.0
            for axis in range(m):
                error, variance = sample[axis] - mean[axis], covariance[axis, axis] + values[-1] ** 2
                gain, log = covariance[axis] / variance, log - (jnp.log(variance) + error**2 / variance) / 2
                mean, covariance = mean + gain * error, covariance - jnp.outer(gain, covariance[axis])
            return (mean, covariance), log

        return jax.lax.scan(step, (jnp.ones(2), 0.01 * jnp.eye(2)), data)[1]

    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.jacfwd(densities))(np.array([*case.truth.values(), case.noise])))


def coverage(runs: int, cases: dict[str, Case]) -> None:
    print(f"{SAMPLES} samples. The bound is from the scores of {LONGER} times as many.")
    for name, case in cases.items():
        is_line, count = np.size(case.initial) == 1, len(case.truth)
        scores = (scores_on_grid if is_line else scores_of_extended_filter)(
            case, case.series(10**6, LONGER * SAMPLES)
        )[50:]
        bound = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores / len(scores) * SAMPLES)))[:count]
        fits, start = [case.fit(case.series(0), case.truth)], time.process_time()
        fits += [case.fit(case.series(seed), case.truth) for seed in range(1, runs * (3 if is_line else 1))]
        seconds = (time.process_time() - start) / (len(fits) - 1)
        errors = np.array([fit.values[:count] for fit in fits]) - list(case.truth.values())
        stderr = np.array([fit.stderr[:count] for fit in fits])
        covered = abs(errors) < 1.96 * stderr
        doubt = covered.mean(axis=1).std(ddof=1) / np.sqrt(len(fits))
        warned = [each.code for fit in fits for each in fit.warnings]
        print(f"{name}: {len(fits)} series, {seconds:.1f} s each, cover {covered.mean():.1%} ± {doubt:.1%}")
        print("  warnings", {code: warned.count(code) for code in set(warned)})
        rows = zip(
            case.truth,
            covered.mean(0),
            np.median(stderr, 0),
            np.sqrt((errors**2).mean(0)),
            bound,
            strict=True,
        )
        for label, share, usual, scatter, least in rows:
            print(
                f"  {label:4} covers {share:4.0%}  error {usual:.4f}  RMS {scatter:.4f}  bound {least:.4f}  "
                f"error / bound {usual / least:.2f}",
                flush=True,
            )


def starts(runs: int, cases: dict[str, Case]) -> None:
    generator = np.random.default_rng(0)
    for name, case in cases.items():
        found = 0
        for seed in range(runs):
            data = case.series(seed)
            start = {key: value * 3.0 ** generator.choice([-1, 1]) for key, value in case.truth.items()}
            near, far = (case.fit(data, each) for each in (case.truth, start))
            found += far.log_likelihood > near.log_likelihood - 0.5
        print(
            f"{name}: {found} of {runs} starts with every value off by a factor of 3 find the maximum",
            flush=True,
        )


def lorenz(*_: Any) -> None:
    def model(**values: float) -> kmjax.Process:
        drift = ["sigma*(y - x)", "x*(rho - z) - y", "x*y - beta*z"]
        return kmjax.Process(drift, [["D", 0, 0], [0, "D", 0], [0, 0, "D"]], parameters=values)

    truth, dt = {"sigma": 10.0, "rho": 28.0, "beta": 8 / 3, "D": 4.0}, 0.002
    noise = kmjax.Noise(0.25 * np.eye(3), np.exp(-1 / 2))
    data = kmjax.simulate(model(**truth), 10**7, dt, noise, initial=[1, 1, 25], progress=False)
    ways = {
        "parameters": {"model": model(sigma=30, rho=9, beta=8, D=1.5)},
        "full quadratic": {"drift_degree": 2, "diffusion_degree": 0},
    }
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    for name in list(reversed(ways)) * 2:
        start, fit = time.process_time(), kmjax.fit(data, dt, **ways[name], progress=False)
        seconds[name].append(time.process_time() - start)
    print("Lorenz, 10⁷ samples:", ", ".join(f"{name} {min(own):.2f} s" for name, own in seconds.items()))
    print(" ", described(fit, truth), f"p = {fit.test.p_value:.2g}", fit.settings["method"], flush=True)


def described(fit: kmjax.Fit, names: Any) -> str:
    found = ", ".join(f"{name} = {fit[name].value:.5g} ± {fit[name].stderr:.2g}" for name in names)
    return f"{found} {[each.code for each in fit.warnings]}"


def real(*_: Any) -> None:
    if not (folder := os.environ.get("KMJAX_DATA")):
        return

    def model(**values: float) -> kmjax.Process:
        return kmjax.Process("a - b*x", "(s*x^g)^2", parameters=values)

    rates = kmjax.read(Path(folder) / "Irates.rda", columns=["r1"], dt=1 / 12).trajectories[0][211:509]
    fit = kmjax.fit(rates, 1 / 12, model=model(a=1, b=0.1, s=0.3, g=1), noise="none")
    print("Interest rates, July 1964 to April 1989:", described(fit, "absg"))
    vix = np.loadtxt(Path(folder) / "VIX.csv", delimiter=",", skiprows=1, usecols=1)
    fits = {}
    for g in (None, 1.5, 1.0, 0.5):
        start = model(a=0.3, b=0.02, s=20 ** -(g or 1), g=1)
        fits[f"g = {g or 'free'}"] = kmjax.fit(vix, 1, model=start, noise="none", hold=g and {"g": g})
    print("VIX:", described(fits["g = free"], "absg"))
    print(kmjax.compare(fits, vix))


PARTS = {"coverage": (coverage, 40), "starts": (starts, 4), "lorenz": (lorenz, 0), "real": (real, 0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--runs", type=int, help="series of two variables; one variable gets three times as many"
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    given = parser.parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    for part, runs in map(PARTS.get, given.only):
        part(given.runs or runs, {name: CASES[name] for name in given.cases})


if __name__ == "__main__":
    main()
