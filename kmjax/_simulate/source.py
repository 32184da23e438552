"""A checked model, made ready for the kernel: its coordinates, step, burn-in and starting states."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._simulate.drive import Drive
from kmjax._simulate.fields import Field, field_of
from kmjax._simulate.kernel import TILE, Dynamics, Paths
from kmjax._simulate.noise import noise_filters
from kmjax._simulate.request import Request
from kmjax._simulate.scales import Scales, measure_scales, resting_point
from kmjax._simulate.sensor import sensor_for

_STEP = 0.025  # rate × step. Rates then come out wrong by about a sixth of its square, 1e-4.
_MOST_SUBSTEPS = 2000
# The fewest substeps with inertia and blur: the instrument takes a position to move straight within a step.
_BLURRED_SUBSTEPS = 16
_RELAXATIONS = 10
_LONGEST_BURN_IN = 2**20
_MOST_REPAIRS = 0.02  # the largest share of the steps on which D2 may be clipped, or a guarding wall be hit

FAILURES = {
    "blew-up": (
        "The path blew up. Either the drift does not hold it, as when the highest power has the wrong sign, "
        "or the step is too long. For a fitted model pass the fit itself, which keeps the path near the "
        "data; otherwise give bounds=(low, high), or more substeps."
    ),
    "diffusion-not-positive": (
        "The diffusion matrix D2 is not positive semi-definite where the path goes. If that is so only in "
        "the tails, pass the fit itself or give bounds=(low, high): D2 is then clipped, on up to "
        f"{_MOST_REPAIRS:.0%} of the steps. Otherwise correct D2, or fit it with a lower degree."
    ),
    "left-the-data": (
        "The fitted drift pushes the path out of the range of the data, so the model has no stationary state "
        "there. Fit a lower drift degree or a longer series, or give bounds=(low, high) to confine it anyway."
    ),
}


class FailedPathError(InputError):
    """A realisation that cannot be completed."""

    reason: str  # its key in FAILURES


@dataclass(frozen=True, eq=False)
class Source:
    """A model that is ready to be simulated. Its realisation i depends on the seed and on i alone.

    The data are `centre + scale * samples`. With inertia, the samples hold only the positions.
    """

    dynamics: Dynamics
    dimension: int  # the number of variables in the state
    centre: np.ndarray
    scale: np.ndarray
    noise_roots: list[np.ndarray]  # a square root of the covariance of each vector of the noise's state
    burn_in: int
    walls_are_guards: bool  # the walls only catch rare escapes, and are no part of the model

    def start(self, seed: int, indices: Any) -> Paths:
        """The paths at the start of the burn-in, with the noise drawn from its stationary law."""
        streams = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(i),))) for i in indices]
        keys = np.stack([stream.integers(2**32, size=(2, 2), dtype=np.uint32) for stream in streams], axis=-1)
        size, width = self.dimension, len(streams)
        noise = np.array(
            [[root @ each.standard_normal(len(root)) for root in self.noise_roots] for each in streams]
        )
        sensor = None if self.dynamics.sensor is None else np.zeros((2, size, width))
        return Paths(keys, np.zeros((size, width)), sensor, noise.transpose(1, 2, 0), np.zeros((2, width)))

    def failures(self, finite: np.ndarray, repairs: np.ndarray, tiles: float) -> list[str]:
        """For each path after so many tiles, its key in FAILURES, or "" if it is sound."""
        allowed = 0 if self.dynamics.walls is None else _MOST_REPAIRS * tiles * TILE * self.dynamics.substeps
        indefinite, outside = np.asarray(repairs) > allowed
        reasons = [~finite, outside & self.walls_are_guards, indefinite]
        return np.select(reasons, ["blew-up", "left-the-data", "diffusion-not-positive"], "").tolist()

    def check(self, finite: np.ndarray, repairs: np.ndarray, tiles: float) -> None:
        """Raise the first of the `failures`."""
        for reason in filter(None, self.failures(finite, repairs, tiles)):
            error = FailedPathError(FAILURES[reason])
            error.reason = reason
            raise error


def prepare(request: Request) -> Source:
    """Choose what the request leaves open: the start, the units, the step and the burn-in.

    Uneven times get the source of even ones over the same span.
    """
    even: Any = request._replace(dt=request.mean_step, times=None, errors=None)
    # A record of inputs is never asked for twice, and may be large.
    return (_prepared.__wrapped__ if request.inputs else _prepared)(even)


@lru_cache(maxsize=32)
def _prepared(request: Request) -> Source:
    field, record = field_of(request.process), request.inputs.values if request.inputs else None
    walls = None if request.bounds is None else np.array(request.bounds) - request.origin
    start = _start(request, field, walls, record)
    scales = measure_scales(field, start, request.dt, walls, record)
    inertia = request.process.inertia
    least = _BLURRED_SUBSTEPS if inertia and request.instrument.blurs else 1
    substeps = request.substeps or max(_substeps(scales, request.dt), least)
    scale, half = scales.spread, request.process._forced
    seen = max(half, 1 + max(request.recorded))
    noise = request.noise if request.observed is None else request.noise._along(request.recorded, seen)
    filters, roots = noise_filters(noise, scale[:seen], request.fitted)
    burn_in = _burn_in(scales, request) if request.burn_in is None else request.burn_in
    boundaries = None
    if request.boundaries:  # they give way to a start that the user has chosen beyond them
        low, high = (np.array(request.boundaries) - request.origin - start) / scale
        boundaries = np.array([np.minimum(low, 0), np.maximum(high, 0)])[:, :, None]
    dynamics = Dynamics(
        field=field.in_units(start, scale).times(request.dt / substeps / 2),
        substeps=np.int64(substeps),
        walls=None if walls is None else ((walls - start) / scale)[:, :, None],
        sensor=sensor_for(request.instrument, substeps),
        noise=filters,
        drive=Drive.of(request.inputs, burn_in) if request.inputs else None,
        carried=(request.dt / substeps * scale[half:] / scale[:half])[:, None] if inertia else None,
        boundaries=boundaries,
    )
    centre = (start + request.origin)[:seen]
    return Source(dynamics, len(start), centre, scale[:seen], roots, burn_in, request.guarded)


def _start(request: Request, field: Field, walls: np.ndarray | None, record: np.ndarray | None) -> np.ndarray:
    dimension = request.process.dimension
    start = (
        resting_point(field, dimension, record)
        if request.initial is None
        else np.subtract(request.initial, request.origin)
    )
    if walls is not None and ((start < walls[0]) | (start > walls[1])).any():
        if request.initial is not None:
            raise InputError("The initial state lies outside the bounds. Move it inside, or widen them.")
        finite = np.isfinite(walls).all(axis=0)
        start = np.where(finite, np.where(finite, walls, 0).mean(axis=0), np.clip(start, *walls))
    with np.errstate(all="ignore"):
        values = field(start[:, None], None if record is None else record[:1].T)
    if not np.isfinite(values).all():
        raise InputError(
            f"The drift or the diffusion is not finite at the starting point {start.tolist()}. Give another "
            "as initial, and bounds=(low, high) if the path must keep away from there."
        )
    return start


def _substeps(scales: Scales, dt: float) -> int:
    needed = max(scales.fast * dt / _STEP, 4 * scales.at_start * dt, 1)
    if not needed <= _MOST_SUBSTEPS:
        raise InputError(
            f"The process blows up, or is far too fast for dt = {dt:g}: it needs over {_MOST_SUBSTEPS} steps "
            "to a sample. Check the sign of the drift's highest power and the unit of dt. For a fitted model "
            "pass the fit itself; otherwise give bounds=(low, high), or set substeps."
        )
    return ceil(needed)


def _burn_in(scales: Scales, request: Request) -> int:
    samples = min(_RELAXATIONS / (scales.slow * request.dt), _LONGEST_BURN_IN) if scales.slow > 0 else 0
    samples = max(samples, request.instrument.exposure + _RELAXATIONS * request.instrument.lowpass)
    return ceil(samples / TILE) * TILE
