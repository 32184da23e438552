"""The steps of a fit to data: read, sort the columns, clean, derive the series, estimate, and check."""

from dataclasses import replace
from typing import Any

from kmjax._checks import FitContext
from kmjax._estimate.selection import with_selected_terms
from kmjax._estimate.survey import survey
from kmjax._files import as_recording
from kmjax._fit.finish import process_result
from kmjax._fit.inputs import for_kept_samples, required_dt
from kmjax._fit.results import Fit
from kmjax._plan.derived import derive
from kmjax._plan.form import ColumnRoles
from kmjax._plan.options import FitOptions
from kmjax._series.cleaning import Cleaning, clean


def fit_recording(
    data: Any, dt: Any, options: FitOptions, form: ColumnRoles, cleaning: Cleaning, progress: bool | None
) -> Fit:
    variables, inputs = form.split(as_recording(data, dt, ramps=bool(form.inputs)))
    required_dt(variables)
    cleaned = clean(variables, cleaning)
    inputs = replace(inputs, trajectories=tuple(each[:: cleaning.every] for each in inputs.trajectories))
    derived = derive(cleaned.recording, inputs, for_kept_samples(options, cleaning.every), form.inertia)
    is_plain = not derived.whole and options.is_polynomial
    pilot, beyond = derived.pilot, None if is_plain else derived
    fitted = with_selected_terms(
        survey(pilot, derived.options, cleaned.recording.dt, progress, derived=beyond)
    )
    context = FitContext(fitted, pilot.stretches, pilot.stream.trajectories, pilot.stream, cleaned)
    return process_result(context, cleaned.settings)
