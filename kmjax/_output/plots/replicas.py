"""Series from the fitted model as long as the data's sample, which show how its statistics scatter."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._model.angles import wrapped
from kmjax._model.bases import PolynomialBasis
from kmjax._model.model import Model
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._model.stencil import WIDTHS, Stencil
from kmjax._result import FitResult
from kmjax._result.bands import drift_band, mean_diffusion
from kmjax._result.records import Band, Portrait

_PATHS = 16  # the number of simulated paths: as many as are simulated side by side
_PATH_LENGTH = 2**15
_REPLICAS = 30
_STUDENT_95 = 2.045  # the quantile of Student's t for that many replicas
_STRETCH = 4096  # samples: the length of the stretches that a fit keeps of a long series


def is_free(fit: FitResult) -> bool:
    """Whether the drift is the same everywhere, so that positions have no stationary law but steps do."""
    if fit._portrait is None or fit._model.periods or fit._model.inputs:
        return False
    return not np.ptp(drift_band(fit, fit._portrait.typical_points()).estimate, axis=0).any()


def stencil_of(fit: FitResult) -> Stencil | None:
    """The stencil that formed the sample's velocities from its positions, or None if they were inferred."""
    width = fit.settings.get("stencil")
    return next((Stencil(steps=steps) for steps in WIDTHS if steps + 1 == width), None)


class Replicas:
    """Simulated series of a fit, for bands around its data's statistics. Raises if it cannot be simulated."""

    def __init__(self, fit: FitResult, portrait: Portrait) -> None:
        from kmjax._simulate import simulate  # the other figures do without JAX

        longest = max(2 * int(portrait.lags[-1]), portrait.motion.segment_length if portrait.motion else 1)
        self._length = max(min(-(-fit.samples // max(fit.trajectories, 1)), _STRETCH), longest)
        self._count = max(1, round(portrait.samples / self._length))
        free = is_free(fit)
        paths = simulate(
            _uniform(fit, portrait) if free else _centred(fit, portrait),
            max(_PATH_LENGTH, 2 * self._length),
            **_sampling(fit),
            trajectories=_PATHS,
            bounds=(-np.inf, np.inf) if free else None,
            progress=False,
        )
        self._paths = _as_in_the_sample(_with_errors(paths, fit, portrait), fit, portrait)
        self._centre = fit._local.centre[: self._paths.shape[-1]]

    def band(
        self, statistic: Callable[[np.ndarray], np.ndarray], shape: tuple[int, int] | None = None
    ) -> Band:
        """The mean of a statistic of stretches (count, length, N), and where 95 % of its values lie.

        The stretches are cut from the paths at random. `shape` is their count and length, if not the data's.
        """
        (count, length), generator = shape or (self._count, self._length), np.random.default_rng(0)
        found = []
        for _ in range(_REPLICAS):
            paths = generator.integers(_PATHS, size=(count, 1))
            starts = generator.integers(self._paths.shape[1] - length + 1, size=(count, 1))
            found.append(statistic(self._paths[paths, starts + np.arange(length)] + self._centre))
        # The mean has errors of its own, from the number of replicas and from the length of the paths.
        widening = np.sqrt(1 + 1 / _REPLICAS + count * length / self._paths[..., 0].size)
        mean, reach = np.mean(found, axis=0), _STUDENT_95 * widening * np.std(found, axis=0, ddof=1)
        return Band(mean, mean - reach, mean + reach)


def _sampling(fit: FitResult) -> dict[str, Any]:
    """Keywords of `simulate`, without the noise that `_with_errors` adds.

    Uneven times, of which only the density is drawn, give way to even ones over the same span.
    """
    instrument, noise, times = fit._model.instrument, fit.noise, fit.evidence.times
    found: dict[str, Any] = {"exposure": instrument.exposure, "lowpass": instrument.lowpass}
    if times is not None:
        dt = float(np.diff(times).mean())
        found = {name: value * (fit.dt or dt) / dt for name, value in found.items()}
        found |= {"dt": dt, "exposure": min(found["exposure"], 1)}
    if times is not None or noise.shares.any():
        found["noise"] = Noise._unchecked(noise.covariance, 0 * noise.covariance)
    return found


def _with_errors(paths: np.ndarray, fit: FitResult, portrait: Portrait) -> np.ndarray:
    """The paths with any proportional noise added, and any known errors, drawn from those of the data.

    The paths are centred, and a free one has no level, so its signal counts as the data's mean.
    """
    generator, n, errors = np.random.default_rng(0), paths.shape[-1], fit.evidence.errors
    if fit.noise.shares.any():
        signal = portrait.mean[:n] if is_free(fit) else paths + fit._local.centre[:n]
        paths += fit.noise.shares * signal * generator.standard_normal(paths.shape)
    for axis, own in enumerate(() if errors is None else errors.T):
        if len(known := own[np.isfinite(own)]):
            paths[..., axis] += generator.normal(0, abs(generator.choice(known, paths.shape[:-1])))
    return paths


def _as_in_the_sample(paths: np.ndarray, fit: FitResult, portrait: Portrait) -> np.ndarray:
    """The paths as the fit's sample has them: angles unwrapped, and with the velocities of any stencil."""
    for axis, period in enumerate(fit._model.periods[: paths.shape[-1]]):
        if period:
            first = wrapped(paths[..., axis, None], [period], portrait.mean[axis])[..., 0]
            paths[..., axis] = np.unwrap(first, period=period) if fit._circles[axis] else first
    if paths.shape[-1] < fit._model.dimension and (stencil := stencil_of(fit)):
        return np.stack([stencil.with_velocities(path, path[:, :0], fit.dt or 1.0) for path in paths])
    return paths


def _centred(fit: FitResult, portrait: Portrait) -> FitResult:
    """The same fit for x − centre, which spares the simulation its rounding."""
    centre, values, covariance = fit._local
    moved = replace(portrait, mean=portrait.mean - centre, limits=portrait.limits - centre[:, None])
    evidence = replace(fit.evidence, sample=(), portrait=moved)
    return replace(fit, values=values, covariance=covariance, centred=None, evidence=evidence)


def _uniform(fit: FitResult, portrait: Portrait) -> FitResult:
    """The fit with constant coefficients, since a free path soon leaves the range in which D2 is known."""
    model = Model(PolynomialBasis(0), PolynomialBasis(0), fit._model.noise, fit._model.instrument)
    part = fit._model.noise_part
    process = Process(drift_band(fit, portrait.mean).estimate, mean_diffusion(fit))
    covariance = np.zeros((model.size,) * 2)
    covariance[model.noise_part, model.noise_part] = fit.covariance[part, part]
    return replace(
        _centred(fit, portrait),
        _model=model,
        drift_degree=0,
        diffusion_degree=0,
        values=model.join(model.values_of(process), fit.values[part]),
        covariance=covariance,
        held=np.zeros(model.size, bool),
    )
