"""Members that are simulated whole, and then fitted as `fit` would fit them.

That is the way for bases other than polynomials, and for angles, inputs and inertia. Their sums are taken
from series that the host derives from the samples, so they cannot be taken as the simulation goes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from kmjax._blas import one_blas_thread
from kmjax._ensemble.columns import projected_columns
from kmjax._ensemble.job import failed_member, member_row
from kmjax._ensemble.records import Batch, Columns, Rows
from kmjax._ensemble.sums import Place, Series
from kmjax._errors import InputError
from kmjax._fit.recording_fit import fit_recording
from kmjax._fit.results import Fit
from kmjax._model.angles import wrapped
from kmjax._model.bases import Basis
from kmjax._model.recording import Recording
from kmjax._plan.form import TIME, ColumnRoles
from kmjax._plan.options import FitOptions
from kmjax._series.cleaning import Cleaning
from kmjax._simulate.request import Request
from kmjax._simulate.series import realize
from kmjax._simulate.source import FAILURES
from kmjax._spelling import keyword
from kmjax._stage import standard_numerics

BATCH_SIZE = 2  # the members share no work, so a batch is only what is saved at a time
_COPIES = 32  # of its series that a member's fit may hold, with velocities and waves
_TRIES = 8  # realisations, of which one must give the pilot fit


def form_of(request: Request, period: Any, inertia: Any) -> ColumnRoles:
    """That of the process. A `period` can also declare an angle that the process does not."""
    process, seen = request.process, request.noise.dimension
    if inertia is not None and inertia != process.inertia:
        raise InputError(
            f"{keyword('inertia', inertia)} contradicts the process, which decides it. Leave it out, and "
            "give a second-order process as kmjax.Process(..., inertia=True)."
        )
    if period is None and process.periods:
        of_inputs = zip(process.inputs, process.periods[process.dimension :], strict=True)
        period = (*process.periods[:seen], *(each for name, each in of_inputs if name != TIME))
    return ColumnRoles.checked(period, process.inputs, process.inertia)


def needs_whole_series(request: Request, form: ColumnRoles, estimators: Mapping[str, FitOptions]) -> bool:
    of_process = [options for options in estimators.values() if options.method.fits_process]
    has_bases = not all(options.is_polynomial for options in of_process)
    is_needed = bool(form.given or has_bases or (of_process and not request.process._is_polynomial))
    if is_needed and len(of_process) < len(estimators):
        raise InputError(
            "The noise cannot be fitted alone in a study with other bases than polynomials, or with angles, "
            "inputs or inertia. Leave that estimator out: the others report the noise too."
        )
    return is_needed


def own_basis(basis: Basis) -> Basis:
    """A fit's basis without the velocities that were added to it for the equations x' = v."""
    return reduce(add, (part for part in basis.parts if repr(part) != "velocities"))


@dataclass(frozen=True, eq=False)
class WholeSeriesJob:
    """It serves a machine as a `Job` does. All members have the knots that the pilot's data gave."""

    series: Series
    request: Request
    form: ColumnRoles
    estimators: Mapping[str, FitOptions]
    columns: Mapping[str, Columns]

    @classmethod
    def planned(
        cls, series: Series, request: Request, form: ColumnRoles, estimators: Mapping[str, FitOptions]
    ) -> "WholeSeriesJob":
        """The pilot is the first realisation that can be fitted, so it depends on the seed alone."""
        job, errors = cls(series, request, form, estimators, {}), []
        for index in range(_TRIES):
            try:
                recording = job._recording(index)
                fits = {name: job._fit(recording, name) for name in estimators}
            except InputError as error:
                errors.append(error)
                continue
            placed = {name: _with_bases_of(fit, estimators[name]) for name, fit in fits.items()}
            columns = {name: projected_columns(request, fit) for name, fit in fits.items()}
            return replace(job, estimators=placed, columns=columns)
        raise InputError(f"The first {_TRIES} realisations all failed. {errors[0]}")

    def member_bytes(self, platform: str) -> int:
        """Members are fitted in turn, so a whole batch needs no more than this."""
        return 8 * _COPIES * self.series.length * self.request.process.dimension // BATCH_SIZE

    def device_bytes(self, place: Place) -> int:
        return 0  # the series stay on the host, and go to the device in chunks

    def run(self, indices: Sequence[int], place: Place, tick: Callable[[float], None]) -> Batch:
        members = []
        for index in indices:
            members.append(self._member(index))
            tick(1)
        rows = {
            name: Rows(*map(np.array, zip(*(member[name] for member in members), strict=True)))
            for name in self.estimators
        }
        return Batch(np.array(indices, dtype=np.int64), rows)

    def _member(self, index: int) -> dict[str, tuple[Any, ...]]:
        try:
            recording = self._recording(index)
        except InputError as error:
            for reason, message in FAILURES.items():
                if message == str(error):
                    return {name: failed_member(own, reason) for name, own in self.columns.items()}
            raise
        return {name: self._row(recording, name) for name in self.estimators}

    def _row(self, recording: Recording, name: str) -> tuple[Any, ...]:
        columns = self.columns[name]
        try:
            fit = self._fit(recording, name)
        except (InputError, np.linalg.LinAlgError):
            return failed_member(columns, "refused")
        if fit.names != columns.names[: len(fit.names)]:
            return failed_member(columns, "refused")
        if any(caveat.code == "no-convergence" for caveat in fit.warnings):
            return failed_member(columns, "no-convergence")
        p_value = fit.test.p_value if fit.test else np.nan
        return member_row(self.request.noise, fit._model, fit.values, fit.covariance, p_value)

    def _recording(self, index: int) -> Recording:
        (source, seed, length), request = self.series, self.request
        (samples,) = wrapped(
            realize(source, length, seed, range(index, index + 1), False), request.process.periods
        )
        names = request.process.variables[: samples.shape[1]]
        if request.inputs:
            recorded = [column for column, name in enumerate(request.process.inputs) if name != TIME]
            samples = np.hstack([samples, request.inputs.values[:, recorded]])
            names += tuple(request.process.inputs[column] for column in recorded)
        return Recording((samples,), names, request.dt)

    def _fit(self, recording: Recording, name: str) -> Fit:
        with standard_numerics(), one_blas_thread():
            return fit_recording(recording, None, self.estimators[name], self.form, Cleaning(), False)


def _with_bases_of(fit: Fit, options: FitOptions) -> FitOptions:
    drift, diffusion = (
        given and own_basis(placed)
        for given, placed in zip((options.drift, options.diffusion), fit._bases, strict=True)
    )
    return replace(options, drift=drift, diffusion=diffusion)
