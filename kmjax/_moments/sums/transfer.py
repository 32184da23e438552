"""Sending a chunk to an accelerator without the filling that gives it its fixed shape."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._runtime.stage import stage

# The sizes of a transfer, in samples. So few compile little, and waste little.
_PIECES = (2**17, 2**14, 2**11)


def send_chunk(samples: Any, allowed: Any, used: int, device: Any) -> tuple[Array, Array]:
    """Put `samples` and `allowed` on the device.

    From `used` on, `samples` must repeat its last row and `allowed` must be False.
    """
    if isinstance(samples, Array):
        return jax.device_put((samples, allowed), device)
    if used > len(samples) - _PIECES[-1]:
        sent = jax.device_put(samples, device)
    else:
        sent, start = _filled(len(samples), jax.device_put(samples[-1], device)), 0
        while start < used:
            size = next((size for size in _PIECES if start + size <= used), _PIECES[-1])
            sent, start = _written(sent, samples[start : start + size], start), start + size
    return sent, _unpacked(len(allowed), jax.device_put(_packed(allowed[:used]), device))


def _packed(flags: np.ndarray) -> np.ndarray:
    """The flags packed eight to a byte, and padded to the next of a few sizes."""
    bits = np.packbits(flags)
    size = next((size for size in _PIECES[::-1] if size >= len(bits)), len(bits))
    return np.pad(bits, (0, size - len(bits)))


@stage(static=1)
def _filled(length: int, row: Array) -> Array:
    return jnp.broadcast_to(row[None], (length, len(row)))


@stage(static=0, donate=(0,))
def _written(samples: Array, piece: Any, start: Any) -> Array:
    return lax.dynamic_update_slice_in_dim(samples, piece, start, 0)


@stage(static=1)
def _unpacked(length: int, bits: Array) -> Array:
    return jnp.unpackbits(bits, count=length).astype(bool)
