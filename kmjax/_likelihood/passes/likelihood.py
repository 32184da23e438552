"""The likelihood of one model for one series, and a pass of its filter."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import jax
import numpy as np

from kmjax._likelihood.filter.fields import field_of
from kmjax._likelihood.filter.form import COUNTED, FIRST, Constants, State, StateSpace, Ticks
from kmjax._likelihood.filter.noise import parts_of
from kmjax._likelihood.filter.scores import PAST, PROBES, Chunk, Sums, Track, filtered, probed
from kmjax._likelihood.passes.lanes import Lanes, width_for
from kmjax._likelihood.passes.schedule import Schedule, schedule
from kmjax._likelihood.passes.series import Series
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.monomials import default_names
from kmjax._runtime.lockstep import lazy_property, shared

_MANY_STARTS = 20  # the fewest trajectories whose first samples show the distribution that they start from
_WORTH_COMPILING = 2**25  # the samples times the squared number of parameters above which a series `is_long`
_POINTS = 256  # the number of points that stand for all states of a series


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of one model for one series, as a function of θ.

    θ is ordered as in the `model`. Its process is in the data's units about `origin`, and its noise is
    standardised and has the parameters of `filter/noise.py`. The fields from `constants` on say how the
    filter is run. `tuning.py` fits them to a θ.
    """

    model: Model
    origin: np.ndarray
    series: Series
    form: StateSpace
    directions: np.ndarray  # (P, θ), along which derivatives are taken
    constants: Constants
    longest: float = np.inf  # the longest that a tick may last, in samples
    run_up: int = 16  # the least number of ticks by which a lane starts early
    every_row: bool = False  # whether rows without a sample are all kept

    @classmethod
    def of(
        cls, model: Model, origin: np.ndarray, series: Series, frame: np.ndarray, has_memory: bool
    ) -> Self:
        """The likelihood before tuning. `frame` (2, N) holds the centre and the scale of each variable."""
        (field, numbers), instrument, n = field_of(model), model.instrument, model.dimension
        noise = parts_of(model.noise, model.noise_part.start, has_memory, series.is_even)
        form = StateSpace(
            field, model.observed, series.angles, instrument.lowpass > 0, instrument.exposure > 0, noise
        )
        is_hidden = ~np.isin(np.arange(n), form.observed)
        constants = Constants(
            numbers=numbers,
            offset=(frame[0] - origin)[:, None],
            scale=frame[1][:, None],
            dt=np.float64(series.dt),
            box=np.array([[-np.inf] * n, [np.inf] * n])[..., None],
            coupling=_coupling(form, instrument)[..., None],
            zero=-(series.centre / series.scale)[:, None],
            hidden=State(np.zeros((n, 1)), np.diag(1.0 * is_hidden)[..., None]),
            first=None,
            durations=None,
        )
        return cls(model, origin, series, form, np.zeros((0, model.size)), constants)

    def theta_of(self, process: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The θ of a process, and of a standardised noise that has the parameters of its `NoiseModel`."""
        theta = self.model.join(process, noise)
        for part in self.form.noise:
            theta = part.internal(theta)
        return theta

    @cached_property
    def schedule(self) -> Schedule:
        return schedule(self.series, self.model.instrument, self.longest, self.every_row)

    @cached_property
    def prepared(self) -> tuple[Constants, Ticks]:
        """The constants on the device, and the ticks as the filter reads them."""
        ticks, constants = self.schedule.ticks, self.constants._replace(first=self._first_samples())
        ends = np.unique([ticks.duration.min(), ticks.duration.max()])
        if self.form.field.is_linear and np.isin(ticks.duration, ends).all():
            constants = constants._replace(durations=ends[:, None])
            ticks = ticks._replace(duration=(ticks.duration > ends[0]).astype(np.int8))
        return jax.device_put(constants), ticks

    def _first_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the inverse variance of each channel's first samples, or zeros if they are not used.

        Noise puts a first sample farther out than its state, on average. Many short tracks would pass that
        for a restoring force, unless the filter knows how widely their starts are spread.
        """
        ticks, found = self.schedule.ticks, np.zeros((2, len(self.form.angles)))
        for channel, is_angle in enumerate(self.form.angles):
            values = ticks.values[ticks.status[:, channel] == FIRST, channel]
            if len(values) >= _MANY_STARTS and values.std() > 0 and not (is_angle or self.model.is_free):
                found[:, channel] = values.mean(), 1 / values.var()
        return found[0], found[1]

    @property
    def width(self) -> int:
        return width_for((1 + len(self.directions)) * self.form.size**2)

    @property
    def is_long(self) -> bool:
        """Whether a filter with fewer derivatives saves more time than its compilation takes."""
        return len(self.series) * self.directions.size > _WORTH_COMPILING

    def lanes_of(self, copies: float) -> Lanes:
        return Lanes(self.prepared[1], self.width, self.run_up, copies)

    @cached_property
    def lanes(self) -> Lanes:
        return self.lanes_of(1)

    def empty_state(self, lanes: int, *leading: int) -> State:
        size = self.form.size
        return State(np.zeros((*leading, size, lanes)), np.zeros((*leading, size, size, lanes)))

    def chunks(self, theta: np.ndarray, ticks: Iterable[Ticks]) -> Iterator[tuple[Ticks, Chunk, Sums]]:
        """Run the filter. Each chunk comes with the sums up to its end."""
        count, (at, along) = len(self.directions), jax.device_put((theta[:, None], self.directions))
        sums = Sums(np.zeros(()), np.zeros((count, self.width)), np.zeros((count, count)))
        carry = self.empty_state(self.width), self.empty_state(self.width, count), sums
        for each in ticks:
            carry, chunk = shared(filtered)(self.form, self.prepared[0], at, along, carry, each)
            yield each, chunk, carry[2]

    def run(self, theta: np.ndarray, lanes: Lanes | None = None) -> "Pass":
        lanes, tracks = lanes or self.lanes, []
        for _, chunk, sums in self.chunks(theta, lanes):
            tracks.append(chunk.track)
            last = sums
        total = jax.device_get(last)
        return Pass(
            self,
            theta,
            lanes,
            float(total.log_likelihood),
            total.score.sum(axis=1),
            total.information,
            tracks,
        )

    def probe(self, theta: np.ndarray, ticks: Iterable[Ticks]) -> tuple[np.ndarray, np.ndarray]:
        """The scores (lanes, chunks, directions and then probes of the fit test), and their information."""
        m = len(self.form.observed)
        size, scores = len(self.directions) + PROBES * m, []
        carry: Any = np.zeros((PAST + 1, m, self.width)), np.zeros((size, size))
        for each, chunk, _ in self.chunks(theta, ticks):
            carry, own = shared(probed)(carry, chunk, each)
            scores.append(own)
        return np.moveaxis(np.array(scores), -1, 0), np.asarray(carry[1])

    def in_data_units(self, points: np.ndarray) -> np.ndarray:
        """Rows of standardised variables and then inputs, as the points that the process of θ takes."""
        n, constants = self.form.variables, self.constants
        return np.concatenate(
            [constants.offset.T + constants.scale.T * points[..., :n], points[..., n:]], axis=-1
        )

    def drift(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """D1 on the host, standardised and per sample, at rows of standardised variables and then inputs."""
        process = self.model.process(theta, default_names(self.form.variables))
        return process.drift(self.in_data_units(points)) * (self.series.dt / self.constants.scale[:, 0])

    def diffusion(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        process, scale = self.model.process(theta, default_names(self.form.variables)), self.constants.scale
        return process.diffusion(self.in_data_units(points)) * (self.series.dt / scale / scale.T)

    def defined(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The points at which D1 and D2 are finite, or else all. Noise may take a state out of range."""
        with np.errstate(all="ignore"):
            known = np.isfinite(self.drift(theta, points).sum(1) + self.diffusion(theta, points).sum((1, 2)))
        return points[known] if known.any() else points

    def log_densities(self, found: "Pass") -> np.ndarray:
        """The log-density of each row and channel in the data's units; NaN where a sample does not count."""
        return found.by_row(found.track.log_densities) - np.log(self.series.scale)


@dataclass(frozen=True, eq=False)
class Pass:
    """The filter's results at one θ. The log-likelihood is that of the standardised series."""

    likelihood: Likelihood
    theta: np.ndarray
    lanes: Lanes
    log_likelihood: float
    score: np.ndarray
    information: np.ndarray
    chunks: list[Track]

    @cached_property
    def by_lane(self) -> Track:
        return self.lanes.joined(self.chunks)

    @cached_property
    def track(self) -> Track:
        """The filtered states and residuals, with the lanes joined into a first axis over all ticks."""
        return jax.tree.map(self.lanes.in_order, self.by_lane)

    @lazy_property
    def probed(self) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood.probe(self.theta, self.lanes)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Values (ticks, channels) at the rows of the series, with NaN where a sample does not count."""
        ticks, of_rows = self.likelihood.schedule
        return np.where((ticks.status[of_rows] == COUNTED) & (of_rows >= 0)[:, None], values[of_rows], np.nan)

    @cached_property
    def points(self) -> np.ndarray:
        """Some filtered states with their inputs, which stand for where the process has been."""
        ticks = self.likelihood.schedule.ticks
        chosen = spread_over(np.flatnonzero((ticks.status == COUNTED).any(axis=1)))
        return self.likelihood.defined(
            self.theta, np.hstack([self.track.means[chosen], ticks.inputs[chosen, 1]])
        )

    @cached_property
    def all_around(self) -> np.ndarray:
        """The filtered states of `points`, together with the outermost ones."""
        ticks = self.likelihood.schedule.ticks
        points = np.hstack([self.track.means, ticks.inputs[:, 1]])[(ticks.status == COUNTED).any(axis=1)]
        return self.likelihood.defined(self.theta, np.vstack([self.points, outermost(points)]))


def outermost(points: np.ndarray) -> np.ndarray:
    """The points that lie farthest out along each axis, and along the diagonals of each pair of axes."""
    lines = [*points.T, *(a + side * b for a, b in combinations(points.T, 2) for side in (1, -1))]
    return points[sorted({end for line in lines for end in (line.argmin(), line.argmax())})]


def spread_over(rows: np.ndarray, count: int = _POINTS) -> np.ndarray:
    """Some of the rows, spread evenly and with no period of their own."""
    return rows[np.sort(np.arange(count) * 0.6180339887498949 % 1 * len(rows)).astype(int)]


def _coupling(form: StateSpace, instrument: Instrument) -> np.ndarray:
    matrix, stages = np.zeros((form.moving, form.moving)), form.stages
    if form.filters:
        matrix[stages[1], stages[0]] = 1 / instrument.lowpass
        matrix[stages[1], stages[1]] = -1 / instrument.lowpass
    if form.averages:
        matrix[stages[-1], stages[-2]] = 1 / instrument.exposure
    return matrix
