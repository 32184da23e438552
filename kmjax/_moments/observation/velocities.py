"""The choice of the stencil that makes velocities from noisy positions."""

import numpy as np

from kmjax._model.assumptions import Assumptions
from kmjax._model.stencil import WIDTHS, Stencil
from kmjax._moments.pilot.gaps import usable_share
from kmjax._moments.pilot.pilot import SHORT_SERIES, Pilot
from kmjax._moments.pilot.rough_noise import RoughNoise, rough_noise

# The most noise that a velocity may keep, as a share of its own variance. A wider stencil has more bias.
_NOISE_SHARE = 0.3
_KEPT = 0.5  # the share of the samples whose stencil must be free of gaps


def position_noise(pilot: Pilot, assumptions: Assumptions) -> RoughNoise:
    """A guess at the noise of the positions, unless the user has said what it is."""
    rough, known = rough_noise(pilot, order=2), assumptions.known_noise
    if known is None:
        return rough._replace(variance=rough.variance * (assumptions.noise != "none"))
    variance, lagged = np.diagonal(known.autocovariance([0, 1]), axis1=1, axis2=2)
    return rough._replace(variance=variance, correlation=lagged / np.where(variance > 0, variance, 1))


def filtered_variances(noise: RoughNoise, stencil: Stencil) -> np.ndarray:
    """The variances (2, N) of the noise left in the velocities (per sample) and in the positions."""
    overlaps = np.array([np.correlate(taps, taps, "full") for taps in stencil.taps])
    distances = abs(np.arange(-stencil.steps, stencil.steps + 1))
    return overlaps @ noise.correlation ** distances[:, None] * noise.variance


def choose_steps(pilot: Pilot, noise: RoughNoise) -> int:
    """The steps of the narrowest stencil whose velocities are clear of their noise, or else of the best.

    A short series is fitted by regression, so there the changes of the velocity must be clear of it too.
    """
    shares: dict[int, float] = {}
    for steps in WIDTHS:
        if shares and usable_share(pilot.runs, 3 * steps) < _KEPT:
            break
        stencil = Stencil(steps=steps)
        windows = pilot.stream.take(pilot.times[:: 1 + len(pilot.times) // 4096], np.arange(2 * steps + 2))
        now, later = (np.tensordot(stencil.taps[0], half, 1) for half in np.split(windows, 2))
        present = np.isfinite(now + later).all(axis=1)
        if present.sum() < 2:
            break
        spread = now[present].var(axis=0)
        if pilot.stream.length <= SHORT_SERIES:
            spread = np.minimum(spread, (later - now)[present].var(axis=0) / 2)
        left = filtered_variances(noise, stencil)[0]
        shares[steps] = np.divide(left, spread, out=np.full_like(left, np.inf), where=spread > 0).max()
        if shares[steps] <= _NOISE_SHARE / (1 + _NOISE_SHARE):
            break
    return min(shares, key=shares.__getitem__, default=1)
