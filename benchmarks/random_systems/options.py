"""Systems that need one or two options: inputs, an angle, inertia, uneven stamps, blur or cleaning.

Each has one or two measured variables, a rate × dt from 0.005 to 0.4, no, white or correlated noise, and 3000
to 200,000 samples. The simple ones are fitted with their true degrees, and the others with the default ones.
The unit of time is the mean step between the samples that are fitted.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import kmjax
from benchmarks.random_systems.dynamics import SUBSTEPS, Dynamics, fine_path
from benchmarks.random_systems.trial import Compared, Trial, log_uniform

KINDS = {
    "input": ("slow", "white", "switch", "sine"),
    "angle": ("slow", "fast"),
    "inertia": ("on",),
    "stamps": ("poisson", "jittered", "seasons"),
    "blur": ("exposure", "lowpass"),
    "cleaning": ("mean", "trend", "period", "spikes", "every"),
}
_BURN_IN = 10  # relaxation times


class System(NamedTuple):
    kinds: dict[str, str]  # one or two entries of `KINDS`
    measured: int
    simple: bool  # whether the drift has degree 1 and the diffusion is constant
    rate: float
    dynamics: Dynamics
    noise: float  # its standard deviation. The process spreads by about 1.
    memory: float  # the noise's relaxation time, which is 0 if it is white
    samples: int


def _is_offered(kinds: dict[str, str]) -> bool:
    """See docs/combinations.md."""
    if "stamps" in kinds and {"blur", "inertia"} & set(kinds):
        return False
    return not ("angle" in kinds and kinds.get("cleaning") in ("mean", "trend", "period"))


def _kinds(rng: np.random.Generator) -> dict[str, str]:
    count = 1 if rng.random() < 0.3 else 2
    while True:
        names = sorted(rng.choice(list(KINDS), count, replace=False).tolist())
        if _is_offered(kinds := {name: str(rng.choice(KINDS[name])) for name in names}):
            return kinds


def _dynamics(
    rng: np.random.Generator, kinds: dict[str, str], measured: int, simple: bool, rate: float
) -> Dynamics:
    found, kicked = Dynamics.zero(), int("inertia" in kinds)
    force = rate ** (1 + kicked)  # at a unit's distance
    if "inertia" in kinds:
        damping = rate * log_uniform(rng, 0.2, 1.5)
        found.slope[:, 1], found.diffusion[1] = (1, -damping), 2 * damping * force
    else:
        found.diffusion[:measured] = 2 * rate * rng.uniform(0.5, 1, measured)
    if "angle" in kinds:
        found.sine[kicked] = -force
        found.constant[kicked] = force * rng.uniform(0, 0.5 if kicked else 1.5)
        if kinds["angle"] == "fast":
            found.constant[kicked] = log_uniform(rng, 0.1, 2) * (damping if kicked else 1)
        found.cosine[0] = 0 if simple else rng.uniform(-0.5, 0.5)
    else:
        found.slope[kicked, 0] = -force / (1 if simple else 2)
        if not simple:
            speed = rate**kicked  # the spread of the kicked coordinate
            found.cubic[kicked] = -rng.uniform(0.05, 0.2) * (damping if kicked else rate) / speed**2
            found.square[kicked] = rng.uniform(0, 0.15) / speed**2
    if measured == 2:
        turn = rate * rng.uniform(-0.7, 0.7)
        found.slope[:] += [[0, turn], [-turn * rng.uniform(0.3, 1), -rate * rng.uniform(0.3, 1)]]
    if "input" in kinds:  # a quick one must be larger to move the process as far
        quick = kinds["input"] in ("white", "sine")
        found.gain[kicked] = force * log_uniform(rng, 0.3, 2) / (np.sqrt(rate) if quick else 1)
    return found


def draw(seed: int) -> System:
    rng = np.random.default_rng([seed, 0])
    kinds = _kinds(rng)
    measured = 2 if not {"angle", "inertia"} & set(kinds) and rng.random() < 0.2 else 1
    crowded = measured == 2 or ("inertia" in kinds and bool({"angle", "input"} & set(kinds)))
    simple, rate = crowded or bool(rng.random() < 0.6), log_uniform(rng, 0.005, 0.4)
    dynamics, model = _dynamics(rng, kinds, measured, simple, rate), rng.choice(3)
    noise = log_uniform(rng, 0.03, 0.8) * (rate if "inertia" in kinds else 1) * (model > 0)
    memory = log_uniform(rng, 0.3, min(5, 0.2 / rate)) * (model == 2)
    return System(kinds, measured, simple, rate, dynamics, noise, memory, int(log_uniform(rng, 3e3, 2e5)))


def relaxing(rng: np.random.Generator, times: np.ndarray, memory: float) -> np.ndarray:
    """An Ornstein–Uhlenbeck process of unit variance at these times."""
    normals = rng.standard_normal(len(times))
    if not memory:
        return normals
    kept = np.exp(-np.diff(times) / memory)
    steps = zip(kept.tolist(), (np.sqrt(1 - kept**2) * normals[1:]).tolist(), strict=True)
    return np.array(list(accumulate(steps, lambda x, step: step[0] * x + step[1], initial=normals[0])))


def _steps(rng: np.random.Generator, kind: str | None, count: int) -> np.ndarray:
    if kind is None:
        return np.ones(count)
    if kind == "poisson":
        return rng.exponential(size=count)
    steps = rng.uniform(0.5, 1.5, count)
    return np.where(np.arange(count) // 200 % 2, 0.4, 1.6) * steps if kind == "seasons" else steps


def _drive(rng: np.random.Generator, kind: str | None, times: np.ndarray, rate: float) -> np.ndarray:
    if kind == "slow":
        periods, phases = rng.uniform(5, 60, (3, 1)) / rate, rng.random((3, 1))
        return np.sin(2 * np.pi * (times / periods + phases)).sum(axis=0)
    if kind == "switch":
        return np.cumsum(rng.random(len(times)) < rate * log_uniform(rng, 0.1, 1)) % 2.0
    if kind == "sine":
        return np.sin(2 * np.pi * times / log_uniform(rng, 6, 60))
    return rng.standard_normal(len(times)) * (kind == "white")


def _blurred(
    rng: np.random.Generator, kind: str | None, path: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """The fine path behind the instrument, and the keyword that describes that."""
    if kind == "exposure":
        cells = int(rng.integers(SUBSTEPS // 4, SUBSTEPS + 1))
        trapezoid = np.convolve(np.ones(cells), [0.5, 0.5]) / cells
        return lfilter(trapezoid, 1, path, axis=0), {"exposure": cells / SUBSTEPS}
    if kind == "lowpass":
        lowpass = log_uniform(rng, 0.3, 3)
        kept = np.exp(-1 / (lowpass * SUBSTEPS))
        mean = lowpass * SUBSTEPS * (1 - kept)  # of the decay over a step
        return lfilter([1 - mean, mean - kept], [1, -kept], path, axis=0), {"lowpass": lowpass}
    return path, {}


def _spoiled(
    rng: np.random.Generator, kind: str | None, series: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """The series with a fault, and the keyword that removes it."""
    sizes, elapsed = rng.normal(0, 3, (2, series.shape[1])), (times - times[0])[:, None]
    if kind in ("mean", "trend"):
        return series + sizes[0] + (kind == "trend") * sizes[1] * elapsed / elapsed[-1], {"subtract": kind}
    if kind == "period":
        period = log_uniform(rng, 8, len(times) / 20)
        phase = 2 * np.pi * (elapsed / period + rng.random())
        return series + sizes[0] * np.sin(phase) + sizes[1] / 3 * np.cos(2 * phase), {
            "subtract_period": period
        }
    if kind == "spikes":
        spiked = rng.random(series.shape) < log_uniform(rng, 1e-4, 2e-3)
        return series + spiked * rng.normal(0, 15, series.shape), {"drop_outliers": True}
    return series, {}


def recording(system: System, seed: int) -> tuple[np.ndarray, dict[str, Any], np.ndarray]:
    """The data, the keywords of their fit, and the point (state, input) that is the fit's origin."""
    rng, kinds, n = np.random.default_rng([seed, 1]), system.kinds, system.measured
    every = int(rng.integers(2, 4)) if kinds.get("cleaning") == "every" else 1
    skipped = int(every * _BURN_IN * (10 if "inertia" in kinds else 3) / system.rate)
    times = np.cumsum(_steps(rng, kinds.get("stamps"), skipped + system.samples)) / every
    drive = _drive(rng, kinds.get("input"), times, system.rate)
    path, blur = _blurred(rng, kinds.get("blur"), fine_path(system.dynamics, times, drive, rng))
    series, times, drive = path[::SUBSTEPS][skipped:, :n], times[skipped:], drive[skipped:]
    series = series + system.noise * np.transpose([relaxing(rng, times, system.memory) for _ in range(n)])
    origin = np.zeros(3)
    if kinds.get("cleaning") in ("mean", "trend"):
        origin[:n], origin[2] = series.mean(axis=0), drive.mean()
    series, cleaning = _spoiled(rng, kinds.get("cleaning"), series, times)
    keywords = {"every": every, "inertia": "inertia" in kinds, **blur, **cleaning}
    keywords |= {"times": times} if "stamps" in kinds else {"dt": 1 / every}
    if system.simple:
        keywords |= {"drift_degree": 1, "diffusion_degree": 0}
    if "angle" in kinds:
        series, keywords["period"] = series % (2 * np.pi), 2 * np.pi
    if "input" in kinds:
        series, keywords["inputs"] = np.c_[series, drive], n
    return series, keywords, origin


