"""The inputs of a driven process: given at the samples, and a straight line between them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from kmjax._errors import InputError, listed
from kmjax._model.recording import TIME


class Record:
    """The inputs (n, K) of one request. It is compared by identity, so a cache never mistakes one."""

    def __init__(self, names: Sequence[str], given: Any, clock: np.ndarray) -> None:
        recorded = [name for name in names if name != TIME]
        columns = dict(zip(recorded, _columns(recorded, given, len(clock)), strict=True))
        self.values = np.stack([columns.get(name, clock) for name in names], axis=1)


class Drive(NamedTuple):
    """The inputs as the kernel reads them. They stay at their first and last values outside the record."""

    values: Any  # (K, samples)
    burn_in: Any

    @classmethod
    def of(cls, record: Record, burn_in: int) -> "Drive":
        """The drive for a record, padded to a power of two so that few lengths are compiled."""
        padding = (1 << len(record.values).bit_length()) - len(record.values)
        return cls(np.pad(record.values.T, ((0, 0), (0, padding)), "edge"), np.int64(burn_in))

    def at(self, samples: Any) -> Any:
        """The inputs (..., K, paths) at times (..., paths), in samples from the start of the burn-in."""
        place = jnp.clip(samples - self.burn_in, 0, self.values.shape[1] - 1)
        before = jnp.floor(place).astype(int)
        first, second = (self.values.take(before + later, axis=1, mode="clip") for later in (0, 1))
        return jnp.moveaxis(first + (place - before)[None] * (second - first), 0, -2)


def _columns(names: list[str], given: Any, n: int) -> np.ndarray:
    if not names:
        if given is not None:
            raise InputError(
                "inputs were given, but the process has none that need a record. Leave them out."
            )
        return np.zeros((0, n))
    remedy = f"Pass inputs= with {n:,} finite values for each of {listed(names)}, as a dict or as columns."
    if given is None:
        raise InputError(f"The process is driven, and its inputs are not part of it. {remedy}")
    try:
        if isinstance(given, Mapping) or hasattr(given, "columns"):
            given = np.stack([np.broadcast_to(np.asarray(given[name]), (n,)) for name in names], axis=1)
        table = np.asarray(given).astype(float, casting="same_kind")
    except (KeyError, TypeError, ValueError):
        table = np.array(np.nan)
    table = table[:, None] if table.ndim == 1 else table
    if table.shape != (n, len(names)) or not np.isfinite(table).all():
        raise InputError(f"The inputs do not suit this process and this length. {remedy}")
    return table.T
