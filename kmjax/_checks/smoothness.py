"""Whether the data are smoother than a diffusion can be."""

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.inertia import cause_of_smoothness
from kmjax._estimator.estimate import NEGATIVE

_FEWEST_STEPS = 100
_LEAST_EXCESS = 0.08  # of the correlation of successive steps. The fitted drift accounts for it only so well.
_CHANCE = 5  # standard errors


def _explained(context: FitContext, square: np.ndarray) -> np.ndarray:
    """The most covariance that the fitted model gives to successive steps of this mean square."""
    blur = context.estimate.model.instrument.blur(np.arange(3))
    explained = square * (blur[0] - 2 * blur[1] + blur[2]) / (1 - 2 * blur[0] + 2 * blur[1])
    noise = np.tensordot([-1, 2, -1], context.noise.autocovariance(np.arange(3)), 1)
    values, axes = np.linalg.eigh((noise + noise.T) / 2)
    explained = explained + (axes * np.maximum(values, 0)) @ axes.T
    # A drift that varies makes steps alike too, unless it only pulls a single variable back to its place.
    may_move_on = len(square) > 1 or context.trajectories > 1 or not context.stays_in_place
    if context.process is not None and may_move_on:
        explained = explained + np.cov(context.process.drift(context.points).T, bias=True)
    return explained


def may_be_too_smooth(batch: BatchContext) -> np.ndarray:
    steps, known = batch.steps.values, batch.steps.known[:, :1]
    cross = (
        steps[..., 1:]
        @ steps[..., :-1].mT
        / np.count_nonzero(known[..., 1:] & known[..., :-1], -1, keepdims=True)
    )
    square = steps @ steps.mT / np.count_nonzero(known, -1, keepdims=True)
    alike = np.linalg.eigvals(np.linalg.pinv(square) @ (cross + cross.mT) / 2).real.max(axis=-1)
    return (alike > _LEAST_EXCESS) | ~(batch.estimate.lowest_variance > NEGATIVE)


def too_smooth(context: FitContext) -> str | None:
    """For a diffusion with any noise, the variance of the increments grows no faster than the lag."""
    tracks = context.excerpts.close
    steps = context.frame.whiten @ tracks.steps.T
    if (present := np.isfinite(steps).all(axis=0)).any():  # a steady velocity is no sign of smoothness
        steps = steps - steps[:, present].mean(axis=1, keepdims=True)
    whole = np.isfinite((steps[:, :-1] + steps[:, 1:]).sum(axis=0))
    one, two = np.compress(whole, steps[:, :-1], axis=1), np.compress(whole, steps[:, 1:], axis=1)
    ratio, smoothest, count = 0.0, np.eye(len(steps))[0], one.shape[1]
    cross, square = (one @ two.T + two @ one.T) / 2, (one @ one.T + two @ two.T) / 2
    needed = _LEAST_EXCESS + _CHANCE / np.sqrt(count) if count > _FEWEST_STEPS else np.inf
    is_negative = not context.estimate.lowest_variance > NEGATIVE
    if is_negative or np.linalg.eigvals(np.linalg.lstsq(square, cross)[0]).real.max() > needed:
        unexplained = cross - _explained(context, square / max(count, 1)) * count
        values, directions = np.linalg.eig(np.linalg.lstsq(square, unexplained)[0])
        smoothest = directions[:, values.real.argmax()].real
        if values.real.max() > needed:
            ratio = 1 + (smoothest @ cross @ smoothest) / (smoothest @ square @ smoothest)
    if not is_negative and not ratio:
        return None
    sign = (
        f"squared steps over two samples are {ratio:.2f} times twice those over one"
        if ratio
        else "the noise would need a negative variance"
    )
    cause = cause_of_smoothness(context, tracks.samples @ (smoothest @ context.frame.whiten))
    if context.estimate.fuller_method:
        cause += f" That takes {context.estimate.fuller_method}."
    return f"The data are smoother than a diffusion, so D2 comes out wrong: {sign}. {cause}"
