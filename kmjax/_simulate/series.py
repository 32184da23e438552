"""Simulated series as NumPy arrays."""

from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError
from kmjax._model.angles import wrapped
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._result import FitResult
from kmjax._runtime.progress import Progress
from kmjax._runtime.stage import default_devices, standard_numerics
from kmjax._simulate.kernel import TILE, Paths, advance, finite_so_far
from kmjax._simulate.noise import ERRORS, NOISE, at_steps, generators
from kmjax._simulate.request import Request, make_request, sample_count, whole
from kmjax._simulate.segments import in_segments, segments_for
from kmjax._simulate.source import Source, prepare
from kmjax._simulate.uneven import fill_at_times

CPU_WIDTH = 16  # enough paths to fill the vector registers
# The paths that an accelerator runs at a time. With fewer it does not beat the CPU, since it must send every
# sample back.
DEVICE_WIDTH = 1024
_ONE_BY_ONE = 8  # up to so many paths run one by one on a CPU, which costs less than a full `CPU_WIDTH`
_CALL = 512  # tiles per call of the kernel, summed over all paths


def simulate(
    process: Process | FitResult,
    n: int | None = None,
    dt: float | None = None,
    noise: Noise | None = None,
    seed: int = 0,
    *,
    exposure: float | None = None,
    lowpass: float | None = None,
    inputs: Any = None,
    times: Any = None,
    errors: Any = None,
    realization: int = 0,
    trajectories: int | None = None,
    initial: ArrayLike | None = None,
    burn_in: int | None = None,
    substeps: int | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    progress: bool | None = None,
) -> np.ndarray:
    """A series (n, N) of the process, sampled every `dt`, with the measurement noise added.

    With inertia it holds only the positions, and for a fit with hidden variables only the measured ones.
    An angle comes wrapped, from −period / 2 to period / 2.

    Args:
        process: A `Process`, or a fit. A fit brings its own dt, noise, exposure and filter, and is kept
            near its data.
        n: The number of samples. It may be left out with `times`.
        dt: The time between samples. With `times` it is only the step over which the noise's correlation is
            given, and the default is the `dt` that a fit reports for those times.
        noise: The measurement noise. It is sampled exactly, and does not change the underlying path.
        seed: With `realization`, it fixes the series. A longer even series continues a shorter one.
        exposure: The share of dt, 0 to 1, over which each sample is averaged before the noise is added.
        lowpass: The time constant, in samples, of a first-order filter on the signal.
        inputs: Those of a driven process at the n samples, as a dict by name or as an array with a column for
            each. They change linearly between samples. "time" needs no record, and starts at 0.
        times: The rising time of each sample, if they are unevenly spaced. An exposure, a filter and a noise
            of finite memory cannot go with them.
        errors: The standard deviation of a further white noise: a number, or one for each sample or variable.
            NaN leaves a gap. A fit does not bring its own.
        realization: Which member of `kmjax.ensemble` with the same seed this is.
        trajectories: Simulate so many realisations, from `realization` on, as (trajectories, n, N).
        initial: The starting state. The default is the stable fixed point nearest the origin.
        burn_in: Samples to discard first. The default is ten relaxation times, or 0 with `initial`.
        substeps: Integration steps to a sample. The default keeps rate × step below 0.025.
        bounds: (low, high), reflecting walls. With them, a D2 that is rarely negative is clipped.
        progress: Whether long work shows a bar. The default is yes in terminals and notebooks.

    Raises:
        InputError: If an argument is bad, a path blows up, or D2 is not positive semi-definite on it.
    """
    n = sample_count(n, times)
    seed = whole(seed, "seed", 0, 2**128)
    first = whole(realization, "realization", 0)
    request = make_request(
        process,
        dt,
        noise,
        exposure=exposure,
        lowpass=lowpass,
        initial=initial,
        bounds=bounds,
        burn_in=burn_in,
        substeps=substeps,
        inputs=inputs,
        times=times,
        errors=errors,
        n=n,
    )
    count = 1 if trajectories is None else whole(trajectories, "trajectories", 1)
    series = recorded(request, prepare(request), n, seed, range(first, first + count), progress)
    return series[0] if trajectories is None else series


