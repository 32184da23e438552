"""Populations of tracks, as plain text and for notebooks."""

import numpy as np

from kmjax._errors import printable
from kmjax._output.report import content, typeset
from kmjax._output.report.summary import tables_summary
from kmjax._output.report.text import rounded
from kmjax._result.populations import PopulationsResult

_HEADING = "Populations of free diffusion, dX = sqrt(D2) dW"
_ASSUMED = [
    "A particle is assumed to keep its state along its track.",
    "No allowance is made for particles that leave the focus. Fast ones leave sooner and may return as new "
    "tracks, so neither share is the share of the particles.",
]

_Section = tuple[str, list[list[str]], list[str]]  # a title, a table, and the sentences below it


def summary(found: PopulationsResult) -> str:
    return tables_summary(found, [_HEADING, *_about(found)], _sections(found), _ASSUMED)


def html(found: PopulationsResult) -> str:
    warnings = [f"Warning, {caveat.code}: {caveat.message}" for caveat in found.warnings]
    legend = [*warnings, *_about(found), *_ASSUMED, *content.notes(found)]
    return typeset.tables_html(_HEADING, _sections(found), legend)


def _about(found: PopulationsResult) -> list[str]:
    used, exposure = np.count_nonzero(found.steps), found.settings.get("exposure")
    blur = f"an exposure of {exposure:.3g} dt" if isinstance(exposure, float) and exposure else "no exposure"
    step = f"{found.dt:.6g} {content.time_unit(found)}".rstrip()
    unused = f" {len(found.steps) - used:,} more tracks have no step." * bool(used < len(found.steps))
    return [
        "D2 has no factor 2: the diffusion constant D, as in a mean squared step of 2 D t, is half of it.",
        f"Columns: {printable(', '.join(found.variables))}",
        f"{found.steps.sum():,} steps in {used:,} tracks, dt = {step}, "
        f"with {blur}.{unused} ± is one standard error.",
    ]


def _sections(found: PopulationsResult) -> list[_Section]:
    return [_populations(found), _evidence(found)]


def _populations(found: PopulationsResult) -> _Section:
    rows = [["", f"D2{content.per_time(found)}", "% of the tracks", "% of the steps"]]
    remarks = []
    for index, (value, error) in enumerate(zip(found.diffusion, found.diffusion_stderr, strict=True)):
        shares = (
            rounded(100 * found.fractions[index], 100 * found.fractions_stderr[index]),
            rounded(100 * found.step_fractions[index], 100 * found.step_fractions_stderr[index]),
        )
        rows.append([str(index + 1), rounded(value, error).text(), *(each.text() for each in shares)])
        if found.still[index]:
            limit = f": its D2 is below {value + 2 * error:.2g}" if np.isfinite(error) else ""
            remarks.append(f"Population {index + 1} cannot be told from standing still{limit}.")
    return "Populations", rows, [*remarks, _noise(found)]


def _noise(found: PopulationsResult) -> str:
    both = found.noise.standard_deviations, found.noise_stderr.standard_deviations
    if found.error_scale is None or found.error_scale_stderr is None:
        return f"The localisation noise has a standard deviation of {rounded(both[0][0], both[1][0]).text()}."
    if found.error_scale_stderr == 0:
        return "The localisation noise is taken from the given errors."
    scale = rounded(found.error_scale, found.error_scale_stderr).text()
    return f"The localisation noise is {scale} times the given errors."


def _evidence(found: PopulationsResult) -> _Section:
    rows = [["Populations", "log-likelihood", "gain", "BIC above the best", ""]]
    gains = ["", *(f"{each:.1f}" for each in np.diff(found.log_likelihoods))]
    mark = "chosen" if found.settings.get("populations") is None else "given"
    for count, (value, gain, bic) in enumerate(zip(found.log_likelihoods, gains, found.bic, strict=True), 1):
        above = f"{bic - found.bic.min():.1f}"
        rows.append([str(count), f"{value:.1f}", gain, above, mark * (count == len(found.diffusion))])
    needed = np.log(max(found.steps.sum(), 1))
    rule = f"The Bayesian information criterion (BIC) asks a gain of {needed:.1f} of each further population."
    return "Evidence for each count", rows, [rule]
