"""Blocks of time: how many, how long, and how they form folds, stretches and windows."""

from typing import Any

import numpy as np

from kmjax._errors import InputError

FEWEST_BLOCKS, MOST_BLOCKS = 32, 4096
GROUPS = 64
_TABLE_BYTES = 2**28
_TILE = 512  # blocks of whole tiles waste no work
_TAPS = 4
_REACHES = 3  # to a block, so that neighbours are nearly independent
_POOLED = 100  # the number of blocks that a component's mean covariance between lags counts as


def capacity_for(row_size: int, equations: int, length: int, reach: int, weighs: bool = True) -> int:
    """The rows of the table: one of a few sizes, so that a new length seldom compiles a new solve.

    `equations` counts those whose whole covariance is to be estimated, which takes many blocks. Unless
    the fit `weighs`, they serve only the error bars, and fewer will do.
    """
    wanted = MOST_BLOCKS if equations > 128 and length >= MOST_BLOCKS * max(4 * reach, _TILE) else 1024
    room = _TABLE_BYTES if weighs else _TABLE_BYTES // 2
    return min(wanted, max(128, 2 ** int(np.log2(room / (8 * row_size)))))


def block_length_for(length: int, reach: int, capacity: int, given: int | None) -> int:
    least = -(-length // capacity)
    if given is not None:
        if given < max(least, reach):
            raise InputError(
                f"block_length is {given}. It must be at least {max(least, reach)} here, for a block must "
                f"hold the largest lag ({reach}), and there can be {capacity} blocks at most."
            )
        return given
    wanted = max(least, reach, min(_REACHES * reach, length // 64))
    return wanted if least < _TILE else -(-wanted // _TILE) * _TILE


def _taper(width: float, taps: int) -> np.ndarray:
    count = int(np.clip(round(width), 1, taps))
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count)
    return np.pad(window / np.linalg.norm(window), (0, taps - count))


def _membership(labels: np.ndarray, used: np.ndarray, count: int) -> np.ndarray:
    member = np.zeros((count, len(used)))
    member[labels, np.flatnonzero(used)] = 1
    return member


def arrangement(origins: np.ndarray, block_length: int, reach: int, equations: int) -> dict[str, Any]:
    """The fields of a `Design` that follow from how many times each block holds."""
    used = origins > 0
    count = int(used.sum())
    if count < FEWEST_BLOCKS:
        raise InputError(
            f"The series is too short: it fills {count} blocks of {block_length} samples with lags up to "
            f"{reach}, and error bars need {FEWEST_BLOCKS}. Pass more samples, or lower max_lag or "
            "block_length."
        )
    # Pairs reach into the next block, and the noise's part of an increment cancels between neighbours.
    overlap = reach / block_length
    taper = _taper(min(1 + 8 * overlap, count / 16), _TAPS)
    position = (np.cumsum(origins) - origins / 2)[used] / origins.sum()
    groups = int(np.clip(count / (1 + 4 * overlap), 12, GROUPS))
    return {
        "groups": _membership((position * groups).astype(int), used, GROUPS),
        # The influences add up to zero, which takes one window's worth of variance out of them.
        "taper": taper / np.sqrt(1 - taper.sum() ** 2 / count),
        "shrinkage": np.array(
            [_POOLED / (_POOLED + count), equations / (equations + count + count**2 / 2000), count]
        ),
    }
