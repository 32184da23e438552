"""A fit as the derived quantities see it: drift and diffusion for any values, and the range of the data."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kmjax._errors import FitWarning, InputError
from kmjax._model.angles import wrapped
from kmjax._model.monomials import symmetric_index
from kmjax._result import FitResult
from kmjax._result.bands import diffusion_errors
from kmjax._result.expansion import expanded
from kmjax._result.propagation import Function, propagate_shifts

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

MARGIN = 0.25  # how far beyond the data the model is trusted, as a share of their range; as in `simulate`
MOST_OUTSIDE = 0.05  # the share of a quantity that may rest on the model beyond the data
LEAST_INSIDE = 0.9  # the share of the data that must lie where the process can be, or in the noise's reach
AT_BOUNDARY = 1e-4  # how far from a true zero of D2 the search for it may end, as a share of the data's range

_NOISE_REACH = 3  # how far the noise takes a sample, in its standard deviations
# The step of a central difference, as a share of the data's range; near the most accurate step.
_DIFFERENCE = 1e-5
_LEAST_DIFFUSION = 0.01  # the least D2, in standard errors, that the steps of `propagate` leave positive


class LocalModel:
    """A fit's drift and diffusion, at points given as x − centre, where rounding does no harm."""

    def __init__(
        self, fit: FitResult, quantity: str, dimensions: tuple[int, ...] = (), takes_inertia: bool = False
    ) -> None:
        fit = expanded(fit)
        self.fit, self.model, self.quantity = fit, fit._model, quantity
        self.centre, self.values, _ = fit._local
        self.dimension = len(self.centre)
        if self.model.inputs:
            raise self.refusal("it depends on inputs", "Give the values at which they stay, as `inputs`.")
        if self.model.inertia and not takes_inertia:
            raise self.refusal(
                "that is computed only for equations of first order, and this one has inertia",
                "Study a series from `kmjax.simulate(fit, n)` instead.",
            )
        if dimensions and self.dimension not in dimensions:
            raise InputError(
                f"The {quantity} needs a fit of {' or '.join(map(str, dimensions))} variable(s), but this "
                f"one has {self.dimension}. Study a series from `kmjax.simulate(fit, n)` instead."
            )
        if fit._portrait is None:
            raise self.refusal("it does not record the range of its data", "Fit the series again.")
        self.portrait = fit._portrait
        self.low, self.high = self.portrait.limits.T - self.centre
        self.width = self.high - self.low
        self.circles = np.array(fit._circles, bool)  # angles that go all the way round, and so have no edge

    @cached_property
    def typical(self) -> Float[np.ndarray, "count N"]:
        """Points that are distributed like the data, by each variable's histogram."""
        return self.portrait.typical_points() - self.centre

    @cached_property
    def median(self) -> Float[np.ndarray, " N"]:
        return np.median(self.typical, axis=0)

    @cached_property
    def noise_reach(self) -> Float[np.ndarray, " N"]:
        """How far the measurement noise takes a sample from the hidden process."""
        return _NOISE_REACH * np.sqrt(np.fmax(np.diag(self.fit.noise.covariance), 0))

    def propagate(self, function: Function) -> tuple[np.ndarray, np.ndarray]:
        """The value of a function of the fitted parameters, and its standard error."""
        return propagate_shifts(function, self.values, self.fit._shifts)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """The points, with each angle in the turn in which the data are shown."""
        return wrapped(points, self.model.periods, (self.low + self.high) / 2)

    def refusal(self, cause: str, remedy: str) -> InputError:
        return InputError(f"This fit gives no {self.quantity}, because {cause}. {remedy}")

    def unconfined(self) -> InputError:
        return self.refusal(
            "its drift does not hold the process within the range of the data",
            "Free diffusion has no stationary state. For a process that has one, record a longer series or "
            "lower the degrees.",
        )

    def absorbed(self) -> InputError:
        return self.refusal(
            "its drift does not hold the process away from a boundary at which the diffusion vanishes",
            "Hold at 0 the terms that drift and diffusion are known to lack, as their constants may be. A "
            "process that dies out at the boundary has no stationary state.",
        )

    def not_positive(self) -> InputError:
        return self.refusal(
            "its diffusion is not positive over the range that matters",
            "Give the diffusion fewer terms, as by a lower diffusion_degree, or record a longer series.",
        )

    def drift(
        self, values: np.ndarray, points: Float[np.ndarray, "*batch N"]
    ) -> Float[np.ndarray, "*batch N"]:
        return self.fit._bases[0].values(points) @ self.model.split(values)[0].T

    def diffusion(
        self, values: np.ndarray, points: Float[np.ndarray, "*batch N"]
    ) -> Float[np.ndarray, "*batch N N"]:
        entries = self.fit._bases[1].values(points) @ self.model.split(values)[1].T
        return entries[..., symmetric_index(self.dimension)]

    def diffusion_errors(self, points: Float[np.ndarray, "*batch N"]) -> Float[np.ndarray, "*batch N N"]:
        """The standard errors of the fitted D2, and zero where they are unknown."""
        return np.nan_to_num(diffusion_errors(self.fit, points + self.centre))

    def diffuses(
        self, points: Float[np.ndarray, "*batch N"], errors: float = _LEAST_DIFFUSION
    ) -> Bool[np.ndarray, "*batch"]:
        """Where the fitted D2 stays positive definite if its diagonal loses so many standard errors."""
        loss = errors * self.diffusion_errors(points)
        least = self.diffusion(self.values, points) - loss * np.eye(self.dimension)
        least = np.where(np.isfinite(least).all(axis=(-2, -1), keepdims=True), least, 0)
        known = np.isfinite(self.drift(self.values, points)).all(axis=-1)  # a user's function may end
        return known & (np.linalg.eigvalsh(least / np.outer(self.width, self.width))[..., 0] > 0)

    def slopes(
        self, function: Callable[[np.ndarray], np.ndarray], points: Float[np.ndarray, "*batch N"]
    ) -> Float[np.ndarray, "*result N"]:
        """The derivatives of a function of points along each variable, on a new last axis."""
        steps = _DIFFERENCE * self.width
        changes = [function(points + step) - function(points - step) for step in np.diag(steps)]
        return np.stack(changes, axis=-1) / (2 * steps)

    def within(self, points: Float[np.ndarray, "*batch N"], margin: float = 0) -> Bool[np.ndarray, "*batch"]:
        """Whether points lie in the data's range, widened on each side by this share of it."""
        inside = (points >= self.low - margin * self.width) & (points <= self.high + margin * self.width)
        return (inside | (self.circles & np.isfinite(points))).all(-1)

    def trusted(self, points: Float[np.ndarray, "*batch N"], margin: float) -> Bool[np.ndarray, "*batch"]:
        """Whether points lie `within` the margin. Warns the caller of a method of `Fit` if some do not."""
        near = self.within(points, margin)
        if not near.all():
            warnings.warn(
                f"The {self.quantity} is NaN at {np.count_nonzero(~near)} point(s) far outside the data, "
                f"where nothing supports the model. Keep within {self.range_text(margin)}.",
                FitWarning,
                stacklevel=4,
            )
        return near

    def range_text(self, margin: float) -> str:
        ranges = self.portrait.limits + margin * np.outer(self.width, [-1, 1])
        return " and ".join(f"{low:.{self._digits}g} to {high:.{self._digits}g}" for low, high in ranges)

    def position_text(self, position: float) -> str:
        """A position of the only variable as text, in the data's own coordinate."""
        value = position + self.centre[0]
        return f"{0 if abs(value) < AT_BOUNDARY * self.width[0] else value:.{self._digits}g}"

    @property
    def _digits(self) -> int:
        return 3 + int(np.log10(max(1, (abs(self.centre) / self.width).max())))


class Cut(LocalModel):
    """One variable's own drift and diffusion along a line on which the others stay at their medians."""

    def __init__(self, whole: LocalModel, axis: int) -> None:
        self._whole, self._own = whole, slice(axis, axis + 1)
        self.fit, self.quantity, self.values, self.dimension = whole.fit, whole.quantity, whole.values, 1
        for name in ("low", "high", "width", "typical", "noise_reach"):
            setattr(self, name, getattr(whole, name)[..., self._own])

    def _placed(self, points: np.ndarray) -> np.ndarray:
        placed = np.tile(self._whole.median, points.shape)
        placed[..., self._own] = points
        return placed

    def drift(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._whole.drift(values, self._placed(points))[..., self._own]

    def diffusion(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._whole.diffusion(values, self._placed(points))[..., self._own, self._own]

    def diffusion_errors(self, points: np.ndarray) -> np.ndarray:
        return self._whole.diffusion_errors(self._placed(points))[..., self._own, self._own]
