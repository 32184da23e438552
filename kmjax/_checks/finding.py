"""What a diagnosis returns."""

from typing import NamedTuple

import numpy as np


class Finding(NamedTuple):
    """A fault of the data. Its `effect` is the share of D2, or of the variance, that it accounts for."""

    effect: float
    message: str


class Suspect(NamedTuple):
    """A shortcoming of the model, which may be why the data reject it."""

    name: str  # the words for it in a list of what was ruled out
    statistic: float = 0.0  # the χ² that mending it would gain, on the whole series
    advice: str = ""


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"


def share_of_squares(values: np.ndarray, chosen: np.ndarray) -> float:
    """The share of the sum of squares that these entries hold."""
    return float(np.nansum(values[chosen] ** 2) / (np.nansum(values**2) or np.inf))
