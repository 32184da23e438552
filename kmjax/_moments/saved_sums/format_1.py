"""Where format 1 of saved sums keeps each sum of the current layout.

It has no smoothing, and more sums than any fit reads. Its features come in levels: level j holds what j
derivatives add to the weights and to their products with z_i, as carriers times monomials. Within the
origin's part and each lag's, sums run by level, then by γ up to the total degree less j, then by feature.
"""

import numpy as np

from kmjax._model.monomials import count
from kmjax._moments.sums.layout import RAW, Layout
from kmjax._moments.weights.polynomial import Polynomials


def _levels(layout: Layout) -> list[list[tuple[int, int]]]:
    n, family, levels, seen = layout.dimension, layout.family, [], set[tuple[int, int]]()
    for order in range(layout.origin_degree + 1):
        carriers, monomials = range(family._size(n, order)), range(count(n, family._degree(order) + 1))
        levels.append([(c, m) for c in carriers for m in monomials if (c, m) not in seen])
        seen.update(levels[-1])
    # Bare polynomials hold 1 and z anyway.
    if not (isinstance(family, Polynomials) and family.window is None and family.degree > 0):
        levels[0] += [(RAW, m) for m in range(n + 1)]
    return levels


def _part(layout: Layout, lagged: bool) -> tuple[np.ndarray, int]:
    places: dict[tuple[int, int], np.ndarray] = {}
    size = 0
    for order, level in enumerate(_levels(layout)):
        height = max(0, count(layout.dimension, layout.origin_degree - order) - lagged)
        places |= {feature: size + i + len(level) * np.arange(height) for i, feature in enumerate(level)}
        size += len(level) * height
    sources = np.zeros((layout.lag_widths if lagged else layout.origin_widths).sum(), int)
    for carrier, monomial in layout.columns:
        targets = layout.places(carrier, monomial, lagged)
        feature = (carrier, monomial) if (carrier, monomial) in places else (0, monomial)
        sources[targets] = places[feature][: len(targets)]
    return sources, size


def columns_in_format_1(layout: Layout) -> tuple[np.ndarray, int]:
    """The column of format 1 that holds each of the layout's columns, and the length of a row in format 1."""
    (origin, origin_size), (lagged, lag_size) = _part(layout, False), _part(layout, True)
    starts = 1 + layout.lags + origin_size + lag_size * np.arange(layout.lags + 1)
    parts = np.arange(1 + layout.lags), 1 + layout.lags + origin, (starts[:-1, None] + lagged).ravel()
    return np.concatenate(parts), int(starts[-1])
