"""The scatter of the scores, on which the errors and the fit test rest."""

from typing import NamedTuple, Self

import numpy as np

from kmjax._likelihood.fitting.constrained import whitening
from kmjax._likelihood.fitting.scoring import Maximum
from kmjax._likelihood.passes.lanes import Lanes
from kmjax._result import ModelTest

_MOST_BLOCKS = 256  # for each copy of the series
_SHORT_MEMORIES = 3  # the number of probes that look back over up to nine samples, which come first
_OWN_SHARE = 1e-4  # the share of a probe's information that the parameters must leave for it to be tested


class Scores(NamedTuple):
    """The scores along the likelihood's directions and then the probes, for one copy of the series."""

    total: np.ndarray
    information: np.ndarray
    blocks: np.ndarray  # (B, directions): the scores of stretches of time, less their mean

    @classmethod
    def of(cls, lanes: Lanes, pieces: np.ndarray, information: np.ndarray) -> Self:
        """The scores from the results of `Likelihood.probe`, summed into blocks of time."""
        sizes = lanes.sizes.ravel()
        pieces, sizes = pieces.reshape(len(sizes), -1)[sizes > 0], sizes[sizes > 0]
        total = pieces.sum(axis=0)
        edges = np.arange(0, len(pieces), -(-len(pieces) // round(_MOST_BLOCKS * lanes.copies)))
        blocks = np.add.reduceat(pieces - np.outer(sizes / sizes.sum(), total), edges)
        return cls(total / lanes.copies, information / lanes.copies, blocks / np.sqrt(lanes.copies))


def scatter(blocks: np.ndarray) -> np.ndarray:
    """The covariance of the sum of blocks that were scaled so that a right model gives the identity."""
    found, unit = blocks.T @ blocks * (len(blocks) / max(len(blocks) - 1, 1)), np.eye(blocks.shape[1])
    chance = np.sum(np.sum(blocks**2, axis=1) ** 2) - np.sum(found**2) / len(blocks)
    return unit + beyond_chance(found - unit, chance)


def beyond_chance(measured: np.ndarray, chance: float) -> np.ndarray:
    """Numbers shrunk toward zero, after James and Stein. `chance` is the sum of their sampling variances."""
    return measured * max(0, 1 - chance / max(np.sum(measured**2), 1e-300))


def _probes(best: Maximum, information: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The matrix from all scores to independent scores of the chosen probes, less the parameters' part."""
    problem = best.problem
    free, own = np.flatnonzero(problem.free), len(problem.free) + chosen
    root = whitening(information[np.ix_(free, free)] + problem.stiffness)
    columns = np.eye(len(information))[:, own] / np.sqrt(np.maximum(np.diag(information)[own], 1e-300))
    columns[free] = -root @ (root.T @ (information[free] @ columns))
    shares, axes = np.linalg.eigh(columns.T @ information @ columns)
    return columns @ (axes[:, shares > _OWN_SHARE] / np.sqrt(shares[shares > _OWN_SHARE]))


def lasting_residuals(best: Maximum) -> float:
    """The χ² for residuals that follow from earlier ones, as they do if the noise has a memory."""
    likelihood = best.problem.likelihood
    pieces, information = best.found.probed
    columns = _probes(best, information, np.arange(_SHORT_MEMORIES * len(likelihood.form.observed)))
    return float(np.sum((pieces.sum(axis=(0, 1)) @ columns) ** 2))


def fit_test(best: Maximum, data: Scores, replicas: Scores | None, copies: float) -> ModelTest | None:
    """Rao's score test along the probes. An approximate filter is measured against its `replicas`."""
    from scipy.special import chdtrc

    probes = np.arange(len(data.total) - len(best.problem.free))
    columns = _probes(best, data.information, probes)
    if not (degrees := columns.shape[1]):
        return None
    found, covariance = data.total @ columns, np.eye(degrees)
    if replicas is not None:
        # The replicas have visited other places, so their scores are scaled by their own information.
        strengths, axes = np.linalg.eigh(columns.T @ replicas.information @ columns)
        columns = columns @ (axes / np.sqrt(np.maximum(strengths, 1e-12))) @ axes.T
        found = found - replicas.total @ columns
        covariance = scatter(replicas.blocks @ columns) * (1 + 1 / copies)
    statistic = float(found @ np.linalg.lstsq(covariance, found)[0])
    return ModelTest(statistic, float(degrees), float(chdtrc(degrees, statistic)))
