"""The lags of a fit, and what the equations need to know at each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmjax._model.instrument import Instrument
from kmjax._model.smoothing import Smoothing, smoothing_for
from kmjax._moments.equations.quadrature import quadrature
from kmjax._moments.equations.steps import StepTerms
from kmjax._moments.observation.noise import RecordedNoise, SeriesNoise
from kmjax._moments.sums.steps import node_lags, step_rule

if TYPE_CHECKING:
    from jaxtyping import Float, Int

USUAL_COUNT, FEW_LAGS = 12, 8  # the number of spread lags: as a rule, and where the pass must be cheap
# The usual limit of the lags, in samples. Longer ones gain little, unless the noise still hides the process.
USUAL_REACH = 128
# Lags for each factor of e, so that neighbours differ by a factor of 1.6 at most and the quadrature holds.
_PER_E_FOLD = 2.2
_MOST_CONSECUTIVE = {True: 64, False: 20}  # the most consecutive lags, by whether the weighting is uniform


class Expansion(NamedTuple):
    """A model in the waves of a `WaveLayout`. `process` is the part of θ that holds drift and diffusion."""

    tests: Float[Any, "later_waves tests"]  # the functions f
    generator: Float[Any, "later_waves tests process"]  # L f
    rows: Float[Any, "rows products"]  # each equation, from those of all weight waves with all tests
    mean_diffusion: Float[Any, "pairs process"]
    penalty: Float[Any, "process process"]  # the penalty on the roughness, in standard errors
    turn: Float[Any, " N"]  # the mean step of each angle in radians, and 0 for the other variables
    noise_start: tuple[Any, Any] | None  # V and M to begin a fit with, where Z(τ) does not show them
    # For a blur, with δD2 = D2 less its mean: ½ δD2 : ∇∇f, and for each axis its component of δD2 ∇f.
    own_blur: Float[Any, "later_waves tests process"] = None
    cross_blur: Float[Any, "N later_waves tests process"] = None


class Rotation(NamedTuple):
    """The quadrature of `RotatingWaves`, which has a few points in each gap between two nodes."""

    times: Float[Any, "L points"]  # in samples
    # The weight of each point in the integral, times that of each node in the interpolation at this point.
    weights: Float[Any, "strata L points nodes"]
    age: Float[Any, ""]  # the mean age of the samples in the smoothed past


class LagGrid(NamedTuple):
    """The lags, and what the equations need at each. The nodes are those of `node_lags`.

    It is an argument of compiled code, so that other lags compile nothing.
    """

    lags: Int[Any, " L"]  # in samples, rising
    times: Float[Any, " L"]  # the lags, in units of the largest
    # These two take values at the nodes of all strata to the change and to the integral up to each lag.
    differences: Float[Any, "L all_nodes"]
    quadrature: Float[Any, "L all_nodes"]
    reached: Float[Any, "strata L"]  # 1 at the lags that a stratum has
    chosen: Int[Any, " E"]  # the positions of the lags that give equations
    smoothing: Smoothing
    blur: Float[Any, ""]  # the instrument's ρ(0), in units of the largest lag
    cross_blur: Float[Any, " nodes"]  # its ρ(k), averaged over the smoothed past
    past_blur: Float[Any, "L L"]  # takes residuals to their change since the first lag that the blur spares
    observed: Float[Any, "2 N N"] = None  # the data's autocovariance at the lags 0 and 1, once it is known
    drift_past_blur: Any = False  # whether all of a force's equations count from there, as in a regression
    noise: SeriesNoise = RecordedNoise()
    expansion: Expansion | None = None  # for bases that are no polynomials
    rotation: Rotation | None = None  # for an angle that turns quickly
    step_terms: StepTerms | None = None  # for sums that follow the inputs step by step
    unexplained: Float[Any, "1+L N N"] = None  # at 0 and the lags, the autocovariance that inputs leave


def lag_grid(
    lags: tuple[int, ...],
    chosen: np.ndarray,
    smoothing_time: float,
    instrument: Instrument,
    short_strata: tuple[int, ...] = (),
    within_strata: bool = False,
    steps: int = 0,
) -> LagGrid:
    """The `LagGrid` of these lags, of which the `chosen` ones give equations.

    With `within_strata`, each later lag is compared with the first at the same times. Tracks of different
    lengths may then differ in their mobility without that passing for noise.
    """
    smoothing = smoothing_for(smoothing_time)
    nodes = node_lags(np.array(lags), steps)
    identity = np.eye(len(lags))
    reached = np.array(lags) <= np.array([*short_strata, lags[-1]])[:, None]
    operators = np.zeros((2, len(lags), len(reached), len(nodes)))
    for stratum, count in enumerate(reached.sum(axis=1)):
        own, rule = operators[:, :count, stratum], step_rule(lags) if steps else quadrature(lags[:count])
        own[0, :, : count + 1] = np.hstack([-np.ones((count, 1)), np.eye(count)])
        own[1, :, : rule.shape[1]] = rule[:count] / lags[-1]
        own[:, 1:] -= within_strata * (nodes[2 : count + 1, None] / lags[0]) * own[:, :1]
    differences, integrals = operators.reshape(2, len(lags), -1)

    blur, cross = np.zeros(()), np.zeros(len(nodes))
    if instrument.blurs:
        blur = np.asarray(instrument.blur(np.array(0)) / lags[-1])
        cross = instrument.blur(nodes[:, None] + np.arange(len(smoothing.taps))) @ smoothing.taps / lags[-1]
    spared = np.searchsorted(lags, instrument.overlap)
    spared = min(spared, chosen[max(0, len(chosen) - 2)])
    past_blur = (identity - identity[spared]) * (np.arange(len(lags)) > spared)[:, None]
    return LagGrid(
        np.array(lags, np.int32),
        np.array(lags) / lags[-1],
        differences,
        integrals,
        reached.astype(float),
        chosen,
        smoothing,
        blur,
        cross,
        past_blur,
    )


def spread_lags(largest: int, count: int | None = None, consecutive: int = 3) -> tuple[int, ...]:
    """The first few lags, and then lags up to `largest` with an even ratio, as far as whole numbers allow."""
    count = min(largest, count or max(USUAL_COUNT, round(_PER_E_FOLD * np.log(largest))))
    lags = list(range(1, min(consecutive, largest) + 1))
    while len(lags) < count:
        ratio = (largest / lags[-1]) ** (1 / (count - len(lags)))
        lags.append(max(lags[-1] + 1, round(lags[-1] * ratio)))
    return tuple(lags)


def every_lag(largest: int, uniform: bool) -> tuple[int, ...]:
    """All lags up to the largest, as in the paper, or none if they would be too many."""
    return tuple(range(1, largest + 1)) if largest <= _MOST_CONSECUTIVE[uniform] else ()
