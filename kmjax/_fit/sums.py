"""`kmjax.Sums`."""

import math
import os
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np

from kmjax._blas import one_blas_thread
from kmjax._checks import FitContext
from kmjax._equations.integral import Integral
from kmjax._errors import FitWarning, InputError, listed, shown
from kmjax._estimate.exposure import with_least_exposure
from kmjax._estimate.fitted import Fitted, fit_tables
from kmjax._estimate.selection import with_selected_terms
from kmjax._estimate.survey import survey
from kmjax._fit.finish import process_result
from kmjax._fit.inputs import even_recording, recording_with_dt
from kmjax._fit.results import Fit
from kmjax._model.monomials import default_names
from kmjax._model.recording import Recording, checked_dt
from kmjax._plan.holds import given_values
from kmjax._plan.lags import LagLimits
from kmjax._plan.options import FitOptions, fit_options
from kmjax._plan.plan import FitPlan, checked_pilot, table_fit
from kmjax._plan.strata import MOST_LOST
from kmjax._saved_sums.file import read_sums, write_sums
from kmjax._saved_sums.running import RunningSums, ranked_sample
from kmjax._series.stream import Stream
from kmjax._stage import standard_numerics

_FEWEST, _AMPLE = 10_000, 100_000  # samples in the chunk that the choices are made from


class _Usual(int):
    """A degree that the caller left out."""


DRIFT_DEGREE, DIFFUSION_DEGREE = _Usual(3), _Usual(2)


class Sums:
    """All that a fit needs of a series. They can grow, and `kmjax.fit` takes them in place of the data.

    The first data fix the coordinates, the lags and the weights, so they should be typical of the rest.
    With `like`, these choices are those of other sums, and the two can be merged. The degrees are the
    highest that can be fitted. The other arguments are those of `kmjax.fit`.
    """

    def __init__(
        self,
        data: Any,
        dt: float | None = None,
        *,
        drift_degree: int = DRIFT_DEGREE,
        diffusion_degree: int = DIFFUSION_DEGREE,
        max_lag: int | None = None,
        weights: Any = None,
        smoothing: float | None = None,
        precision: str = "mixed",
        like: "Sums | None" = None,
        progress: bool | None = None,
    ) -> None:
        options = fit_options(
            drift_degree=drift_degree,
            diffusion_degree=diffusion_degree,
            max_lag=max_lag,
            weights=weights,
            smoothing=smoothing,
            exposure=0,  # the sums are the same for any, and each fit of them makes its own choice
            precision=precision,
        )
        with standard_numerics(), one_blas_thread():
            if like is None:
                self._running = _begun(recording_with_dt(data, dt), options, progress)
                return
            running = _running_of(like, "like")
            _served(running, options, (drift_degree, diffusion_degree), dt)
            stream = Stream(_trajectories(running, data))
            self._running = running.emptied(stream.length).extended(stream, None, progress)

    @property
    def samples(self) -> int:
        """The number of times summed. The last `max_lag` of a trajectory count only as partners."""
        return int(self._running.table[:, 0].sum())

    def extend(self, chunk: Any, *, progress: bool | None = None) -> Self:
        """Continue the last trajectory, in place. The chunk must begin one sample after its end."""
        running = self._running
        trajectories = _trajectories(running, chunk)
        if len(trajectories) > 1:
            raise InputError(
                f"extend continues one trajectory, and the chunk has {len(trajectories)}. "
                "Use `add` for new trajectories."
            )
        with standard_numerics():
            stream = Stream(trajectories)
            if np.isnan(running.tail).any(axis=1).all():
                self._running = running.extended(stream, None, progress)
            elif stream.trajectories:
                self._running = running.extended(stream, Stream(trajectories, running.tail), progress)
            else:  # nothing but a gap
                gap = np.full((min(stream.length, running.reach), len(running.names)), np.nan)
                self._running = replace(
                    running, tail=np.concatenate([running.tail, gap])[: 2 * running.reach]
                )
        return self

    def add(self, data: Any, *, progress: bool | None = None) -> Self:
        """Add one or more new trajectories, in place."""
        with standard_numerics():
            self._running = self._running.extended(Stream(_trajectories(self._running, data)), None, progress)
        return self

    def merge(self, other: "Sums") -> Self:
        """Add the trajectories of other sums, in place. They must share their choices, through `like`."""
        mine, theirs = self._running, _running_of(other, "The argument of merge")
        arrays = zip(*((running.spec.lags, *running.spec.frame) for running in (mine, theirs)), strict=True)
        choices = [
            (t.spec.layout, t.spec.bridge, t.spec.smoothing, t.degrees, t.names, t.dt) for t in (mine, theirs)
        ]
        if choices[0] != choices[1] or not all(np.array_equal(*pair) for pair in arrays):
            raise InputError(
                "These sums were taken with other coordinates, lags or weights, so they cannot be added. "
                "Take the second with Sums(data, like=first)."
            )
        if mine is theirs or mine.samples_in_common(theirs):
            raise InputError(
                "These sums hold some of the same data, and counting it twice would shrink the error bars. "
                "Merge each part once."
            )
        self._running = mine.merged(theirs)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `Sums.load` restores. It holds up to 65,536 samples of the series."""
        write_sums(self._running, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Restore sums written by `save`."""
        sums = cls.__new__(cls)
        sums._running = read_sums(path)
        return sums

    def __repr__(self) -> str:
        running = self._running
        return (
            f"Sums(names={running.names}, dt={running.dt}, samples={self.samples}, "
            f"trajectories={running.trajectories}, degrees={running.degrees}, max_lag={running.max_lag})"
        )


