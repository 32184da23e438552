"""The flags of `kmjax fit` that apply the fit to its data: the hidden path, a forecast, and their figures."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from kmjax._cli.console import Count, flag_group
from kmjax._cli.outputs import check_suffix, write_csv, write_figure
from kmjax._errors import InputError
from kmjax._runtime.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kmjax._fit.results import Fit
    from kmjax._model.recording import Recording
    from kmjax._result.records import Timeline

_MOST_PRINTED = 20  # the most rows of a forecast that are printed

prediction_options = flag_group(
    click.option("--smooth", metavar="FILE", help="Save the path without its noise, and its band, as CSV."),
    click.option(
        "--forecast",
        type=Count(1),
        metavar="STEPS",
        help="Print a forecast over so many steps of dt. --smooth and --plot-smooth get it too.",
    ),
    click.option("--plot-smooth", metavar="FILE", help="Draw the data with that path and its band."),
    click.option(
        "--plot-residuals", metavar="FILE", help="Draw the residuals' distribution and correlation."
    ),
)


class Predictions(NamedTuple):
    """The values of --smooth, --forecast, --plot-smooth and --plot-residuals."""

    smooth: str | None
    forecast: int | None
    plot_smooth: str | None
    plot_residuals: str | None

    @property
    def by_flag(self) -> dict[str, Any]:
        return {"--" + name.replace("_", "-"): value for name, value in self._asdict().items()}

    @property
    def pictures(self) -> dict[str, str | None]:
        return {"--plot-smooth": self.plot_smooth, "--plot-residuals": self.plot_residuals}

    def check(self, inputs: Sequence[str]) -> None:
        check_suffix("--smooth", self.smooth, (".csv",))
        if self.forecast and set(inputs) - {"time", ""}:
            raise InputError(
                "--forecast would need the future of the inputs. Leave it out, or give them in Python, to "
                "fit.forecast(data, steps, inputs=...)."
            )

    def forecasts(self, fit: "Fit", data: "Recording") -> list["Timeline"]:
        if not self.forecast:
            return []
        from kmjax._fit.timelines import forecast_timelines

        return forecast_timelines(fit, data, self.forecast)

    def writers(
        self, fit: "Fit", data: "Recording", ahead: Callable[[], list["Timeline"]]
    ) -> dict[str, Callable[[], object]]:
        """The function that writes each requested file, by the file's name. `ahead` gives the forecasts."""

        @cache
        def past() -> list["Timeline"]:
            from kmjax._fit.timelines import smoothed_timelines

            return smoothed_timelines(fit, data) if self.smooth else []

        def draw_path(path: str | None = None) -> "Figure":
            from kmjax._fit.timelines import drawn_timeline
            from kmjax._output.plots.timeline import plot_timeline

            return plot_timeline(fit, *drawn_timeline(fit, data, None, None, 0, None, past(), ahead()), path)

        steps: dict[str, Callable[[], object]] = {}
        if table := self.smooth:
            steps[repr(table)] = lambda: _save_path(fit, past(), ahead(), table)
        if self.plot_smooth:
            steps[repr(self.plot_smooth)] = partial(write_figure, draw_path, self.plot_smooth)
        if self.plot_residuals:
            draw = partial(fit.plot_residuals, data)
            steps[repr(self.plot_residuals)] = partial(write_figure, draw, self.plot_residuals)
        return steps


def _save_path(fit: "Fit", past: list["Timeline"], ahead: list["Timeline"], path: str) -> None:
    import numpy as np

    pieces = [
        (number, is_forecast, line)
        for number, own in enumerate(past)
        for is_forecast, line in enumerate([own, *ahead[number : number + 1]])
    ]
    times, lengths = np.concatenate([line.times for *_, line in pieces]), [len(p[2].times) for p in pieces]
    bands = np.concatenate([np.stack(line.band, axis=-1) for *_, line in pieces]).reshape(len(times), -1)
    names = [f"{name}{side}" for name in fit.variables for side in ("", " lower", " upper")]
    for column, name in enumerate(["trajectory" * (len(past) > 1), "forecast" * bool(ahead)]):
        if name:
            names.append(name)
            bands = np.column_stack([bands, np.repeat([each[column] for each in pieces], lengths)])
    with atomic_write(path) as file:
        write_csv(file, names, times, bands)


def forecast_document(lines: list["Timeline"]) -> dict[str, Any]:
    """What a forecast adds to the JSON of a fit."""
    from kmjax._output.saved.saving import json_data

    entries = [{"times": line.times, **line.band._asdict()} for line in lines]
    return {"forecast": json_data(entries)} if lines else {}


def forecast_lines(fit: "Fit", lines: list["Timeline"]) -> list[str]:
    """The lines that a forecast adds to the summary. A long forecast is thinned out."""
    from kmjax._output.report.content import names, time_unit

    if not lines:
        return []
    rows = [
        [
            *[str(number)] * (len(lines) > 1),
            f"{time:.10g}",
            *(f"{value:.6g} [{low:.6g}, {high:.6g}]" for value, low, high in zip(*band, strict=True)),
        ]
        for number, line in enumerate(lines)
        for time, *band in zip(line.times, *line.band, strict=True)
    ]
    every = -(-len(rows) // _MOST_PRINTED)
    head = [*["trajectory"] * (len(lines) > 1), ", ".join(filter(None, ["time", time_unit(fit)]))]
    table = [[*head, *names(fit)[: len(fit.variables)]], *rows[::-every][::-1]]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    thinned = f". One row in {every} is shown; --smooth and --json have all" * (every > 1)
    return [
        "",
        f"Forecast, with its 95 % band{thinned}",
        *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table),
    ]