def _errors(fit: Any, dynamics: Dynamics, origin: np.ndarray) -> np.ndarray:
    """Estimate less truth. The true coefficients are those that give the true functions at random points."""
    process, points = fit.process, np.random.default_rng(0).normal(0, 2, (200, 3))
    n = process.dimension
    state, drive = np.split(points + origin, [2], axis=1)
    points = points[:, [*range(n), *[2] * len(process.inputs)]]
    diffusion = (dynamics.d2(state)[:, :n, None] * np.eye(n))[:, *np.triu_indices(n)]
    true = []
    for basis, values in zip(process._bases, (dynamics.d1(state, drive)[:, :n], diffusion), strict=True):
        functions = basis.values(points)
        true.append(np.linalg.lstsq(functions, values)[0])
        assert np.allclose(functions @ true[-1], values), "The fitted model does not hold the truth."
    return np.r_[(process._drift - true[0].T).ravel(), (process._diffusion - true[1].T).ravel()]


def trial(seed: int) -> Trial:
    system = draw(seed)
    form = f"{system.measured}D {'simple' if system.simple else 'rich'}"
    description = (
        f"{form}, {', '.join(' '.join(each) for each in system.kinds.items())}, rate {system.rate:.2g}, "
        f"noise {system.noise:.2g} ({system.memory:.2g}), {system.samples} samples"
    )

    def run() -> Compared:
        series, keywords, origin = recording(system, seed)
        fit = kmjax.fit(series, progress=False, **keywords)
        return Compared(fit, _errors(fit, system.dynamics, origin), {})

    return Trial(seed, description, f"{form} {sorted(set(system.kinds) - {'cleaning'})}", run)
