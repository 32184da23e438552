"""`kmjax.Sums`."""

import math
import os
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._errors import FitWarning, InputError, listed, shown
from kmjax._fit.estimators import MomentsFirst
from kmjax._fit.finish import process_result
from kmjax._fit.inputs import even_recording, recording_with_dt
from kmjax._fit.procedure import Procedure
from kmjax._fit.results import Fit
from kmjax._model.bases import PolynomialBasis
from kmjax._model.monomials import default_names
from kmjax._model.recording import Recording, checked_dt
from kmjax._moments.equations.integral import Integral
from kmjax._moments.estimator import fit_planned
from kmjax._moments.options import FitOptions, fit_options
from kmjax._moments.plan.planner import Planner
from kmjax._moments.sampling.even import Even
from kmjax._moments.sampling.strata import MOST_LOST
from kmjax._moments.saved_sums.file import read_sums, write_sums
from kmjax._moments.saved_sums.fitting import estimate_from
from kmjax._moments.saved_sums.running import RunningSums, ranked_sample
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.spelling import keyword
from kmjax._runtime.stage import standard_numerics

_FEWEST, _AMPLE = 10_000, 100_000  # the least and the advised length of the first chunk, in samples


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
        """The number of samples that start a pair. The last `max_lag` of a trajectory only end pairs."""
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
            (t.spec.layout, t.spec.across_gaps, t.spec.smoothing, t.degrees, t.names, t.dt)
            for t in (mine, theirs)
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


def fit_sums(sums: Sums, dt: Any, procedure: Procedure, degrees: tuple[int, int]) -> Fit:
    """A `Fit` from sums in place of the data. `degrees` are as the caller gave them."""
    if not isinstance(procedure.estimator, MomentsFirst):
        raise InputError("The likelihood needs the samples, and Sums hold none. Fit the data instead.")
    options = procedure.estimator.assumptions
    if not options.is_noise_additive:
        raise InputError("A proportional noise needs the samples, and Sums hold none. Fit the data instead.")
    if options.model:
        raise InputError(
            "A model with parameters needs the samples, and Sums hold none. Fit the data instead."
        )
    changing = [*procedure.cleaning.settings, *procedure.roles.given, *options.not_polynomial]
    if given := " and ".join(map(keyword, changing)):
        raise InputError(f"Sums no longer hold the samples that {given} would change. Fit the data instead.")
    return process_result(estimate_from(sums._running, _served(sums._running, options, degrees, dt)), None)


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
    planner = Planner(Dataset(recording), options, Even(dt, strata=False, may_grow=True))
    fitted = fit_planned(planner, progress)
    main, (table,) = fitted.plan.main, fitted.tables
    if options.max_lag is None and main.max_lag >= main.pairs.usual_limit and stream.length < _AMPLE:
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
        names=recording.names,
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
    return replace(
        options,
        drift=PolynomialBasis(drift),
        diffusion=PolynomialBasis(diffusion),
        precision=layout.precision,
    )
