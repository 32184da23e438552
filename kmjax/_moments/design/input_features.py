"""The few functions of the inputs that every function of a basis is made of.

Inputs are exact, so they need no waves. Each function b(x, u) is written as Σ g_r(x) h_r(u), where the h_r
are found among the functions themselves with x fixed at some of the data's points.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from kmjax._errors import UnsuitedError
from kmjax._model.bases import Basis

_MOST_FEATURES = 12
_ANCHORS, _POINTS = 16, 2048
_LEFT = 1e-3  # the RMS share of a function that may stay unexplained
_CHUNK = 2**16


def _sections(bases: Sequence[Basis], anchor: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    points = np.tile(anchor, (len(inputs), 1))
    points[:, len(anchor) - inputs.shape[1] :] = inputs
    return np.hstack([basis.values(points) for basis in bases])


def input_features(
    bases: Sequence[Basis], points: np.ndarray, count: int
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from inputs (T, count) to features, with NaN where an input is missing.

    `points` stand for the data, and their last `count` coordinates are the inputs. Over these the features
    are orthonormal, and their mean is zero.
    """
    from scipy.linalg import qr

    anchors = points[np.linspace(0, len(points) - 1, _ANCHORS).astype(int)]
    inputs = points[:: 1 + len(points) // _POINTS, points.shape[1] - count :]
    sections = np.nan_to_num([_sections(bases, anchor, inputs) for anchor in anchors], posinf=0, neginf=0)
    means = sections.mean(axis=1, keepdims=True)
    varying = (sections - means) * (sections.std(axis=1, keepdims=True) > 1e-12 * abs(means))
    sizes = np.sqrt((varying**2).sum(axis=1).max(axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    _, triangle, order = qr(np.hstack(list(varying / sizes)), mode="economic", pivoting=True)
    rank = int((abs(np.diag(triangle)) > _LEFT).sum())
    if rank > _MOST_FEATURES:
        raise UnsuitedError(
            f"The problem is too large: the bases depend on the inputs in {rank} independent ways, and the "
            f"limit is {_MOST_FEATURES}. Use fewer functions of the inputs."
        )
    anchor, column = np.divmod(order[:rank], sections.shape[2])
    mixing = np.sqrt(len(inputs)) * np.linalg.inv(triangle[:rank, :rank]) / sizes[column, None]
    mean = means[anchor, 0, column]

    def features(inputs: np.ndarray) -> np.ndarray:
        raw = np.empty((len(inputs), rank))
        for start, each in product(range(0, len(inputs), _CHUNK), np.unique(anchor)):
            rows, own = slice(start, start + _CHUNK), anchor == each
            raw[rows, own] = _sections(bases, anchors[each], inputs[rows])[:, column[own]]
        return np.where(np.isnan(inputs).any(axis=1)[:, None], np.nan, (raw - mean) @ mixing)

    return features
