"""The one form that all input takes before it is fitted."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._errors import InputError

# Far more than can be fitted. Anything wider is taken for a mistake in the layout.
MAX_VARIABLES = 12


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Evenly sampled trajectories of the same variables, as `kmjax.read` returns and `kmjax.fit` takes.

    Attributes:
        trajectories: Arrays of shape (samples, variables). NaN marks a gap.
        names: One name for each variable.
        dt: The time between samples, or None if it is not known.
        notes: Which columns were used, where dt came from and which gaps were inserted.
    """

    trajectories: tuple[Any, ...]
    names: tuple[str, ...]
    dt: float | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        samples = sum(len(trajectory) for trajectory in self.trajectories)
        return (
            f"Recording(names={self.names}, dt={self.dt}, "
            f"samples={samples}, trajectories={len(self.trajectories)})"
        )


def checked_dt(dt: Any) -> float | None:
    """dt as a positive float; a duration counts in seconds."""
    if dt is None:
        return None
    value = math.nan
    try:
        if isinstance(dt, datetime.timedelta):
            value = dt / datetime.timedelta(seconds=1)
        elif isinstance(dt, np.timedelta64):
            value = float(dt / np.timedelta64(1, "s"))
        elif not isinstance(dt, str | bytes) and np.ndim(dt) == 0 and np.asarray(dt).dtype.kind not in "bcM":
            value = float(dt)
    except (TypeError, ValueError, OverflowError):
        pass
    if not 0 < value < math.inf:
        raise InputError(
            f"dt must be one positive, finite number, not {shown(dt)}. Give the time between samples."
        )
    return value


def shown(value: Any) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else f"{text[:38]}...{text[-38:]}"


def listed(values: Iterable[Any], most: int = 40) -> str:
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(shown(item) for item in items[:most]) + more