def fit_sums(sums: Sums, dt: Any, options: FitOptions, degrees: tuple[int, int]) -> Fit:
    """`degrees` are as the caller gave them."""
    running = sums._running
    options = _served(running, options, degrees, dt)
    # Sums that another release took may have more blocks than this one would choose.
    rows = max(running.capacity(running.time), 1 << (len(running.table) - 1).bit_length())
    table = np.pad(running.table, ((0, rows - len(running.table)), (0, 0)))

    def fit_under(options: FitOptions) -> Fitted | None:
        model = options.model(len(running.names))
        if options.method.sum_degrees(model, options.order)[0] > running.spec.layout.lag_degree:
            return None
        given = given_values(model, options, running.names)
        main = table_fit(running.spec, options, given, running.dt, running.block_length, table[:, 0])
        limits = LagLimits(running.max_lag, running.max_lag)
        plan = FitPlan(model, (main,), options, running.names, running.dt, given, limits)
        return fit_tables(plan, [table])

    if (fitted := fit_under(options)) is None:
        raise InputError(
            "Removing the blur of a diffusion of this degree takes higher moments than these sums hold. Take "
            f"them with drift_degree={options.diffusion_degree + 1} or more, or go back to the data."
        )
    fitted = with_selected_terms(with_least_exposure(fitted, fit_under))
    sample = tuple(stretch for _, stretch in running.sample)
    return process_result(FitContext(fitted, sample, running.trajectories), {})


def _running_of(sums: Any, role: str) -> RunningSums:
    if not isinstance(sums, Sums):
        raise InputError(f"{role} is a {type(sums).__name__}. Give a kmjax.Sums.")
    return sums._running


def _begun(data: tuple[Recording, float], options: FitOptions, progress: bool | None) -> RunningSums:
    recording, dt = data
    stream = Stream(recording.trajectories)
    if stream.length < _FEWEST:
        raise InputError(
            f"The first chunk fixes the lags and weights for all later ones, and {stream.length} samples "
            f"are too few for that. Begin with {_FEWEST:,} at least, or better {_AMPLE:,}."
        )
    options = replace(options, may_grow=True)
    fitted = survey(checked_pilot(stream, options, recording.names), options, dt, progress, reusable=True)
    plan, main, (table,) = fitted.plan, fitted.plan.main, fitted.tables
    if options.max_lag is None and main.max_lag >= plan.lag_limits.usual and stream.length < _AMPLE:
        warnings.warn(
            f"series-too-short: The first chunk allows lags only up to {main.max_lag}, and all later data "
            f"will keep to them. Begin with {_AMPLE:,} samples, or give max_lag.",
            FitWarning,
            stacklevel=3,
        )
    if (lost := stream.extents[stream.extents <= main.spec.reach].sum() / stream.length) > MOST_LOST:
        warnings.warn(
            f"series-too-short: Sums leave out trajectories of up to {main.spec.reach} samples, which here "
            f"hold {lost:.0%} of the data. Fit the data themselves to use every step, or lower max_lag.",
            FitWarning,
            stacklevel=3,
        )
    time = stream.settled(main.spec.reach)
    return RunningSums(
        spec=main.spec,
        degrees=options.degrees,
        names=plan.names,
        dt=dt,
        table=table[: -(-time // main.block_length)],
        block_length=main.block_length,
        time=time,
        tail=np.array(stream.read(time, min(stream.length, time + 2 * main.spec.reach))),
        trajectories=stream.trajectories,
        sample=ranked_sample(stream),
    )


def _trajectories(running: RunningSums, data: Any) -> tuple[Any, ...]:
    n = len(running.names)
    if type(data) is np.ndarray and data.dtype.kind in "fiu" and data.shape[1:] == (n,) and len(data) < n:
        return (data,)  # as a series of its own it would seem transposed, or be empty
    recording = even_recording(data, running.dt)
    if recording.names not in (running.names, default_names(len(running.names))):
        raise InputError(
            f"The sums are of {listed(running.names)}, and these data have {listed(recording.names)}. "
            "Pass the same variables, in the same order."
        )
    return recording.trajectories or (running.tail[:0],)


def _served(running: RunningSums, options: FitOptions, degrees: tuple[int, int], dt: Any) -> FitOptions:
    """The options, with what the sums have settled filled in. What they cannot give is refused."""
    layout, smoothing = running.spec.layout, running.spec.smoothing
    drift, diffusion = (
        most if isinstance(degree, _Usual) else int(degree)
        for degree, most in zip(degrees, running.degrees, strict=True)
    )
    dt, weights = checked_dt(dt), options.weights
    same_weights = weights in (None, layout.family) or (
        getattr(weights, "function", 0) is getattr(layout.family, "function", 1)
    )
    for name, asked, taken, served in (
        ("drift_degree", drift, running.degrees[0], drift <= running.degrees[0]),
        ("diffusion_degree", diffusion, running.degrees[1], diffusion <= running.degrees[1]),
        ("dt", dt, running.dt, dt is None or math.isclose(dt, running.dt, rel_tol=1e-9)),
        ("method", options.method.name, Integral.name, options.method is Integral),
        ("max_lag", options.max_lag, running.max_lag, options.max_lag in (None, running.max_lag)),
        ("smoothing", options.smoothing, smoothing, options.smoothing in (None, smoothing)),
        ("weights", weights, layout.family, same_weights),
        ("block_length", options.block_length, running.block_length, options.block_length is None),
        ("precision", options.precision, layout.precision, options.precision in ("mixed", layout.precision)),
    ):
        if not served:
            raise InputError(
                f"{name} is {shown(asked)}, but the sums were taken with {shown(taken)}. "
                "Leave it out, or go back to the data."
            )
    return replace(options, drift_degree=drift, diffusion_degree=diffusion, precision=layout.precision)
