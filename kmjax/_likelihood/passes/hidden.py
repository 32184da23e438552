"""The centre and the scale of each variable of a model, of which the series may measure only some."""

import numpy as np

from kmjax._likelihood.passes.guess import Guess
from kmjax._likelihood.passes.series import Series
from kmjax._model.model import Model
from kmjax._model.monomials import default_names
from kmjax._model.process import Process
from kmjax._simulate.scheme import reflect, step

_PATHS, _ROUNDS, _STEPS = 64, 8, 32  # the size of the short simulation; each round has its own time step
_PACE = 0.4  # the time step of that simulation, times the typical rate


def guess_for(model: Model, series: Series) -> Guess:
    return Guess.of(series, model.inertia and not set(model.observed) & set(model.position_of))


def frame_of(model: Model, theta: np.ndarray, series: Series) -> np.ndarray:
    """The centre and the scale (2, N) of each variable, from the series or else a short simulation of θ."""
    guess, observed = guess_for(model, series), list(model.observed)
    velocities = [axis + model.dimension // 2 for axis in observed] * bool(guess.spread.any())
    frame = np.full((2, model.dimension), np.nan)
    frame[:, observed + velocities] = guess.frame(series)
    if np.isnan(frame).any():
        process = model.process(theta, default_names(model.dimension))
        frame = np.where(np.isnan(frame), _simulated(process, points_of(model, series, frame), series), frame)
    return frame


def points_of(model: Model, series: Series, frame: np.ndarray, count: int = _PATHS) -> np.ndarray:
    """Samples with their inputs, in the data's units. What was not measured is drawn at random."""
    generator, inputs = np.random.default_rng(0), series.inputs[np.isfinite(series.inputs).all(axis=1)]
    z, shares = generator.standard_normal((count, model.dimension)), generator.random(count)
    for axis, values in zip(model.observed, series.values.T, strict=True):
        if len(present := values[~np.isnan(values)]):
            z[:, axis] = present[(shares * len(present)).astype(int)]
    return np.hstack([frame[0] + frame[1] * z, inputs[(shares * len(inputs)).astype(int)]])


@np.errstate(all="ignore")
def _simulated(process: Process, points: np.ndarray, series: Series) -> np.ndarray:
    """The centre and the scale (2, N) of each variable, from a short simulation of the process.

    The paths start at the points, and stay within their range. Hidden variables are NaN in the points.
    """
    n, generator = process.dimension, np.random.default_rng(0)
    x, inputs = points[:, :n].T.copy(), points[:, n:].T
    is_hidden, upper = np.isnan(x[:, 0]), np.triu_indices(n)
    low, high = np.where(is_hidden, [[-np.inf], [np.inf]], [x.min(axis=1), x.max(axis=1)])[..., None]

    def field(x: np.ndarray, _: None = None) -> np.ndarray:
        at = np.vstack([x, inputs]).T
        return np.nan_to_num(np.vstack([process.drift(at).T, process.diffusion(at)[:, *upper].T]))

    def slopes(x: np.ndarray) -> np.ndarray:
        steps = 1e-6 * np.where(x.any(axis=1), abs(x).max(axis=1), 1)
        changes = [(field(x + each[:, None]) - field(x))[:n] for each in np.diag(steps)]
        return np.nan_to_num(np.transpose(changes) / steps, posinf=0, neginf=0)

    # Hidden variables start where their own drift vanishes on average, as far as Newton's method finds that.
    x[is_hidden] = 1e-3
    for _ in range(_ROUNDS):
        own = slopes(x).mean(axis=0)[np.ix_(is_hidden, is_hidden)]
        x[is_hidden] -= np.linalg.lstsq(own, field(x)[:n][is_hidden].mean(axis=1))[0][:, None]
    start, visited = x, []
    for _ in range(_ROUNDS):
        rate = np.quantile(abs(np.linalg.eigvals(slopes(x))).max(axis=1), 0.75)
        half = min(_PACE / rate, series.dt * max(series.times[-1] / (_ROUNDS * _STEPS), 1)) / 2
        for first, second in generator.standard_normal((_STEPS, 2, *x.shape)):
            x = reflect(step(lambda at, _, h=half: field(at) * h, x, first, second)[0], low, high)[0]
            x = np.where((abs(x) < 1e100).all(axis=0), x, start)
        visited.append(x)
    below, centre, above = np.quantile(np.hstack(visited[_ROUNDS // 2 :]), [0.07, 0.5, 0.93], axis=1)
    spread = (above - below) / 3  # which for a normal law is its standard deviation
    return np.array([centre, np.where(spread > 1e-9 * abs(centre), spread, np.where(centre, abs(centre), 1))])
