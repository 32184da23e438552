"""Random systems, each recorded with one fault or with none. The unit of time is the mean step.

A system has one measured variable, a rate × dt from 0.02 to 0.2, and no, white or correlated noise. The
size of each fault is drawn from a range in which it moves a coefficient by several standard errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.random_systems.dynamics import SUBSTEPS, Dynamics, fine_path
from benchmarks.random_systems.options import relaxing
from benchmarks.random_systems.trial import log_uniform

KINDS = ("even", "uneven", "input", "inertia", "tracks")
_BURN_IN = 2000  # samples


@dataclass
class Setup:
    """A fault changes the `dynamics` or the `keywords` before the path is made, or the `series` after it."""

    rng: np.random.Generator
    kind: str
    rate: float
    times: np.ndarray
    tracks: int
    noise: float
    memory: float
    dynamics: Dynamics = field(default_factory=Dynamics.zero)
    keywords: dict[str, Any] = field(default_factory=lambda: {"drift_degree": 1, "diffusion_degree": 0})
    force: Any = 0.0  # that is not recorded
    series: Any = None

    @property
    def kicked(self) -> int:
        return int(self.kind == "inertia")

    @property
    def step(self) -> float:
        """The spread of a step of the series."""
        return float(np.diff(self.series).std())

    def stretches(self, share: float, length: int) -> list[slice]:
        places = self.rng.choice(
            len(self.times) // (2 * length), int(share * len(self.times) / length), False
        )
        return [slice(start, start + length) for start in 2 * length * places]

    def by_track(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, len(self.times) // self.tracks)

    @property
    def clock(self) -> np.ndarray:
        """The time since the start of each track. All tracks start together."""
        return self.times - self.by_track(self.times[:: len(self.times) // self.tracks])


def _wraps(s: Setup) -> None:
    s.series = (s.series * s.rng.uniform(5, 20) + s.rng.uniform(170, 180) + 180) % 360 - 180


def _frozen(s: Setup) -> None:
    for span in s.stretches(s.rng.uniform(0.03, 0.15), int(log_uniform(s.rng, 5, 300))):
        s.series[span] = s.series[span.start]


def _interpolated(s: Setup) -> None:
    for span in s.stretches(s.rng.uniform(0.03, 0.15), int(log_uniform(s.rng, 8, 300))):
        ends = [span.start, span.stop]
        s.series[span] = np.interp(s.times[span], s.times[ends], s.series[ends])


def _clipped(s: Setup) -> None:
    s.series = np.minimum(s.series, np.quantile(s.series, s.rng.uniform(0.85, 0.97)))


def _spikes(s: Setup) -> None:
    rows = s.rng.choice(len(s.series), s.rng.integers(3, 40))
    s.series[rows] += s.rng.choice([-1, 1], len(rows)) * s.rng.uniform(12, 40, len(rows)) * s.step


def _jumps(s: Setup) -> None:
    chance, size = log_uniform(s.rng, 0.002, 0.01), s.rng.uniform(8, 14) * s.step
    kicks = (s.rng.random(len(s.series)) < chance) * s.rng.choice([-size, size], len(s.series))
    s.series += lfilter([1], [1, -np.exp(-s.rate)], kicks)


def _periodic(s: Setup) -> None:
    period = log_uniform(s.rng, 6, len(s.times) / s.tracks / 20)
    size = s.rng.uniform(0.5, 1.2) * min(s.step / (2 * np.sin(np.pi / period)), 1)
    s.series += size * np.sin(2 * np.pi * s.clock / period + s.by_track(s.rng.uniform(0, 7, s.tracks)))


def _trend(s: Setup) -> None:
    slopes = s.rng.uniform(1.5, 5, s.tracks) * s.rng.choice([-1, 1], s.tracks)
    s.series += s.by_track(slopes) * (s.clock / s.clock.max() - 0.5)


def _centres(s: Setup) -> None:
    s.series += s.by_track(s.rng.normal(0, log_uniform(s.rng, 0.7, 10), s.tracks))


def _mobilities(s: Setup) -> None:
    s.series *= s.by_track(np.where(np.arange(s.tracks) % 3, 1, s.rng.uniform(1.5, 3)))


def _common(s: Setup) -> None:
    speed = relaxing(s.rng, np.arange(len(s.times) // s.tracks + 0.0), log_uniform(s.rng, 3, 50))
    s.series += np.tile(np.cumsum(speed), s.tracks) * s.rng.uniform(0.2, 0.5) * s.step


def _anomalous(s: Setup) -> None:
    """Fractional Brownian motion, by the circulant embedding of Davies and Harte."""
    exponent, count = s.rng.choice([s.rng.uniform(0.4, 0.75), s.rng.uniform(1.3, 1.6)]), len(s.times)
    covariance = np.diff(abs(np.arange(-1, count + 2.0)) ** exponent, 2) / 2
    spectrum = np.fft.fft(np.r_[covariance, covariance[-2:0:-1]]).real.clip(0)
    steps = np.fft.fft(np.sqrt(spectrum / (2 * count)) * (s.rng.normal(size=(2 * count, 2)) @ [1, 1j])).real
    s.series = np.cumsum(steps[:count]) + s.rng.normal(0, s.rng.uniform(0, 0.5), count)
    s.keywords["drift_degree"] = 0


def _inertia(s: Setup) -> None:
    damping = s.rng.uniform(0.1, 0.5)
    s.dynamics.slope[:] = [[0, 1], [-s.rate * damping, -damping]]
    s.dynamics.diffusion[:], s.dynamics.gain[:] = (
        (0, 2 * s.rate * damping**2),
        (0, s.dynamics.gain[0] * damping),
    )
    s.noise *= 0.05


def _hidden(s: Setup) -> None:
    slow = s.rate / s.rng.uniform(8, 20)
    s.force = relaxing(s.rng, np.r_[np.arange(-_BURN_IN, 0), s.times], 1 / slow) * s.rng.uniform(0.7, 1.5)


def _cubic(s: Setup) -> None:
    s.dynamics.cubic[s.kicked] = (
        s.dynamics.slope[s.kicked, s.kicked] * s.rng.uniform(0.5, 1) / s.rate ** (2 * s.kicked)
    )
    s.dynamics.slope[s.kicked, s.kicked] *= -s.rng.uniform(0, 1)


def _varying(s: Setup) -> None:
    s.dynamics.square[s.kicked] = s.rng.uniform(0.15, 0.3) / s.rate ** (2 * s.kicked)


def _ignored_noise(s: Setup) -> None:
    s.noise, s.keywords["noise"] = s.rng.uniform(0.5, 1.5) * s.rate ** (0.5 + s.kicked), "none"


def _two_noises(s: Setup) -> None:
    s.series += s.rng.uniform(0.5, 0.8) * relaxing(s.rng, s.times, s.rng.uniform(1.5, 3))
    s.series += s.rng.normal(0, s.rng.uniform(0.3, 0.5), len(s.series))


def _gain(s: Setup) -> None:
    s.series *= np.where(s.clock > s.clock.max() * s.rng.uniform(0.3, 0.7), s.rng.uniform(1.3, 1.8), 1)


def _rounded(s: Setup) -> None:
    quantum = log_uniform(s.rng, 0.05, 1) * np.diff(s.series, 1 + s.kicked).std()
    s.series = np.round(s.series / quantum) * quantum


def _rich(s: Setup) -> None:
    _cubic(s)
    s.keywords = {"diffusion_degree": 0} if s.kicked else {}


@dataclass(frozen=True)
class Fault:
    named: str  # the code that should come first, and for a rejection the keyword that it should name
    plant: Callable[[Setup], None]
    kinds: tuple[str, ...] = KINDS
    is_of_path: bool = False  # whether it is planted before the path is made
    remedies: tuple[str, ...] = ()  # the keywords that may be offered


_FIRST_ORDER = ("even", "uneven", "input", "tracks")
FAULTS = {
    "none": Fault("", lambda s: None),
    "none, nonlinear": Fault("", _rich, is_of_path=True),
    "none, rounded": Fault("", _rounded),
    "wraps": Fault("wraps-around", _wraps, remedies=("period",)),
    "frozen": Fault("stuck-values", _frozen, remedies=("drop_outliers",)),
    "interpolated": Fault("stuck-values", _interpolated, remedies=("drop_outliers",)),
    "clipped": Fault("stuck-values", _clipped),
    "spikes": Fault("outliers", _spikes, remedies=("drop_outliers",)),
    "jumps": Fault("jumps", _jumps),
    "periodic signal": Fault("periodic-signal", _periodic, remedies=("subtract_period",)),
    "trend": Fault("not-stationary", _trend, remedies=("subtract='trend'",)),
    "change of gain": Fault("not-stationary", _gain),
    "centres differ": Fault("trajectories-differ", _centres, ("tracks",), remedies=("subtract='mean'",)),
    "mobilities differ": Fault("trajectories-differ", _mobilities, ("tracks",)),
    "common drift": Fault("common-drift", _common, ("tracks",), remedies=("subtract='common'",)),
    "anomalous": Fault("anomalous-diffusion", _anomalous, ("even", "tracks")),
    "inertia": Fault("too-smooth", _inertia, _FIRST_ORDER, True, ("inertia", "lowpass", "exposure")),
    "hidden force": Fault("long-memory", _hidden, is_of_path=True),
    "cubic drift": Fault("drift_degree", _cubic, is_of_path=True, remedies=("drift_degree",)),
    "varying diffusion": Fault("diffusion_degree", _varying, is_of_path=True, remedies=("diffusion_degree",)),
    "ignored noise": Fault("noise='auto'", _ignored_noise, is_of_path=True, remedies=("noise='auto'",)),
    "two noises": Fault(
        "noise='white+correlated'", _two_noises, ("even", "tracks"), False, ("noise='white+correlated'",)
    ),
}


def recording(fault: Fault, kind: str, seed: int) -> tuple[Any, dict[str, Any]]:
    """The data and the keywords of their fit."""
    rng = np.random.default_rng([seed, KINDS.index(kind), list(FAULTS.values()).index(fault)])
    rate, tracks = log_uniform(rng, 0.02, 0.2), int(rng.integers(20, 60)) if kind == "tracks" else 1
    count = int(log_uniform(rng, 3e4, 1e5)) // tracks * tracks
    times = np.cumsum(rng.exponential(size=count) if kind == "uneven" else np.ones(count))
    model = rng.choice(3) * (fault.plant is not _two_noises)
    noise = log_uniform(rng, 0.03, 0.4) * (rate if kind == "inertia" else 1) * (model > 0)
    s = Setup(rng, kind, rate, times, tracks, noise, rng.uniform(0.3, 1) * (model == 2))
    if s.kicked:
        damping = rate * log_uniform(rng, 0.4, 1.5)
        s.dynamics.slope[:], s.dynamics.diffusion[1] = [[0, 1], [-(rate**2), -damping]], 2 * damping * rate**2
    else:
        s.dynamics.slope[0, 0], s.dynamics.diffusion[0] = -rate, 2 * rate
    s.dynamics.gain[s.kicked] = rate ** (1 + s.kicked)
    if fault.is_of_path:
        fault.plant(s)
    clock = np.r_[np.arange(-_BURN_IN, 0), times]
    drive = relaxing(rng, clock, log_uniform(rng, 0.5, 5) / rate) * (kind == "input")
    if kind == "input" and rng.random() < 0.3:
        drive = np.sin(clock * rate * log_uniform(rng, 0.1, 1))
    path = fine_path(s.dynamics, clock, drive + s.force, rng)[::SUBSTEPS][_BURN_IN:, 0]
    s.series = path + s.noise * relaxing(rng, times, s.memory)
    if not fault.is_of_path:
        fault.plant(s)
    keywords = s.keywords | ({"times": times} if kind == "uneven" else {"dt": 1.0})
    if kind == "input":
        return np.c_[s.series, drive[_BURN_IN:]], keywords | {"inputs": 1}
    return np.split(s.series, tracks), keywords | ({"inertia": True} if s.kicked else {})
