"""What a summary says about the fixed points, and about the passages between wells."""

from collections.abc import Sequence
from math import exp, hypot, sqrt

from kmjax._output.report.content import Rows, per_time, time_unit
from kmjax._output.report.text import rounded
from kmjax._result import FitResult
from kmjax._result.analysis.fixed_points import FixedPoint
from kmjax._result.analysis.overview import Transition, overview

_MOST_POINTS = 12  # the most fixed points in a summary; `fixed_points` and the saved file have them all
_MOST_RELATIVE_ERROR = 0.5  # above this relative error, ± would suggest that a time may be negative
_DISAGREE = 3.5  # the standard errors by which counted and expected passages must differ to disagree
_COUNTING = 0.1  # the relative error of a count, from the noise and from what happens between the samples


def sections(fit: FitResult) -> list[tuple[str, Rows]]:
    """The summary's sections on fixed points and on passages, as headings with their tables."""
    found = overview(fit)
    if found is None:
        return []
    points, transitions = found
    if not points:
        return [("Fixed points within the data: none", [])]
    names = fit._labels.symbols
    rows = [_point(point, names, per_time(fit)) for point in points[:_MOST_POINTS]]
    if len(points) > _MOST_POINTS:
        rows.append((f"and {len(points) - _MOST_POINTS} more", [[]]))
    passages = [_passage(way, points, fit) for way in transitions]
    heading = "From well to well (the barrier is that of the free energy, -ln p)"
    if any(fit._circles):
        heading = "From well to well (the exit time is that until the next well on either side)"
    return [("Fixed points within the data", rows), *([(heading, passages)] if passages else [])]


def kind_of(point: FixedPoint) -> str:
    return "stable" if point.stable else "saddle" if (point.eigenvalues.real < 0).any() else "unstable"


def _point(point: FixedPoint, names: Sequence[str], per: str) -> tuple[str, list[list[str]]]:
    places = zip(names, point.position, point.stderr, strict=True)
    position = ", ".join(f"{name} = {rounded(value, error).text()}" for name, value, error in places)
    rates = ", ".join(
        f"{rate.real:.3g}" + (f"{rate.imag:+.3g}i" if rate.imag else "") for rate in point.eigenvalues
    )
    if len(names) == 1:
        return kind_of(point), [[position, f"slope {rates}{per}"]]
    return kind_of(point), [[position], [f"eigenvalues {rates}{per}"]]


def _passage(way: Transition, points: list[FixedPoint], fit: FitResult) -> tuple[str, list[list[str]]]:
    unit = time_unit(fit)
    start, end = (
        rounded(points[at].position[0], points[at].stderr[0])._replace(error=None).text()
        for at in (way.start, way.end)
    )
    end += {0: "", 1: ", a turn on", -1: ", a turn back"}[way.turns]
    time = "not determined by the data"
    if way.exit_time:
        value, error = way.exit_time
        time = f"{rounded(value, error).text()} {unit}".rstrip()
        if error > _MOST_RELATIVE_ERROR * value:
            time = f"{value:.2g} {unit}".rstrip() + f", within a factor of {exp(error / value):.2g}"
    barrier = (
        f"barrier {rounded(*way.in_kt).text()} kT" if way.in_kt else "no barrier that the fit determines"
    )
    return f"{start} to {end}", [[barrier], [f"mean exit time {time}"], *_counted(way, fit)]


def _counted(way: Transition, fit: FitResult) -> list[list[str]]:
    if way.passages is None:
        return []
    number, time, samples = way.passages
    where = "the data" if samples >= fit.samples else f"{samples:,} of the samples"
    duration = f"{time / max(number, 1):.3g} {time_unit(fit)}".rstrip()
    found = (
        f"{number:,} passage{'s' * (number > 1)} of {duration} each"
        if number
        else f"no passage in {duration}"
    )
    rows = [[f"counted in {where}: {found}"]]
    if way.exit_time:
        # The root of a Poisson count has the standard deviation 1/2.
        expected, relative = time / way.exit_time.value, way.exit_time.stderr / way.exit_time.value
        relative = hypot(relative, _COUNTING)
        if abs(2 * (sqrt(number) - sqrt(expected))) > _DISAGREE * sqrt(
            1 + min(expected, number) * relative**2
        ):
            rows.append(["the two disagree: the model does not describe these passages"])
    return rows
