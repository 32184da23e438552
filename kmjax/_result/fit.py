"""The data of a fit of drift, diffusion and noise."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from operator import ge
from typing import Any

import numpy as np

from kmjax._errors import FitWarning
from kmjax._model.bases import Basis
from kmjax._model.model import Model
from kmjax._model.process import Process
from kmjax._result.base import Result
from kmjax._result.portrait import take_portrait
from kmjax._result.propagation import independent_errors, is_root_of, linear_errors, standard_errors
from kmjax._result.records import Centred, ModelTest, Portrait, read_only, symmetric

# A root of a rounded covariance has half of the digits. This is its rounding, in standard errors.
_ROUNDING_OF_ROOT = 8 * np.sqrt(np.finfo(float).eps)
# The factor by which that rounding must lie below an error for `_covariance_root` to add nothing.
_SPARE = 100
_ROUNDING = 10 * np.finfo(float).eps  # the relative rounding of a value, with one digit to spare


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(Result):
    """The estimate of drift, diffusion and noise, with its errors and its fit test.

    `centred`, when given, is (centre, values, covariance) of the same estimate in x − centre.
    `_covariance_root`, when given, has RᵀR = covariance. Where terms cancel, it keeps twice as many digits.
    If no `_model` is given, the model is the paper's, with polynomials of these degrees.
    """

    drift_degree: Any  # None unless the basis is one of polynomials
    diffusion_degree: Any
    held: np.ndarray
    noise_model: str
    test: ModelTest | None
    centred: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    _covariance_root: np.ndarray | None = None
    log_likelihood: float | None = None  # given the first sample of each trajectory; None for the moments

    def __post_init__(self) -> None:
        if self._model is None:
            degrees = int(self.drift_degree), int(self.diffusion_degree)
            self._set(_model=Model.polynomial(len(self.variables), *degrees))
        drift, diffusion = (basis.total_degree for basis in self._bases)
        self._set(drift_degree=drift, diffusion_degree=diffusion, held=read_only(self.held, bool))
        super().__post_init__()
        if self.centred is not None or not is_root_of(self._covariance_root, self.covariance):
            self._set(_covariance_root=None)
        if self.centred is not None:
            centre, values, covariance = self.centred
            known, absent = (
                self._with_all_multiples(each) for each in (self.held, self.held & (self.values == 0))
            )
            values, covariance = np.where(absent, 0, values), np.where(known | known[:, None], 0, covariance)
            self._set(centred=Centred(read_only(centre), read_only(values), symmetric(covariance)))

    def _with_all_multiples(self, chosen: np.ndarray) -> np.ndarray:
        """Which parameters are `chosen`, together with every multiple of their monomial in their component.

        A coefficient about the centre depends on just those. If all are held it is exact, and the rounding
        that a change of coordinates has left in it, such as a negative variance, is removed.
        """
        found, parameters = chosen.copy(), self._model.parameters
        for place in np.flatnonzero(chosen[self._model.process_part]):
            own = parameters[place]
            found[place] = all(
                is_chosen
                for other, is_chosen in zip(parameters, chosen, strict=True)
                if other.component == own.component
                and other.kind == own.kind
                and all(map(ge, other.powers, own.powers))
            )
        return found

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, 2 · parameters − 2 · `log_likelihood`. It is None for a fit by moments."""
        return None if self.log_likelihood is None else 2 * (self._fitted_count - self.log_likelihood)

    @property
    def _fitted_count(self) -> float:
        """The number of fitted parameters. A smoothed spline counts as many as the data determine."""
        counted = self.settings.get("effective_parameters")
        return counted if isinstance(counted, float) else int(np.count_nonzero(~self.held))

    @property
    def _columns(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names that the measured columns and the inputs had in the data."""
        model, given = self._model, self.settings.get("columns")
        names = (*(self.variables[axis] for axis in model.observed), *model.inputs)
        if isinstance(given, list) and len(given) == len(names):
            names = tuple(map(str, given))
        return names[: len(model.observed)], names[len(model.observed) :]

    @property
    def _bases(self) -> tuple[Basis, Basis]:
        """The bases of the drift and of the diffusion."""
        assert self._model.drift and self._model.diffusion
        return self._model.drift, self._model.diffusion

    @property
    def _local(self) -> Centred:
        """The estimate about the data's centre if there is one, since its terms cancel less."""
        return Centred(*(self.centred or (np.zeros(len(self.variables)), self.values, self.covariance)))

    @cached_property
    def _shifts(self) -> np.ndarray:
        """The independent shifts for derived quantities, whose differences span a thousandth of an error."""
        return self._shifts_for("derived quantities", 1e-3)

    @cached_property
    def _band_shifts(self) -> np.ndarray:
        return self._shifts_for("bands", 1)

    def _shifts_for(self, purpose: str, step: float) -> np.ndarray:
        """Independent shifts (K, P) of the `_local` drift and diffusion, by one standard error each.

        They are NaN, with a warning, if the terms cancel so much that rounding exceeds `step` errors.
        """
        part, (_, values, covariance) = self._model.process_part, self._local
        shifts = independent_errors(covariance[part, part])
        rounding = _ROUNDING_OF_ROOT * standard_errors(covariance)
        if self._needs_root and self._covariance_root is not None:
            shifts, rounding = self._covariance_root[:, part], _ROUNDING / step * (abs(values) + self.stderr)
        shifts = np.pad(shifts, ((0, 0), (0, len(values) - part.stop)))
        if self._hides(rounding, shifts):
            warnings.warn(
                "The terms of this fit cancel so much over the data that rounding has taken the errors of "
                f"its {purpose}, which are NaN. Subtract the offset from the data and the inputs, or "
                "write the functions about the data's centre, and fit again.",
                FitWarning,
                stacklevel=3,
            )
            return np.full((1, len(values)), np.nan)
        return shifts

    @cached_property
    def _needs_root(self) -> bool:
        """Whether there is a `_covariance_root`, and the covariance alone would give the bands few digits."""
        root = self._covariance_root
        return root is not None and self._hides(_SPARE * _ROUNDING_OF_ROOT * self.stderr, root)

    def _hides(self, rounding: np.ndarray, shifts: np.ndarray) -> bool:
        """Whether this rounding of each value exceeds the error of drift or diffusion among the data."""
        if self._portrait is None:
            return False
        points = self._portrait.typical_points(16) - np.pad(self._local.centre, (0, len(self._model.inputs)))
        for basis, places in zip(self._bases, self._model.split(np.arange(len(rounding))), strict=True):
            table = basis.values(points)
            for row in places:
                if np.mean(abs(table) @ rounding[row] > linear_errors(table, shifts[:, row])) > 0.5:
                    return True
        return False

    def _process_of(self, values: np.ndarray) -> Process:
        return self._model.process(values, self.variables)

    @cached_property
    def process(self) -> Process:
        """The fitted drift and diffusion, free of the noise."""
        return self._process_of(self.values)

    @cached_property
    def _portrait(self) -> Portrait | None:
        dt = self.dt or 1.0 if self._has_single_steps else None
        return self.evidence.portrait or take_portrait(self.evidence.sample, dt, self._model)

    @property
    def _has_single_steps(self) -> bool:
        """Whether the rows of the sample are one dt apart, and hardly any was filled in by the likelihood."""
        incomplete = self.settings.get("incomplete_samples")
        is_filled = isinstance(incomplete, int) and 10 * incomplete > self.samples
        return not (self.settings.get("uneven") or is_filled)

    @property
    def _circles(self) -> tuple[float | None, ...]:
        """For each variable, its period if it is an angle whose data go all the way round."""
        n, portrait = len(self.variables), self._portrait
        periods = self._model.periods[:n] or (None,) * n
        if portrait is None:
            return periods
        widths = np.ptp(portrait.limits[:n], axis=1)
        return tuple(
            period if period == width else None for period, width in zip(periods, widths, strict=True)
        )

    @property
    def _free_positions(self) -> np.ndarray:
        """Which variables are positions, with inertia, that wander without bound."""
        names = self.settings.get("free_positions")
        return np.array([isinstance(names, list | tuple) and name in names for name in self.variables])
