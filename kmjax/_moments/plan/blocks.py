"""The choice of the blocks of time by which the sums are kept: how many, and how long."""

from collections.abc import Sequence

import numpy as np

from kmjax._errors import InputError, UnsuitedError
from kmjax._runtime.spelling import keyword

FEWEST_BLOCKS, MOST_BLOCKS = 32, 4096
_SMALL_TABLE, _USUAL_TABLE = 128, 1024  # the rows of the smallest table, and of the usual one
_WAVE_TABLE = 512  # the rows of a table of waves; they are long, and take most of a fit's time
_MANY_EQUATIONS = 128  # the covariance of more equations than this is worth the largest table
_TABLE_BYTES = 2**28
_TILE = 512  # the samples in a tile; blocks of whole tiles waste no work
_REACHES = 3  # a block's length over the reach of the lags, so that neighbours are nearly independent


def capacity_for(
    row_size: int, equations: int, length: int, reach: int, weighs: bool = True, of_waves: bool = False
) -> int:
    """The rows of the table: one of a few sizes, so that a new length seldom compiles a new solve.

    `equations` counts those whose whole covariance is to be estimated, which takes many blocks. Unless
    the fit `weighs`, they serve only the error bars, and fewer will do.
    """
    is_long = length >= MOST_BLOCKS * max((_REACHES + 1) * reach, _TILE)
    wanted = MOST_BLOCKS if equations > _MANY_EQUATIONS and is_long else _USUAL_TABLE
    wanted = _WAVE_TABLE if of_waves else wanted
    room = _TABLE_BYTES if weighs else _TABLE_BYTES // 2
    return min(wanted, max(_SMALL_TABLE, 2 ** int(np.log2(room / (8 * row_size)))))


def capacity_for_many(usual: int, equations: int, needed: int) -> int:
    """The rows of the table for many fits: at most half the usual size, if many equations need no more.

    Empty rows slow the weighting of many equations, so many such fits are worth compiling one further size.
    """
    half = _USUAL_TABLE // 2
    return min(usual, half) if equations > _MANY_EQUATIONS and needed <= half else usual


def rows_for(length: int, block_length: int) -> int:
    """The rows that a series needs, rounded up so that similar lengths share their compiled code."""
    return -(-length // (block_length * 2 * FEWEST_BLOCKS)) * 2 * FEWEST_BLOCKS


def block_length_for(length: int, reach: int, capacity: int, given: int | None, short: bool = False) -> int:
    """The length of a block in samples: the `given` one after a check, or else one that suits the series.

    `short` asks for as many blocks as there can be, which suits a fit of the first lag alone.
    """
    least = -(-length // capacity)
    if given is not None:
        if given < max(least, reach):
            raise InputError(
                f"{keyword('block_length')} is {given}. It must be at least {max(least, reach)} here, for a "
                f"block must hold the largest lag ({reach}), and there can be {capacity} blocks at most."
            )
        return given
    wanted = max(least, reach, min(reach if short else _REACHES * reach, length // (2 * FEWEST_BLOCKS)))
    return wanted if least < _TILE else -(-wanted // _TILE) * _TILE


def check_blocks(origins: np.ndarray, block_length: int, reach: int, options: Sequence[str]) -> None:
    """Refuse a series that fills too few blocks. `options` are the keywords that can shorten the blocks."""
    if (count := np.count_nonzero(origins)) < FEWEST_BLOCKS:
        lower = f", or lower {' or '.join(map(keyword, options))}" if options else ""
        raise UnsuitedError(
            f"The series is too short: it fills {count} blocks of {block_length} samples with lags up to "
            f"{reach}, and error bars need {FEWEST_BLOCKS}. Pass more samples{lower}."
        )
