"""A first guess of the noise and the motion in each channel, from how its changes grow with the lag."""

from typing import NamedTuple, Self

import numpy as np

from kmjax._likelihood.passes.series import Series

_LAGS = [2**power for power in range(10)]
_FEWEST_CHANGES = 8
_MOST_ROWS = 2**16


class Guess(NamedTuple):
    """A first guess of each channel's noise and motion, standardised and per sample.

    With inertia, all fields but `noise` describe the channel's velocity.
    """

    noise: np.ndarray  # the variance of the noise
    diffusion: np.ndarray
    rate: np.ndarray  # the rate at which the channel returns to its mean
    mean: np.ndarray  # the mean drift
    spread: np.ndarray  # the standard deviation of the velocity; 0 without inertia

    @classmethod
    def of(cls, series: Series, inertia: bool) -> Self:
        first = int(np.isfinite(series.values).any(axis=1).argmax())
        some = series.rows(slice(first, first + _MOST_ROWS))
        found = []
        for channel in range(series.values.shape[1]):
            own = some if len(some.changes(channel, 1)[0]) >= _FEWEST_CHANGES else series
            found.append((_with_inertia if inertia else _first_order)(*_variogram(own, channel, not inertia)))
        return cls(*np.array(found).T)

    @property
    def signal(self) -> np.ndarray:
        """The spread of each channel without its noise, which is taken as half of the whole at least."""
        return np.sqrt(np.maximum(1 - self.noise, 0.25))

    def frame(self, series: Series) -> np.ndarray:
        """The centre and the scale (2, N) of the variables, which with inertia end in the velocities."""
        speeds = (self.spread * series.scale / series.dt)[self.spread > 0]
        return np.array([np.append(series.centre, 0 * speeds), np.append(series.scale, speeds)])


def _variogram(series: Series, channel: int, centred: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean squared change and time at each lag, and the mean speed. The longer waits are left out."""
    found, speed = list[tuple[float, float]](), 0.0
    for lag in _LAGS:
        changes, times = series.changes(channel, lag)
        if len(changes) < (_FEWEST_CHANGES if found else 1):
            break
        brief = times <= np.median(times) * (1 + 1e-9)
        speed = changes[brief].sum() / times[brief].sum() if centred and not found else speed
        found.append((np.mean((changes - speed * times)[brief] ** 2), times[brief].mean()))
    squares, times = np.array(found or [(1.0, 1.0)]).T
    return np.maximum(squares, 1e-3 * squares.max() * times / times[-1] + 1e-24), times, speed


def _first_order(squares: np.ndarray, times: np.ndarray, speed: float) -> tuple[float, ...]:
    rise, most = squares - squares[0], squares[0] / times[0]
    at = int(np.argmax(rise >= min(squares[0], rise.max()) / 2))
    diffusion = min(max(rise[at], squares[0] / 20) / (times[at] - times[0]), most) if at else most / 2
    noise = max(squares[0] - diffusion * times[0], squares[0] / 10) / 2
    return noise, diffusion, min(diffusion / (2 * max(1 - noise, 0.2)), 1 / times[0]), speed, 0.0


def _with_inertia(squares: np.ndarray, times: np.ndarray, speed: float) -> tuple[float, ...]:
    rise = squares - squares[0]
    at = int(np.argmax(rise >= min(squares[0], rise.max() / 2)))
    square = (
        max(rise[at], squares[0] / 20) / (times[at] ** 2 - times[0] ** 2)
        if at
        else squares[0] / times[0] ** 2
    )
    friction = 0.3 / times[at]
    return (
        max(squares[0] - square * times[0] ** 2, squares[0] / 25) / 2,
        2 * friction,
        friction,
        0.0,
        square**0.5,
    )
