"""The small records that a result carries or returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike


def read_only(array: ArrayLike, dtype: DTypeLike = np.float64) -> np.ndarray:
    """A copy that cannot be written to."""
    copy = np.array(array, dtype=dtype)
    copy.flags.writeable = False
    return copy


def symmetric(matrix: ArrayLike) -> np.ndarray:
    """A read-only matrix with the lower triangle mirrored, which is all that a saved file keeps."""
    square = np.asarray(matrix, dtype=np.float64)
    return read_only(np.where(np.tri(len(square), dtype=bool), square, square.T))


@dataclass(frozen=True)
class Caveat:
    """A warning about a result: a stable code, and a message with the remedy."""

    code: str
    message: str


class Commented(Protocol):
    """Any result, with the settings that say how it was made and the doubts about it."""

    @property
    def settings(self) -> dict[str, Any]: ...

    @property
    def warnings(self) -> Sequence[Caveat]: ...


@dataclass(frozen=True)
class ModelTest:
    """The goodness-of-fit test. Its null is that the data follow the fitted model."""

    statistic: float
    degrees_of_freedom: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Motion:
    """The steps, the mean squared displacement and the power spectrum of a sample."""

    steps: int
    step_limits: np.ndarray  # (N, 2)
    step_histograms: np.ndarray  # (N, bins) counts
    squared_displacement: np.ndarray  # (L, N), at the portrait's lags
    segments: int  # the number of segments over which the spectrum is averaged
    segment_length: int
    frequencies: np.ndarray  # (F,), in cycles per sample
    power: np.ndarray  # (F, N)


@dataclass(frozen=True, eq=False, repr=False)
class Portrait:
    """Range, histograms and autocorrelation of a sample, and the estimate that ignores its noise.

    Mean, limits and histograms cover the inputs too, after the variables. Angles are wrapped.
    """

    samples: int
    mean: np.ndarray  # (N,)
    limits: np.ndarray  # (N, 2)
    histograms: np.ndarray  # (N, bins) counts, in equal bins between the limits
    plane: np.ndarray | None  # (bins, bins) counts, in two dimensions only
    lags: np.ndarray  # (L,)
    autocorrelation: np.ndarray  # (L, N)
    naive_drift: np.ndarray | None  # (N, count); for the paper's model, of polynomials in x − mean
    naive_diffusion: np.ndarray | None  # (pairs, count), likewise
    motion: Motion | None = None  # a fit saved by release 0.2 has none

    def span(self, axis: int, points: int) -> np.ndarray:
        """Evenly spaced values of one variable, from limit to limit."""
        return np.linspace(self.limits[axis, 0], self.limits[axis, 1], points)

    def leading(self, n: int) -> "Portrait":
        """The portrait of the first n coordinates alone, without the motion and the naive estimates."""
        tables: dict[str, Any] = {
            "mean": self.mean[:n],
            "limits": self.limits[:n],
            "histograms": self.histograms[:n],
        }
        rest: dict[str, Any] = {
            "plane": self.plane if n == 2 else None,
            "naive_drift": None,
            "naive_diffusion": None,
        }
        return replace(self, autocorrelation=self.autocorrelation[:, :n], motion=None, **tables, **rest)

    def typical_points(self, count: int = 512) -> np.ndarray:
        """Points (count, N) that follow each variable's histogram, with the variables paired at random."""
        shares, generator, columns = (np.arange(count) + 0.5) / count, np.random.default_rng(0), []
        for axis, counts in enumerate(self.histograms):
            below = np.append(0, np.cumsum(counts)) / max(counts.sum(), 1)
            columns.append(generator.permutation(np.interp(shares, below, self.span(axis, len(below)))))
        return np.stack(columns, axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """What the figures draw on.

    `sample` holds stretches (n_i, N) of the data, with NaN in gaps. `z[k, i, j]` is the mean of
    (x_i(t + lags[k]) − x_i(t)) (x_j(t) − mean_j) over the whole series. `residuals` (2, E) holds the RMS
    residual of the drift and of the diffusion equations at `residual_lags`, in standard errors.
    A loaded result has no sample; it has the `portrait` that was taken of it.

    A fit by likelihood keeps any uneven `times` (n,) and known `errors` (n, columns), unless they are many.
    """

    sample: tuple[np.ndarray, ...]
    lags: np.ndarray
    z: np.ndarray
    residual_lags: np.ndarray | None = None
    residuals: np.ndarray | None = None
    portrait: Portrait | None = None
    times: np.ndarray | None = None
    errors: np.ndarray | None = None
    # The passages that a loaded result counted for each transition, or NaN.
    passages: np.ndarray | None = None


class Centred(NamedTuple):
    """A fit's estimate for polynomials in x − centre, where rounding does no harm."""

    centre: np.ndarray
    values: np.ndarray
    covariance: np.ndarray


class Band(NamedTuple):
    """A function's estimate and its pointwise confidence limits."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Timeline(NamedTuple):
    """One trajectory's hidden state, or its forecast, at some times."""

    times: np.ndarray
    band: Band


class Coefficients(NamedTuple):
    """Labelled parameters with their errors."""

    names: tuple[str, ...]
    values: np.ndarray
    stderr: np.ndarray
    covariance: np.ndarray


class Estimates(NamedTuple):
    """What one estimator found in each member. Rows follow `Study.indices`, and columns `names`."""

    names: tuple[str, ...]
    true: np.ndarray  # (columns,)
    values: np.ndarray  # (members, columns), NaN for a member that failed
    stderr: np.ndarray  # (members, columns)
    p_values: np.ndarray  # (members,) of the model test, NaN without one
    failures: tuple[str, ...]  # for each member, why it failed, or ""


class Term(NamedTuple):
    """One parameter. `p_value` is two-sided, under the null that it is zero, and NaN if it was held."""

    name: str
    value: float
    stderr: float
    p_value: float


def size_of_shift(percent: float, errors: float) -> str:
    """Words for a change. It is given in per cent only if what changes is three standard errors from zero."""
    in_errors = f"{errors:.{int(errors < 10)}f} standard errors"
    return (
        f"{percent:.{int(percent < 10)}f} % ({in_errors})"
        if 3 * percent <= 100 * errors and percent < 1000
        else in_errors
    )