def recorded(
    request: Request, source: Source, n: int, seed: int, indices: range, progress: bool | None
) -> np.ndarray:
    """These realisations as `simulate` gives them. The noise that the kernel cannot make is added here."""
    series, noise = realize(request, source, n, seed, indices, progress), request.noise
    series = series if request.observed is None else series[..., request.recorded]

    def normals(streams: list[np.random.Generator]) -> np.ndarray:
        return np.stack([each.standard_normal(series.shape[1:]) for each in streams])

    if noise.shares.any():
        series *= 1 + noise.shares * normals(generators(seed, indices, NOISE))
    elif request.times is not None:
        streams, steps = generators(seed, indices, NOISE), np.diff(request.times) / request.dt
        for part in noise.parts:
            series += at_steps(part, steps, normals(streams), request.fitted)
    if request.errors is not None:
        series += request.errors * normals(generators(seed, indices, ERRORS))
    periods = request.process.periods
    return wrapped(series, [periods[axis] for axis in request.recorded if periods])


def realize(
    request: Request, source: Source, n: int, seed: int, indices: range, progress: bool | None
) -> np.ndarray:
    """These realisations of the request's source, as (realisations, n, N)."""
    count = len(indices)
    try:
        series = np.empty((count, n, len(source.scale)))
    except (MemoryError, ValueError):
        raise InputError(
            f"{count * n:.3g} samples do not fit in memory. Ask for fewer, or use kmjax.ensemble, "
            "which holds no series."
        ) from None
    with (
        standard_numerics(),
        Progress(count * (source.burn_in + n), "Simulating", "samples", progress) as bar,
    ):
        device, width = _place(count)
        for start in range(0, count, width):
            part, own = series[start : start + width], range(indices[start], indices[start] + width)
            if request.times is None:
                _fill(part, source, source.start(seed, own), device, bar)
            else:
                fill_at_times(part, request, source, seed, own, device, bar)
    return series


def _place(count: int) -> tuple[Any, int]:
    """The device for so many paths, and how many it runs at a time."""
    device = default_devices()[0]
    if device.platform != "cpu" and count < DEVICE_WIDTH:
        with suppress(RuntimeError):  # the user has switched the CPU backend off
            device = jax.local_devices(backend="cpu")[0]
    if device.platform == "cpu":
        return device, 1 if count <= _ONE_BY_ONE else CPU_WIDTH
    return device, ceil(count / ceil(count / DEVICE_WIDTH))


def _chunks(source: Source, paths: Paths, tiles: int, device: Any) -> Iterator[tuple[Any, Any]]:
    """The samples (paths, whole tiles, N) and the repairs so far, until `tiles` tiles are done."""
    paths, dynamics = jax.device_put((paths, source.dynamics), device)
    if (segments := segments_for(device.platform, tiles)) > 1:
        yield from in_segments(dynamics, paths, tiles, segments, lambda: None)
        return
    capacity, cpu = max(_CALL // paths.state.shape[1], 4), device.platform == "cpu"
    for first in range(0, tiles, capacity):
        count = np.int64(min(capacity, tiles - first))
        paths, samples = advance(dynamics, paths, np.int64(first), count, capacity=capacity, cpu=cpu)
        yield samples, paths.repairs


def _fill(series: np.ndarray, source: Source, paths: Paths, device: Any, bar: Progress) -> None:
    count, n, _ = series.shape
    done, total = 0, source.burn_in + n
    for chunk, repairs in _chunks(source, paths, ceil(total / TILE), device):
        samples, length = np.asarray(chunk)[:count], min(chunk.shape[1], total - done)
        source.check(finite_so_far(samples, length), np.asarray(repairs)[:, :count], ceil(total / TILE))
        skip = min(max(source.burn_in - done, 0), length)
        if skip < length:
            target = series[:, done + skip - source.burn_in : done + length - source.burn_in]
            for axis, (scale, centre) in enumerate(zip(source.scale, source.centre, strict=True)):
                target[..., axis] = samples[:, skip:length, axis] * scale + centre
        bar.advance(count * length)
        done += length
