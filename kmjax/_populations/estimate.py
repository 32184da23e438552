"""From the steps of the tracks to the result, in the data's units."""

from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._model.recording import Recording
from kmjax._populations.density import Densities
from kmjax._populations.doubts import caveats
from kmjax._populations.errors import errors_of
from kmjax._populations.mixture import Mixture, parts
from kmjax._populations.result import Populations
from kmjax._populations.search import Search
from kmjax._populations.spread import Grid, step_lengths
from kmjax._populations.steps import Steps
from kmjax._runtime.spelling import keyword

_MOVING = 2.5  # the standard errors by which D2 must be above zero for a population to count as moving


def estimate(
    steps: Steps, recording: Recording, rows: np.ndarray, count: int | None, settings: dict[str, Any]
) -> Populations:
    """Fit `count` populations to the steps. If `count` is None, their number is chosen.

    The result has a row for each entry of the mask `rows`, which marks those that are in the recording.
    """
    assert recording.dt is not None
    if count and count > len(steps.counts):
        raise InputError(
            f"{keyword('populations')} is {count}, and only {len(steps.counts)} track(s) have two points. "
            "Pass a list of tracks, or a table with a column that tells them apart."
        )
    search = Search(steps, Densities(steps), settings["noise"] != "none" and steps.shows_noise)
    best, values = search.chosen(count)
    mixture, grid = Mixture.of(search.densities, best.theta), Grid(steps, search.densities, best.theta)
    (diffusions, noise, _), errors = parts(best.theta), errors_of(mixture, steps.counts, search.fits_noise)

    membership, counts = np.tile(mixture.fractions, (len(rows), 1)), np.zeros(len(rows), int)
    places = np.flatnonzero(rows)[steps.tracks]
    membership[places], counts[places] = mixture.membership.T, steps.counts
    pattern = np.broadcast_to(steps.noise_pattern.mean(axis=(0, 2)), len(steps.moves)) * steps.unit**2
    rate, values = steps.unit**2 / recording.dt, values - steps.moves.size * np.log(steps.unit)
    sizes = 2 * np.arange(len(values)) + 1 + search.fits_noise
    scale = np.sqrt(noise / steps.known_noise) if steps.known_noise else None
    found = Populations(
        variables=recording.names,
        dt=recording.dt,
        diffusion=diffusions * rate,
        diffusion_stderr=errors.diffusions * rate,
        still=~(diffusions > _MOVING * errors.diffusions) & (diffusions < noise),
        fractions=mixture.fractions,
        fractions_stderr=errors.fractions,
        step_fractions=mixture.membership @ steps.counts / len(steps),
        step_fractions_stderr=errors.step_fractions,
        membership=membership,
        steps=counts,
        error_scale=scale,
        error_scale_stderr=scale and np.sqrt((noise + errors.noise) / steps.known_noise) - scale,
        log_likelihoods=values,
        bic=sizes * search.penalty - 2 * values,
        settings=settings,
        warnings=(),
        _noise_variances=np.outer([noise, errors.noise], pattern),
        _spread=grid.spread(rate),
        _lengths=step_lengths(steps, best.theta, mixture.membership),
    )
    return replace(found, warnings=caveats(found, search, best, mixture, grid))
