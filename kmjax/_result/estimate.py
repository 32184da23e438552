"""What `Fit` and `NoiseFit` share: labelled values with a covariance, the noise, and storage."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kmjax._atomic import atomic_write
from kmjax._errors import InputError
from kmjax._result.noise_errors import NoiseErrors, noise_errors, noise_matrices, standard_errors
from kmjax._result.parameters import Parameter, noise_parameters
from kmjax._result.records import Caveat, Evidence, read_only

if TYPE_CHECKING:
    from kmjax._model.noise import Noise


def quantile(level: float) -> float:
    """How many standard errors a two-sided interval of this level reaches to either side."""
    from statistics import NormalDist

    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95 for 95 %; got {level!r}.")
    return -NormalDist().inv_cdf((1 - float(level)) / 2)


def symmetric(matrix: ArrayLike) -> np.ndarray:
    """A read-only matrix with the lower triangle mirrored, which is all that a saved file keeps."""
    square = np.asarray(matrix, dtype=np.float64)
    return read_only(np.where(np.tri(len(square), dtype=bool), square, square.T))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(ABC):
    """Parameters in the data's units, with their covariance. The noise's come last."""

    variables: Sequence[str]
    dt: float | None
    values: np.ndarray
    covariance: np.ndarray
    samples: int
    trajectories: int
    settings: dict[str, Any]
    warnings: Sequence[Caveat]
    evidence: Evidence

    def __post_init__(self) -> None:
        self._set(
            variables=tuple(self.variables),
            dt=None if self.dt is None else float(self.dt),
            values=read_only(self.values),
            covariance=symmetric(self.covariance),
            samples=int(self.samples),
            trajectories=int(self.trajectories),
            settings=dict(self.settings),
            warnings=tuple(self.warnings),
        )
        size = len(self._parameters)
        if self.values.shape != (size,) or self.covariance.shape != (size, size):
            raise ValueError(
                f"the model has {size} parameters, but values have shape {self.values.shape} "
                f"and their covariance {self.covariance.shape}"
            )

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    @abstractmethod
    def _parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""

    @property
    def _noise_part(self) -> slice:
        return slice(-len(noise_parameters(len(self.variables))), None)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The label of each entry of `values`, `stderr` and `covariance`."""
        return tuple(parameter.name(self.variables) for parameter in self._parameters)

    @cached_property
    def stderr(self) -> np.ndarray:
        """Standard errors: 0 for what was held, NaN or inf for what the fit could not determine."""
        return read_only(standard_errors(np.diag(self.covariance)))

    def conf_int(self, level: float = 0.95) -> np.ndarray:
        """Lower and upper confidence limits, shape (parameters, 2)."""
        return self.values[:, None] + quantile(level) * self.stderr[:, None] * [-1, 1]

    @cached_property
    def noise(self) -> "Noise":
        """The measurement noise."""
        from kmjax._model.noise import Noise

        return Noise._unchecked(*noise_matrices(self.values[self._noise_part], len(self.variables)))

    @cached_property
    def noise_stderr(self) -> NoiseErrors:
        """Standard errors of the attributes of `noise` that have the same names."""
        part = self._noise_part
        return noise_errors(self.values[part], self.covariance[part, part], len(self.variables))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` as JSON, atomically. `kmjax.load` reads it back."""
        entries = (
            f" {json.dumps(key)}: {json.dumps(value, allow_nan=False, separators=(',', ':'))}"
            for key, value in self.to_dict().items()
        )
        text = "{\n" + ",\n".join(entries) + "\n}\n"
        with atomic_write(path) as file:
            file.write(text.encode())
