"""Checking what a user asks to have simulated."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from kmjax._data.known_errors import check_signs, error_names, shaped_errors
from kmjax._data.stamps import clock_of
from kmjax._errors import InputError, check_time_step
from kmjax._model.instrument import Instrument
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._result import FitResult
from kmjax._result.analysis.walls import boundaries_of
from kmjax._runtime.spelling import keyword, spelled
from kmjax._simulate.drive import Record
from kmjax._simulate.fitted import region_of, settings_of
from kmjax._simulate.noise import real_powers


class Request(NamedTuple):
    """All that decides a realisation, other than its seed and its index. None leaves a choice open."""

    process: Process  # written in x − origin, which spares a fit far from zero its rounding errors
    origin: tuple[float, ...]
    noise: Noise  # the noise on the recorded variables: all of them, or with inertia the positions
    inputs: Record | None
    instrument: Instrument
    dt: float
    initial: tuple[float, ...] | None
    bounds: tuple[tuple[float, ...], ...] | None  # (low, high)
    burn_in: int | None
    substeps: int | None
    fitted: bool  # the model is an estimate
    guarded: bool  # the bounds come from the data, not from the user
    boundaries: tuple[tuple[float, ...], ...] | None = None  # (low, high), where a fitted diffusion vanishes
    times: np.ndarray | None = None  # the uneven times, if any. `dt` is then the step that a fit reports.
    errors: np.ndarray | None = None  # (n, recorded), with NaN for a sample that is left out
    observed: tuple[int, ...] | None = None  # the recorded variables, if they are not the usual ones

    @property
    def recorded(self) -> list[int]:
        """The variable of each column."""
        return list(self.observed or range(self.noise.dimension))

    @property
    def mean_step(self) -> float:
        return self.dt if self.times is None else float(np.ptp(self.times) / (len(self.times) - 1))


def whole(value: Any, name: str, least: int, most: float = 2**62) -> int:
    """A count, which may be written as a float such as 1e7."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not (isinstance(value, Integral) or float(value).is_integer()) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    if value > most:
        raise InputError(f"{name} is {value!r}, which is too large. Give at most {most:.3g}.")
    return int(value)


def sample_count(n: Any, times: Any) -> int:
    """The length of a series, which its times give if there are any."""
    if times is None:
        return whole(n, "n", 1)
    if (count := len(clock_of(times)[0])) != (n or count):
        raise InputError(
            f"There are {count:,} times for {n!r} samples. Leave out {spelled('n', '--samples')}."
        )
    return count


def make_request(
    model: Any,
    dt: Any,
    noise: Any,
    *,
    exposure: Any = None,
    lowpass: Any = None,
    initial: Any = None,
    bounds: Any = None,
    burn_in: Any = None,
    substeps: Any = None,
    inputs: Any = None,
    times: Any = None,
    errors: Any = None,
    n: int = 1,
    observed: tuple[int, ...] | None = None,
) -> Request:
    """Check the arguments, and fill in those that a fit supplies.

    `inputs`, `times` and `errors` must have `n` samples.
    """
    if burn_in is None and initial is not None:
        burn_in = 0
    fitted, guarded = not isinstance(model, Process), False
    origin: Any = 0.0
    boundaries = None
    if fitted:
        if not isinstance(model, FitResult):
            raise InputError(
                f"A {type(model).__name__} cannot be simulated. Pass a kmjax.Process or a fit; "
                "for a named system, `process, noise, dt = kmjax.system(name)`."
            )
        dt, noise, exposure, lowpass = settings_of(model, dt, noise, exposure, lowpass)
        if bounds is None:
            (typical, bounds), guarded, boundaries = region_of(model), True, boundaries_of(model)
            initial = typical if initial is None else initial
        observed = observed or model._model.observed
        origin, model = model._local.centre, model._process_of(model._local.values)
    if times is not None:
        times, step = clock_of(times)
        dt = step if dt is None else dt
    check_time_step(dt)
    size = model.dimension
    usual = tuple(range(model._forced))
    if inputs is not None and not model.inputs:
        raise InputError("inputs were given, but the process has none. Leave them out.")
    noise = _noise(noise, len(observed or usual))
    instrument = Instrument.checked(exposure, lowpass)
    if times is not None:
        noise, dt = _at_uneven_times(noise, instrument, step / float(dt)), step
    clock = float(dt) * np.arange(n * bool(model.inputs)) if times is None else times
    return Request(
        process=model,
        origin=_point(origin, size, "The centre", finite=True),
        noise=noise,
        inputs=Record(model.inputs, inputs, clock) if model.inputs else None,
        instrument=instrument,
        dt=float(dt),
        initial=None if initial is None else _point(initial, size, "initial", finite=True),
        bounds=None if bounds is None else _bounds(bounds, size),
        burn_in=None if burn_in is None else whole(burn_in, "burn_in", 0),
        substeps=None if substeps is None else whole(substeps, "substeps", 1, 1e6),
        fitted=fitted,
        guarded=guarded,
        boundaries=None if boundaries is None or np.isinf(boundaries).all() else _bounds(boundaries, size),
        times=times,
        errors=None if errors is None else _errors(errors, (n, noise.dimension)),
        observed=None if observed == usual else observed,
    )


def _at_uneven_times(noise: Noise, instrument: Instrument, samples: float) -> Noise:
    """The same noise for a step of `samples` of its own samples.

    An exposure, a filter and a finite memory count in whole samples, and are refused.
    """
    if instrument.blurs or noise._memory:
        raise InputError(
            f"An exposure, a filter and a noise of finite memory are simulated only at even times. Leave out "
            f"{keyword('times')}, or those; a fit's own give way to {keyword('exposure', 0)}, "
            f"{keyword('lowpass', 0)} and another noise."
        )
    if samples == 1 or not noise.step_correlation.any():
        return noise
    parts = tuple((V, real_powers(M, np.array([samples]))[0]) for V, M in noise._decaying)
    return Noise._of_parts(noise._finite, parts)


def _errors(errors: Any, shape: tuple[int, int]) -> np.ndarray:
    if error_names(errors):
        raise InputError(
            "errors has no numbers, and a simulation has no columns to take them from. Give some."
        )
    table = shaped_errors(errors, np.zeros(shape))
    check_signs(table)
    return np.where(np.isinf(table), np.nan, table)


def _noise(noise: Any, size: int) -> Noise:
    if noise is None:
        return Noise(np.zeros((size, size)))
    if not isinstance(noise, Noise):
        raise InputError(
            f"noise is a {type(noise).__name__}. Pass kmjax.Noise(covariance, step_correlation)."
        )
    if noise.dimension != size:
        raise InputError(
            f"The noise has {noise.dimension} dimension(s) and the process {size}. Make them equal."
        )
    return noise


def _point(value: Any, size: int, name: str, finite: bool) -> tuple[float, ...]:
    try:
        point = np.broadcast_to(np.asarray(value).astype(float, casting="same_kind"), (size,))
    except (TypeError, ValueError):
        point = np.array(np.nan)
    if np.isnan(point).any() or (finite and np.isinf(point).any()):
        raise InputError(f"{name} is {value!r}. Give one real number for each of the {size} variable(s).")
    return tuple(point.tolist())


def _bounds(value: Any, size: int) -> tuple[tuple[float, ...], ...]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"bounds is {value!r}. Give a pair (low, high).") from None
    walls = (
        _point(low, size, "The lower bound", finite=False),
        _point(high, size, "The upper bound", finite=False),
    )
    if not np.less(*walls).all():
        raise InputError("Each lower bound must lie below its upper bound. Give bounds=(low, high).")
    return walls
