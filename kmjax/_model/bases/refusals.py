"""The functions that no estimator can fit: those that are not finite, or not independent, over the data."""

from collections.abc import Sequence

import numpy as np

from kmjax._errors import InputError, shown

FAINT = 1e-3  # the weight of the roughness beside the data, where the functions are made orthonormal
INDEPENDENT = 1e-9  # the least singular value of the functions over the data, each scaled to unit size


def check_finite(values: np.ndarray, labels: Sequence[str], points: np.ndarray) -> None:
    """Refuse a function that is not finite at one of the points. `values` is (points, labels)."""
    if not (finite := np.isfinite(values)).all():
        point, term = np.argwhere(~finite)[0]
        raise InputError(
            f"The function {shown(labels[term])} is not finite within the data, as at "
            f"{np.array2string(points[point], precision=4)}. Noise carries samples beyond the range of "
            "the process, so limit its argument to that range, as in jnp.maximum(x[0], 0.01)."
        )


def dependent(kind: str, labels: Sequence[str], mixture: np.ndarray, has_spline: bool) -> InputError:
    """The refusal of a "drift" or "diffusion" in which this mixture of the terms vanishes over the data."""
    tied = [shown(labels[i]) for i in np.argsort(-abs(mixture))[:4] if abs(mixture[i]) > 0.01]
    hint = " A spline holds every polynomial up to a cubic already." if has_spline else ""
    return InputError(
        f"The terms of the {kind} are not independent over the data: see {', '.join(tied)}. Leave one out, "
        f"or lower the degree.{hint}"
    )
