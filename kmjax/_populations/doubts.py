"""The warnings about fitted populations."""

from collections.abc import Iterator

import numpy as np

from kmjax._checks.statistics import SIGNIFICANT
from kmjax._populations.mixture import Mixture, parts
from kmjax._populations.search import MOST_CHOSEN, Maximum, Search
from kmjax._populations.spread import Grid
from kmjax._result.populations import PopulationsResult
from kmjax._result.records import Caveat
from kmjax._runtime.spelling import keyword

_FEWEST_TRACKS, _FEWEST_STEPS = 10, 50  # what a population needs for errors that can be relied on
_LEAST_MISFIT = 0.02  # the least gap between the cumulative distributions of the step lengths that counts
_KOLMOGOROV = 2.0  # independent steps exceed a gap of this over the root of their number once in 1500 times

_Found = Iterator[tuple[str, str]]  # codes with their messages


def caveats(
    found: PopulationsResult, search: Search, best: Maximum, mixture: Mixture, grid: Grid
) -> list[Caveat]:
    """The warnings about the populations. Faults of the data come first, and each code has one message."""
    messages: dict[str, list[str]] = {}
    for code, message in (
        *_faults(search, best, mixture),
        *_misfits(found),
        *_open_questions(found, search, grid),
        *_limits(found, best),
    ):
        messages.setdefault(code, []).append(message)
    return [Caveat(code, " ".join(texts)) for code, texts in messages.items()]


def _faults(search: Search, best: Maximum, mixture: Mixture) -> _Found:
    steps, (diffusions, noise, _) = search.steps, parts(best.theta)
    frozen, slowest = steps.mean_squares == 0, mixture.membership[0]
    if slowest[frozen].sum() > slowest.sum() / 2:
        yield (
            "stuck-values",
            f"{frozen.sum():,} tracks repeat one position exactly. They make up the slowest population, and "
            "force the noise toward zero. Leave them out, or export the positions with more digits.",
        )
    # A longer exposure would lower the noise that each population seems to have, by D2/6.
    fitted = np.ones(len(best.theta), bool)
    variances = np.append(diffusions, noise - steps.rounding)
    fitted[: len(variances)] = variances * np.linalg.norm(mixture.scores[: len(variances)], axis=1) > 0.01
    fitted[len(diffusions)] &= search.fits_noise
    if mixture.score_test(-diffusions @ mixture.pulls[:, 1], fitted) > SIGNIFICANT:
        blur = f"If the camera's shutter is open for more than {steps.exposure:g} dt, give that share as "
        blur += f"{keyword('exposure')}. Otherwise the"
        yield (
            "too-smooth",
            "Successive steps are more alike than free diffusion allows, which biases D2. "
            f"{blur if steps.exposure < 1 else 'The'} tracks drift, are directed, or were smoothed.",
        )


def _needs_more(found: PopulationsResult) -> bool:
    count = len(found.diffusion)
    return bool(count < len(found.bic) and found.bic[count] < found.bic[count - 1])


def _misfits(found: PopulationsResult) -> _Found:
    count, lengths = len(found.diffusion), found._lengths
    if _needs_more(found):
        remedy = (
            f"Leave out {keyword('populations')} to see how many the data ask for."
            if count < MOST_CHOSEN
            else "D2 probably varies continuously: see its distribution in the figure."
        )
        yield (
            "model-rejected",
            "One more population raises the log-likelihood by "
            f"{np.diff(found.log_likelihoods)[count - 1]:,.1f}. So D2 differs among the tracks of a "
            f"population, and the populations are only a summary. {remedy}",
        )
    misfit = abs(np.cumsum(lengths.observed - lengths.predicted.sum(axis=0))).max()
    if misfit > max(_LEAST_MISFIT, _KOLMOGOROV / np.sqrt(found.steps.sum())):
        yield (
            "model-rejected",
            "The lengths of the steps do not follow the model: the share below some length is off by "
            f"{misfit:.0%}. Particles may change their state within a track, or the axes differ in their "
            "unit or noise.",
        )


def _open_questions(found: PopulationsResult, search: Search, grid: Grid) -> _Found:
    count = len(found.diffusion)
    if not search.steps.shows_noise and found.settings["noise"] != "none" and not search.steps.known_noise:
        yield (
            "not-identified",
            "No track has three points, so the noise cannot be told from the motion. It is taken as zero, "
            f"and each D2 is too high by twice its variance over dt. Give the noise as {keyword('errors')}.",
        )
    if (needed := 1 + int(found.bic[:count].argmin())) < count:
        yield (
            "not-identified",
            f"The data do not need {count} populations, and the errors cannot be relied on. "
            f"Use {keyword('populations', needed)}.",
        )
    elif np.isnan(found.diffusion_stderr).any():
        yield (
            "not-identified",
            "The data leave a combination of the numbers open, so there are no errors. Record more or longer "
            "tracks, or fit fewer populations.",
        )
    elif not _needs_more(found) and (continuum := grid.continuum()):
        which = "and" if len(continuum) == 2 else "to"
        yield (
            "not-identified",
            f"One broad, log-normal distribution of D2 describes the tracks as well as the populations "
            f"{continuum[0] + 1} {which} {continuum[-1] + 1} do. So these are only a summary, and need not "
            "be distinct states. Longer tracks would tell.",
        )


def _limits(found: PopulationsResult, best: Maximum) -> _Found:
    if not best.converged:
        yield "no-convergence", "The search stopped short of the maximum. Fit fewer populations."
    tracks, steps = found.fractions * np.count_nonzero(found.steps), found.step_fractions * found.steps.sum()
    scarce = (steps < _FEWEST_STEPS) | (tracks < _FEWEST_TRACKS) & (len(tracks) > 1)
    for index in np.flatnonzero(scarce):
        yield (
            "series-too-short",
            f"Population {index + 1} rests on {steps[index]:,.0f} steps in {tracks[index]:,.0f} tracks, so "
            "its errors are rough.",
        )
