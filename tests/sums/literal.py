"""The sums as their definition reads, one at a time."""

import numpy as np

from kmjax._model.monomials import monomials
from tests.weights.families import carriers


def _monomials(z, count):
    degree = next(degree for degree in range(20) if len(monomials(z.shape[1], degree)) >= count)
    return [
        np.prod([column**power for column, power in zip(z.T, powers, strict=True)], axis=0)
        for powers in monomials(z.shape[1], degree)[:count]
    ]


def literal_rows(layout, frame, now, later, membership):
    """Rows of sums over origins `now` (T, N), with partners `later` (lags, T, N) that may be NaN.

    `membership` (rows, T) says how much each origin counts in each row.
    """
    rows = np.zeros((membership.shape[0], layout.size))
    values = carriers(layout.family, now, frame, layout.origin_degree)
    first = layout.levels[0]
    powers = _monomials(now, max(layout.origin_height(first), layout.levels[-1].monomials.stop))
    features = [
        (level, values[c] * powers[m], lambda lagged, c=c, m=m: layout.place(c, m, lagged))
        for level in layout.levels
        for c in level.carriers
        for m in level.monomials
    ]
    features += [
        (first, powers[m], lambda lagged, m=m: (layout.plain_index[0, m], first.width))
        for m in range(first.plain)
    ]

    def fill(offset, factors, lagged):
        for level, feature, place in features:
            start, stride = place(lagged)
            for row in range(layout.lag_height(level) if lagged else layout.origin_height(level)):
                rows[:, offset + start + row * stride] = membership @ (feature * factors[row])

    rows[:, 0] = membership @ np.ones(len(now))
    fill(1 + layout.lags, powers, False)
    height = 1 + layout.lag_height(first)
    for k, partner in enumerate(later):
        rows[:, 1 + k] = membership @ np.isfinite(partner).all(axis=1).astype(float)
        if layout.products:
            changes = np.array(_monomials(partner - now, height))
        else:
            changes = np.array(_monomials(partner, height)) - powers[:height]
        fill(layout.lag_start + k * layout.lag_size, np.nan_to_num(changes[1:]), True)
    return rows
