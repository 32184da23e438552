"""Cubic splines in one or two variables. Their coefficients are the function's values at the knots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from kmjax._errors import InputError, shown, whole_number
from kmjax._model.bases.base import Basis, Domain, Unplaced
from kmjax._model.terms import BasisTerm, Knot

MOST_KNOTS = {1: 32, 2: 10}  # the most knots along each variable, by the number of variables
# The numbers of knots from which the default is chosen. Few sizes mean few compilations.
_SIZES = {1: (4, 6, 8, 10, 12, 16, 20), 2: (4, 5, 7, 8)}
# The default has at most this factor times samples^(1 / (4 + variables)) knots, which is how the best size of
# a smoother grows.
_PER_ROOT = {1: 1.4, 2: 0.9}
# The share of those knots that the diffusion gets. It is a second moment, and noise hides more of it.
_OF_DIFFUSION = 0.75
# The highest frequency of the waves that expand a spline, as a multiple of the knots' Nyquist frequency. They
# then miss 3 % of the function of a single knot.
_PAST_NYQUIST = 1.3
_FINER = 1.6  # the user may ask for up to this many times the knots that the data resolve


@dataclass(frozen=True, repr=False)
class Spline(Unplaced):
    """A cubic spline in one or two variables, with evenly spaced knots over the bulk of the data.

    Args:
        size: The number of knots along each variable. Without it there are as many as the noise and the
            sampling let one see, and the data choose how smooth the spline is.
        variables: The names of those that it depends on. By default it depends on all.
    """

    size_wanted: int | None = None
    variables: tuple[str, ...] | None = None

    def __init__(self, size: int | None = None, variables: str | Sequence[str] | None = None) -> None:
        if size is not None:
            whole_number(size, "The size of Spline", 2, MOST_KNOTS[1])
        names = (variables,) if isinstance(variables, str) else variables
        if names is not None and not (isinstance(names, list | tuple) and names):
            raise InputError(f"The variables of Spline are {shown(variables)}. Give one or two names.")
        object.__setattr__(self, "size_wanted", size)
        object.__setattr__(self, "variables", names and tuple(dict.fromkeys(names)))

    def placed(self, domain: Domain) -> Basis:
        for name in self.variables or ():
            if name not in domain.names:
                raise InputError(
                    f"Spline names {shown(name)}, but the variables are "
                    f"{', '.join(map(shown, domain.names))}."
                )
        wanted = [domain.names.index(name) for name in self.variables or domain.names]
        axes = sorted(axis for axis in wanted if np.isfinite(domain.finest[axis]))
        if not 1 <= len(axes) <= max(MOST_KNOTS):
            raise InputError(
                f"A spline takes one or two variables, and this one would take {len(axes)}. Select fewer "
                "columns, name its variables, or use polynomials."
            )
        knots = tuple(self._knots(domain, axis, len(axes)) for axis in axes)
        periods = tuple(domain.periods[axis] for axis in axes)
        return PlacedSpline(tuple(axes), knots, periods, domain.is_diffusion, self.size_wanted is None)

    def _knots(self, domain: Domain, axis: int, dimension: int) -> tuple[float, ...]:
        period, sizes = domain.periods[axis], _SIZES[dimension]
        low, high = (-period / 2, period / 2) if period else domain.limits[axis]
        visible = (high - low) / domain.finest[axis] + (not period)
        if (size := self.size_wanted) is None:
            filled = _PER_ROOT[dimension] * domain.samples ** (1 / (4 + dimension))
            shown_size = min(visible, filled) * (_OF_DIFFUSION if domain.is_diffusion else 1)
            size = max([min(sizes[0], round(visible)), 2, *(each for each in sizes if each <= shown_size)])
        elif size > (most := min(MOST_KNOTS[dimension], max(sizes[0], int(_FINER * visible)))):
            raise InputError(
                f"A spline of {size} knots is too fine: these data resolve {most} at most along "
                f"{shown(domain.names[axis])}, given their noise and sampling. Give fewer, or no size."
            )
        if period:
            return tuple(np.linspace(low, high, max(size, 3), endpoint=False).tolist())
        digits = 1 - int(np.floor(np.log10((high - low) / (size - 1))))  # so that the knots are round numbers
        start, step = round(low, digits), round((high - low) / (size - 1), digits + 1)
        return tuple(round(float(start + index * step), digits + 1) for index in range(size))

    def __repr__(self) -> str:
        given = [repr(self.size_wanted)] * (self.size_wanted is not None)
        return f"Spline({', '.join(given + [f'variables={self.variables!r}'] * bool(self.variables))})"


@dataclass(frozen=True, repr=False)
class PlacedSpline(Basis):
    """A cubic spline with known knots.

    Beyond the last knot it goes on straight or, if it `levels_off`, becomes level after about one spacing.
    """

    axes: tuple[int, ...]
    knots: tuple[tuple[float, ...], ...]  # evenly spaced, for each of the axes
    periods: tuple[float | None, ...]
    levels_off: bool
    smoothed: bool

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        rows = [[Knot(axis, at) for at in knots] for axis, knots in zip(self.axes, self.knots, strict=True)]
        return tuple(BasisTerm((0,) * dimension, factors) for factors in product(*rows))

    @cached_property
    def _pieces(self) -> list[np.ndarray]:
        """For each axis, the coefficients [power, interval, knot] of the cubics, highest power first."""
        from scipy.interpolate import CubicSpline

        pieces = []
        for knots, period in zip(self.knots, self.periods, strict=True):
            nodes = np.arange(len(knots) + bool(period))
            values = np.eye(len(knots))[nodes % len(knots)]
            pieces.append(CubicSpline(nodes, values, bc_type="periodic" if period else "not-a-knot").c)
        return pieces

    def values(self, points: Any) -> Any:
        xp, rows = points.__array_namespace__(), []
        for axis, knots, period, pieces in zip(
            self.axes, self.knots, self.periods, self._pieces, strict=True
        ):
            at, count = (points[..., axis] - knots[0]) / (knots[1] - knots[0]), pieces.shape[1]
            at = at % count if period else at
            inside = xp.where(at < 0, 0, xp.where(at > count, count, at))
            interval = xp.clip(xp.nan_to_num(xp.floor(inside)), 0, count - 1)
            a, b, c, d = xp.asarray(pieces, dtype=points.dtype)[:, interval.astype(np.int32)]
            u, beyond = (inside - interval)[..., None], (at - inside)[..., None]
            slope = (3 * a * u + 2 * b) * u + c
            rows.append(
                ((a * u + b) * u + c) * u + d + slope * (xp.tanh(beyond) if self.levels_off else beyond)
            )
        return reduce(lambda p, q: (p[..., :, None] * q[..., None, :]).reshape(*p.shape[:-1], -1), rows)

    def highest_frequency(self, axis: int) -> float:
        if axis not in self.axes:
            return 0.0
        knots = self.knots[self.axes.index(axis)]
        return _PAST_NYQUIST * np.pi / (knots[1] - knots[0])

    def roughness(self, dimension: int) -> np.ndarray:
        """The spline's derivatives of two successive orders, as differences over the knots.

        The range is the unit of length. Both orders vanish for a linear drift and for a constant diffusion.
        The lower counts as much as the higher for a wave that spans the range, and less for any shorter one.
        """
        lowest, rows = 1 if self.levels_off else 2, []
        for orders in product(range(lowest + 2), repeat=len(self.axes)):
            if lowest <= sum(orders) <= lowest + 1:
                both = zip(self.knots, self.periods, orders, strict=True)
                rows.append(reduce(np.kron, (_derivative(len(k), bool(p), order) for k, p, order in both)))
        return np.concatenate(rows) / np.sqrt(self.size(dimension))

    @property
    def adapts(self) -> bool:
        return self.smoothed

    def __repr__(self) -> str:
        return f"Spline({' × '.join(str(len(knots)) for knots in self.knots)})"


def _derivative(size: int, periodic: bool, order: int) -> np.ndarray:
    """The differences of this order, scaled so that they keep the size of a wave that spans the range."""
    rows = np.eye(size)
    for _ in range(order):
        rows = np.roll(rows, -1, axis=0) - rows if periodic else np.diff(rows, axis=0)
    return rows * (size / (2 * np.pi)) ** order
