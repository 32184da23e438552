"""Populations of tracks, as data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kmjax._model.noise import Exponential, Noise
from kmjax._result.noise_errors import NoiseErrors, noise_errors
from kmjax._result.records import Caveat, read_only

# The arrays that have a number for each population.
BY_POPULATION = (
    *("diffusion", "diffusion_stderr", "fractions", "fractions_stderr"),
    *("step_fractions", "step_fractions_stderr"),
)


class Spread(NamedTuple):
    """The shares of the tracks at values of D2 that are evenly spaced in their logarithm."""

    diffusion: np.ndarray
    own: np.ndarray  # the shares by each track's own best value, which scatters widely for a short track
    deconvolved: np.ndarray  # the shares with that scatter removed


class Lengths(NamedTuple):
    """The shares of the steps in bins of their length. The outer bins hold all steps beyond them."""

    edges: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray  # (populations, bins)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PopulationsResult:
    """The data of a fit of populations. `kmjax.Populations` explains each field."""

    variables: Sequence[str]
    dt: float
    diffusion: np.ndarray
    diffusion_stderr: np.ndarray
    still: np.ndarray
    fractions: np.ndarray
    fractions_stderr: np.ndarray
    step_fractions: np.ndarray
    step_fractions_stderr: np.ndarray
    membership: np.ndarray
    steps: np.ndarray
    error_scale: float | None
    error_scale_stderr: float | None
    log_likelihoods: np.ndarray
    bic: np.ndarray
    settings: dict[str, Any]
    warnings: Sequence[Caveat]
    _noise_variances: np.ndarray  # (2, axes): the variance along each axis, and its standard error
    _spread: Spread
    _lengths: Lengths

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, read_only(value, value.dtype))
            elif isinstance(value, list):
                object.__setattr__(self, name, tuple(value))

    @cached_property
    def noise(self) -> Noise:
        """The localisation noise."""
        return Noise(np.diag(self._noise_variances[0]))

    @cached_property
    def noise_stderr(self) -> NoiseErrors:
        """Standard errors of the attributes of `noise` that have the same names."""
        model = Exponential(n := len(self.variables))
        values, errors = (model.pack((np.diag(each), np.zeros((n, n)))) for each in self._noise_variances)
        return noise_errors(model, values, np.outer(errors, errors))
