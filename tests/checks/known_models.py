"""Series of known models, and the checks as they would see a perfect fit of them. Nothing is compiled."""

from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

import kmjax
from kmjax._checks import FitContext
from kmjax._checks.catalogue import FAULTS, MEMORY
from kmjax._data.frame import round_frame
from kmjax._data.stream import Stream
from kmjax._estimator import BlockStatistics, Estimate, FittedSeries, Standardised
from kmjax._model.assumptions import checked_assumptions
from kmjax._model.model import Model

_SUBSTEPS = 4


def _turning(x, speed):
    return speed * np.stack([-x[..., 1], x[..., 0]], axis=-1)


def _radius(x):
    return (x**2).sum(axis=-1, keepdims=True)


# The number of variables, the drift and the diagonal of D2. The fastest rate of each is about 1.
SYSTEMS = {
    "linear": (1, lambda x: -x, lambda x: 2 + 0 * x),
    "linear in 3D": (3, lambda x: -x * [1, 0.5, 0.2] + 0.3 * x[..., ::-1] * [1, 0, -1], lambda x: 1 + 0 * x),
    "free": (2, lambda x: 0 * x, lambda x: 1 + 0 * x),
    "carried": (1, lambda x: 0.5 + 0 * x, lambda x: 1 + 0 * x),
    "double well": (1, lambda x: (x - x**3) / 3, lambda x: (0.5 + 0.2 * x**2) / 3),
    "deep wells": (1, lambda x: (x - x**3) / 2, lambda x: 0.05 + 0 * x),
    "heavy tails": (1, lambda x: -x, lambda x: 0.5 + 0.6 * x**2),
    "square root": (1, lambda x: 1 - x, lambda x: np.maximum(x, 0)),
    "spiral": (2, lambda x: _turning(x, 1) - 0.02 * x, lambda x: 0.1 + 0 * x),
    "limit cycle": (2, lambda x: _turning(x, 1) + 0.3 * x * (1 - _radius(x)), lambda x: 0.003 + 0 * x),
    "school": (2, lambda x: -0.3 * x, lambda x: np.maximum(1 - _radius(x), 0) * [0.3, 0.3]),
}


def paths(name, length, rates, rng):
    """(rates, length, variables): one path for each rate times dt, by Heun's scheme, after a run-in."""
    width, drift, diffusion = SYSTEMS[name]
    x, step, run_in = rng.uniform(0.1, 0.6, (len(rates), width)), np.c_[rates] / _SUBSTEPS, 300
    out = np.empty((len(rates), length, width))
    for time in range(-run_in, length):
        h = step if time >= 0 else np.full_like(step, 0.02)
        for normal in rng.normal(size=(_SUBSTEPS, *x.shape)):
            kick, push = np.sqrt(diffusion(x) * h) * normal, drift(x) * h
            x = x + kick + (push + drift(x + push + kick) * h) / 2
        out[:, max(time, 0)] = x
    return out


def with_noise(series, deviation, memory, rng):
    kicks = rng.normal(size=series.shape) * deviation * np.sqrt(1 - memory**2)
    return series + lfilter([1], [1, -memory], kicks, axis=0)


class PerfectFit(FitContext):
    """A context whose fitted model is the true one. `doubtful` stands for the verdict of the fit test."""

    def __init__(
        self, tracks, name="linear", rate=0.05, deviation=0.0, memory=0.0, doubtful=False, **options
    ):
        stream, (width, drift, diffusion) = Stream(tracks), SYSTEMS[name]
        joined = np.concatenate(tracks)
        frame = round_frame(joined[np.isfinite(joined).all(axis=1)][:: 1 + len(joined) // 8192])
        whiten, back = frame.whiten, lambda z: frame.centre + z @ frame.colour.T
        degrees = {"drift_degree": int(name not in ("free", "carried"))}
        assumed = checked_assumptions(**degrees | options)
        model = Model(*assumed.bases, assumed.noise_model(width), assumed.instrument)
        counts = stream.extents - 1
        estimate = Estimate(
            model=model,
            variables=tuple("xyz"[:width]),
            dt=1.0,
            values=model.noise.values_of(kmjax.Noise(deviation**2 * np.eye(width), memory)),
            assumptions=assumed,
            series=FittedSeries(stream.stretches(), len(tracks), stream, counts.sum()),
            standardised=Standardised(frame, model, None, None),
            blocks=BlockStatistics(len(joined) // 64, counts, None, None, np.full(64, 1 / 64), None),
            is_doubted=bool(doubtful),
            noise_time=-1 / np.log(memory) if memory and deviation else 0.0,
            horizon=32,
            **dict.fromkeys(("covariance", "noise_model", "settings", "evidence")),
        )
        super().__init__(estimate)
        vars(self).update(
            noise_variance=deviation**2 * whiten @ whiten.T,
            process=SimpleNamespace(
                drift=lambda z: rate * drift(back(z)) @ whiten.T,
                diffusion=lambda z: rate * (whiten * diffusion(back(z))[:, None]) @ whiten.T,
            ),
        )


def causes(context):
    """The message of each check for a fault of the data that fires, by the check's name."""
    checks = [check for check in (*FAULTS, MEMORY) if check.applies(context) and check.can_run(context)]
    return {check.find.__name__: found.message for check in checks if (found := check.find(context))}


def right_fits(name, count, length, rng):
    """Contexts at random rates and noises: whole series, series with gaps, and series cut into tracks."""
    rates = np.exp(rng.uniform(np.log(0.005), np.log(0.4), count))
    for path, rate in zip(paths(name, length, rates, rng), rates, strict=True):
        spread = 3 * np.sqrt(rate) if name in ("free", "carried") else path.std()
        deviation, memory = spread * rng.choice([0, 0.1, 0.3, 1]), rng.choice([0, 0.6])
        series = with_noise(path, deviation, memory, rng)
        series[rng.random(length) < rng.choice([0, 0, 0.05])] = np.nan
        cuts = np.cumsum(rng.geometric(1 / rng.choice([1e9, 1e9, length / 4, 200, 6]), length) + 1)
        yield PerfectFit(np.split(series, cuts[cuts < length - 1]), name, rate, deviation, memory)
