"""The sums as their definition reads, one at a time."""

import numpy as np

from kmjax._model.monomials import monomials
from kmjax._moments.sums.layout import RAW
from tests.moments.weights.families import carriers


def _monomials(z, count):
    degree = next(degree for degree in range(20) if len(monomials(z.shape[1], degree)) >= count)
    return [
        np.prod([column**power for column, power in zip(z.T, powers, strict=True)], axis=0)
        for powers in monomials(z.shape[1], degree)[:count]
    ]


def literal_rows(layout, frame, now, later, membership, past=None):
    """Rows of sums over origins `now` (T, N), with partners `later` (lags, T, N) that may be NaN.

    `membership` (rows, T) says how much each origin counts in each row. The weights are taken at `past`.
    """
    rows, past = np.zeros((membership.shape[0], layout.size)), now if past is None else past
    values = carriers(layout.family, past, frame, layout.origin_degree)
    of_now = _monomials(now, len(layout.origin_widths))
    of_past = _monomials(past, 1 + max(m for _, m in layout.columns))

    def fill(offset, factors, lagged):
        for c, m in layout.columns:
            feature = of_now[m] if c == RAW else values[c] * of_past[m]
            for place, factor in zip(layout.places(c, m, lagged), factors, strict=False):
                rows[:, offset + place] = membership @ (feature * factor)

    rows[:, 0] = membership @ np.ones(len(now))
    fill(1 + layout.lags, of_now, False)
    height = 1 + len(layout.lag_widths)
    for k, partner in enumerate(later):
        rows[:, 1 + k] = membership @ np.isfinite(partner).all(axis=1).astype(float)
        if layout.products:
            changes = np.array(_monomials(partner - now, height))
        else:
            changes = np.array(_monomials(partner, height)) - of_now[:height]
        fill(layout.lag_start + k * layout.lag_widths.sum(), np.nan_to_num(changes[1:]), True)
    return rows


def taps(time):
    """The weights of the smoothing, from the present sample back."""
    length = 2 ** int(np.ceil(np.log2(max(3 * time, 1))))
    weights = np.exp(-np.arange(min(length, 64)) / max(time, 1e-9))
    return weights / weights.sum()
