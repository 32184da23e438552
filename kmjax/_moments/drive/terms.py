"""The generator at some of the data's points, for the terms that `equations/steps.py` describes."""

from functools import partial

import numpy as np

from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._model.monomials import pairs
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.equations.steps import StepTerms
from kmjax._moments.sums.layout import Layout

_POINTS = 1024
_STEP = 1e-3  # the step of the finite differences, in the frame


def step_terms(design: EquationDesign, layout: Layout, model: Model, frame: Frame) -> StepTerms:
    assert model.drift and model.diffusion
    pilot, observation, n = design.pilot, design.observation, model.dimension
    times = pilot.times[np.linspace(0, len(pilot.times) - 1, _POINTS).astype(int)]
    now, following = pilot.stream.take(times, np.arange(2))
    is_input = np.arange(now.shape[1]) >= observation.measured
    driven = now + np.nan_to_num(following - now) * is_input
    z, later = frame.of_leading(now), partial(design.later_functions, layout)
    axes, motion = _STEP * np.eye(n, z.shape[1]), frame.of_leading(now + _STEP * observation.motion(now)) - z

    def slope(at: np.ndarray, step: np.ndarray) -> np.ndarray:
        return (later(at + step) - later(at - step)) / (2 * _STEP)

    def bend(i: int, j: int) -> np.ndarray:
        return (slope(z + axes[i], axes[j]) - slope(z - axes[i], axes[j])) / (2 * _STEP * (1 + (i == j)))

    return StepTerms(
        model.drift.values(z),
        model.drift.values(frame.of_leading(driven)) - model.drift.values(z),
        model.diffusion.values(z),
        np.array([slope(z, axis) for axis in axes]),
        np.array([bend(*pair) for pair in pairs(n)]),
        slope(z, motion) * layout.steps,
        design.projection(layout, z) / layout.steps**2,
    )
