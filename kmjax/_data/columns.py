"""Columns that no estimator can fit."""

from collections.abc import Sequence

import numpy as np

from kmjax._errors import InputError, shown


def check_column(name: str, values: np.ndarray) -> None:
    """Refuse finite values that are constant, or that span an extreme range."""
    size, width = abs(values).max(), np.ptp(values / 2) * 2
    if width <= 1e-14 * size:
        raise InputError(f"The variable {shown(name)} is constant. Leave it out.")
    if not 1e-30 < width < 1e30:
        raise InputError(
            f"The values of {shown(name)} span {width:.3g}, and their powers would leave the range "
            "of floating-point numbers. Change the unit, or replace marks for missing values by NaN."
        )


def check_independent(names: Sequence[str], points: np.ndarray) -> None:
    """Refuse columns of which one is a linear function of the others."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(points.T)))
    if variances[0] < 1e-8:
        tied = ", ".join(
            shown(name) for name, part in zip(names, axes[:, 0], strict=True) if abs(part) > 0.01
        )
        raise InputError(f"The variables {tied} are collinear: one follows from the others. Leave one out.")


def check_steps(name: str, steps: np.ndarray) -> None:
    """Refuse a variable that does not fluctuate."""
    if len(steps) >= 8 and steps.std() < 1e-3 * abs(steps.mean()):
        raise InputError(
            f"The variable {shown(name)} grows by equal steps, like a time or an index. Leave it "
            "out, and give the time between samples as dt."
        )
