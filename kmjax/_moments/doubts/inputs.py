"""Whether the inputs change too quickly for the way in which a fit has integrated over them."""

import numpy as np

from kmjax._checks import FitContext
from kmjax._data.stream import Stream
from kmjax._data.tracks import Tracks
from kmjax._moments.drive.path import averaged, continuous, filled, halfway
from kmjax._moments.equations.quadrature import quadrature
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.steps import node_lags, step_rule
from kmjax._runtime.spelling import keyword

# The bias that is tolerated, in standard errors. Terms that the process lacks are fitted too, and give about
# half of that.
_TOLERATED = 3.0
_STATES = 3  # the number of states at which the variables are held while the inputs run
_OF_SLOPE, _OF_BEND = 1 / 120, 1 / 72  # the factors of the terms in `_left_out`, from simulations


def inputs_too_fast(context: FitContext, plan: FitPlan) -> str | None:
    data, spec = context.data, plan.main.spec
    if data is None or not data.inputs.names or context.process is None:
        return None
    every, root = data.cleaning.every, np.sqrt(context.samples)
    inputs = Tracks(Stream(continuous(data.recorded_inputs if every > 1 else data.inputs)).stretches())
    if not inputs.present.any():
        return None
    inputs.samples = filled(inputs.samples)
    effects, spacing = _effects(context, inputs.samples), every * context.dt / (data.variables.dt or 1.0)
    if _missed(inputs, effects, spec, spacing) * root > _TOLERATED:
        thinned = f"between the samples that are kept. Leave out {keyword('every')}"
        cause = thinned if every > 1 else plan.sampling.if_input_too_fast
        return f"The coefficients are biased, since an input changes too quickly {cause}."
    # Otherwise the pass reads the model's own functions of the inputs, each of them averaged.
    multiplies_inputs = spec.layout.dimension == context.model.arguments
    if multiplies_inputs and _lost_in_blur(context, inputs, effects) * root > _TOLERATED:
        return (
            "An input changes within the time over which the series is averaged, so its powers are biased. "
            "Give those terms as Functions, which are averaged in the same way."
        )
    if _left_out(context) * root / 2**0.5 > _TOLERATED:
        return (
            "An input moves the process so far in one step that the drift bends within it, which biases D2. "
            "Sample faster, or drive more gently."
        )
    return None


def _step_variances(context: FitContext) -> np.ndarray:
    return abs(np.diag(context.mean_diffusion + 2 * context.noise_variance))


def _effects(context: FitContext, inputs: np.ndarray) -> np.ndarray:
    """The drift and the diffusion along these inputs, at a few fixed states: (samples, 2, components).

    Each is in units of the scatter that it has in a single step.
    """
    assert context.process is not None
    states, variances, found = context.data_points[:, : -inputs.shape[1]], _step_variances(context), []
    for state in states[np.linspace(0, len(states) - 1, _STATES).astype(int)]:
        z = context.frame.of_leading(np.hstack([np.tile(state, (len(inputs), 1)), inputs]))
        drift, diffusion = context.process.drift(z), np.diagonal(context.process.diffusion(z), 0, 1, 2)
        found.append(np.stack([drift / np.sqrt(variances), diffusion / variances / 2**0.5], axis=1))
    effects = np.concatenate(found, axis=2)
    return effects - effects.mean(axis=0)


def _missed(inputs: Tracks, effects: np.ndarray, spec: SumsSpec, spacing: float) -> float:
    """The largest bias of an equation from what the rule of integration misses of the effects.

    `spacing` is the unit of the lags in samples of the inputs.
    """
    rule = (step_rule if spec.layout.steps else quadrature)(tuple(spec.lags.tolist())) * spacing
    nodes, lags = node_lags(spec.lags, spec.layout.steps) * spacing, spec.lags * spacing
    offsets = np.arange(1 + int(np.ceil(lags[-1])))
    rows = np.arange(0, len(effects), 1 + len(effects) * len(offsets) // 2**19)
    windows = inputs.around(effects, rows, offsets)
    windows = windows[np.isfinite(windows).all(axis=(1, 2, 3))]
    if not len(windows):
        return 0.0
    # A straight line between the samples is a sum of triangles, and these are their areas up to each lag.
    ends = np.clip([lags[:, None] - offsets, 0 * lags[:, None] - offsets], -1, 1)
    areas = np.subtract(*(ends - ends * abs(ends) / 2))
    weights = rule @ np.maximum(1 - abs(nodes[:, None] - offsets), 0) - areas
    errors, start = np.tensordot(weights / lags[:, None], windows, (1, 1)), windows[:, 0]
    bias = abs((errors * start).mean(axis=1)) / np.maximum(np.sqrt((start**2).mean(axis=0)), 1e-12)
    return float(max(bias.max(), (errors[0, :, 0] ** 2).mean(axis=0).max() / 2**0.5))


def _lost_in_blur(context: FitContext, inputs: Tracks, effects: np.ndarray) -> float:
    """How far the average of an effect is from the effect of the averaged inputs, which polynomials take."""
    instrument = context.model.instrument
    if not instrument.blurs or context.cleaning.every > 1:
        return 0.0
    halves = halfway(inputs)
    at_samples, between = (each.reshape(len(each), -1) for each in (effects, _effects(context, halves)))
    exact = averaged(at_samples, between, instrument, False)
    taken = _effects(context, averaged(inputs.samples, halves, instrument, False))
    return float(np.std(exact - taken.reshape(exact.shape), axis=0).max())


def _left_out(context: FitContext) -> float:
    """The relative size in D2 of the first terms that the steps leave out.

    Both hold the change that the inputs make to the drift within a step. One multiplies its square by the
    change of the drift's slope. The other multiplies it by its own departure from a straight line.
    """
    assert context.process is not None and context.data is not None
    tracks, count, drift = context.stretches, len(context.data.inputs.names), context.process.drift
    rows = np.flatnonzero(np.isfinite(tracks.steps).all(axis=1))
    if not len(rows := rows[:: 1 + len(rows) // 4096]):
        return 0.0
    now, steps = tracks.samples[rows], tracks.steps[rows]
    steps[:, :-count] = 0
    start, driven = context.frame.of_leading(now), context.frame.of_leading(now + steps)
    axes, change = np.eye(context.model.dimension, now.shape[1]), drift(driven) - drift(start)
    first, last = (drift(z + change @ axes) - drift(z) for z in (start, driven + drift(start) @ axes))
    bend = 2 * (drift(start) + drift(driven)) - 4 * drift((start + driven) / 2)
    of_slope = abs(change * (last - first)).mean(axis=0)
    of_bend = np.sqrt(((change * bend) ** 2).mean(axis=0))
    return float(((_OF_SLOPE * of_slope + _OF_BEND * of_bend) / _step_variances(context)).max())
