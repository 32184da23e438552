"""What every result has: a model, its labelled values with their covariance, and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from kmjax._model.labels import TermLabels
from kmjax._model.model import Model
from kmjax._model.noise import Exponential, Noise
from kmjax._result.noise_errors import NoiseErrors, noise_errors
from kmjax._result.propagation import standard_errors
from kmjax._result.records import Caveat, Evidence, read_only, symmetric


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Parameters in the data's units, with their covariance, in the order of `_model`.

    If no `_model` is given, the model is the paper's noise alone.
    """

    variables: Sequence[str]
    dt: float | None
    values: np.ndarray
    covariance: np.ndarray
    samples: int
    trajectories: int
    settings: dict[str, Any]
    warnings: Sequence[Caveat]
    evidence: Evidence
    _model: Model = cast(Any, None)  # noqa: RUF009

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
            _model=self._model or Model(None, None, Exponential(len(self.variables))),
        )
        size = self._model.size
        if self.values.shape != (size,) or self.covariance.shape != (size, size):
            raise ValueError(
                f"the model has {size} parameters, but values have shape {self.values.shape} "
                f"and their covariance {self.covariance.shape}"
            )

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _labels(self) -> TermLabels:
        return TermLabels(self._model.parameters, self.variables, self._model.inputs)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The label of each entry of `values`, `stderr` and `covariance`."""
        return self._labels.names

    @cached_property
    def stderr(self) -> np.ndarray:
        """Standard errors: 0 for what was held, NaN or inf for what the fit could not determine."""
        return read_only(standard_errors(self.covariance))

    @cached_property
    def noise(self) -> Noise:
        """The measurement noise."""
        return self._model.noise.noise(self.values[self._model.noise_part])

    @cached_property
    def noise_stderr(self) -> NoiseErrors:
        """Standard errors of the attributes of `noise` that have the same names."""
        part = self._model.noise_part
        return noise_errors(self._model.noise, self.values[part], self.covariance[part, part])
