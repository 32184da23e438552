"""`kmjax.ensemble` and `kmjax.bootstrap`."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kmjax._data.roles import ColumnRoles
from kmjax._errors import FitWarning, InputError, UnsuitedError
from kmjax._fit.estimators import LIKELIHOOD, pointing_to_likelihood
from kmjax._fit.results import Fit
from kmjax._many.ensemble.cluster import connected, run_on_cluster
from kmjax._many.ensemble.columns import columns_of
from kmjax._many.ensemble.estimators import by_moments, check_estimators, estimator_of, roles_of
from kmjax._many.ensemble.job import Job
from kmjax._many.ensemble.machine import run_here
from kmjax._many.ensemble.pilot import make_plans
from kmjax._many.ensemble.records import Batch, Columns, joined
from kmjax._many.ensemble.settings import settings_of
from kmjax._many.ensemble.store import Folder
from kmjax._many.ensemble.study import Study
from kmjax._many.ensemble.sums import Series
from kmjax._many.ensemble.whole import BATCH_SIZE, WholeMembers
from kmjax._model.assumptions import Assumptions, checked_assumptions
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._model.smoothing import lead_for
from kmjax._moments.options import FIT_KEYWORDS
from kmjax._moments.parameters import ParameterEstimator
from kmjax._runtime.progress import Progress
from kmjax._runtime.spelling import keyword, spelled
from kmjax._simulate.request import Request, make_request, sample_count, whole
from kmjax._simulate.source import prepare
from kmjax._version import __version__

_MOST_REALIZATIONS = 10**8


def ensemble(
    process: Process | Fit,
    n: int | None = None,
    dt: float | None = None,
    noise: Noise | None = None,
    realizations: int = 100,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    estimators: Mapping[str, Mapping[str, Any]] | None = None,
    noise_only: bool = False,
    batch_size: int | None = None,
    client: Any = None,
    exposure: float | None = None,
    lowpass: float | None = None,
    inputs: Any = None,
    times: Any = None,
    errors: Any = None,
    initial: ArrayLike | None = None,
    burn_in: int | None = None,
    substeps: int | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Simulate many noisy series, fit each, and compare the estimates with the truth.

    Member i is the series of `kmjax.simulate(process, n, dt, noise, seed, realization=i)`; `exposure`,
    `lowpass`, `inputs`, `times`, `errors`, `initial`, `burn_in`, `substeps` and `bounds` also mean what they
    do there. The first member makes the choices of a fit, such as lags and knots, for all. The moments hold
    no other whole. `times`, `errors` and a proportional noise need the likelihood, which is then the default.

    Args:
        realizations: The number of members.
        out: A folder that keeps results as they finish. The same call resumes it, and more
            `realizations` extend it.
        estimators: Names, each with keywords of `kmjax.fit`, to compare on the same series.
            {"method": "noise"} is `kmjax.fit_noise`, and takes its keywords. {"method": "paper"} is the
            paper's procedure, whose settings any other keywords override.
        noise_only: Run `kmjax.fit_noise` in the place of `kmjax.fit`.
        batch_size: Members at a time. The default follows the device's memory.
        client: A Dask client, or a scheduler's address. The default is all local devices.
        progress: Whether long work shows a bar. The default is yes in terminals and notebooks.
        **options: Keywords of `kmjax.fit` for all estimators. The degrees default to the true ones, and so
            do the instrument, angles, inertia and a noise model beyond those that "auto" chooses among. A
            function is fitted by a spline, or for an angle by a Fourier series.

    Raises:
        InputError: If an argument is bad, or `out` holds something else or is being written to.

    Warns:
        FitWarning: If members failed. The study lists them, with the reasons. Also if members are added to
            a folder that another release began.
    """
    length, seed = sample_count(n, times), whole(seed, "seed", 0, 2**128)
    request = make_request(
        process,
        dt,
        noise,
        exposure=exposure,
        lowpass=lowpass,
        initial=initial,
        bounds=bounds,
        burn_in=burn_in,
        substeps=substeps,
        inputs=inputs,
        times=times,
        errors=errors,
        n=length,
        observed=_observed(process, options.get("observed")),
    )
    roles = roles_of(request, options.pop("period", None), options.pop("inertia", None))
    count = whole(realizations, "realizations", 1, _MOST_REALIZATIONS)
    size = None if batch_size is None else whole(batch_size, "batch_size", 1)
    chosen = check_estimators(request, length, roles, estimators, noise_only, options)
    series, folder = Series(prepare(request), seed, length), None if out is None else Folder(out)
    settings = settings_of(request, series, roles, chosen)
    job = cache(partial(_job, series, request, roles, chosen))
    with connected(client) as cluster:
        # Making the job may refuse, and must do so before a new folder is bound to these settings.
        columns = folder.manifest()[1] if folder and folder.check(settings) else job().columns
        with folder.writing(settings, columns) if folder else nullcontext():
            batches = folder.batches(columns) if folder else []
            missing = sorted(set(range(count)).difference(*(batch.indices.tolist() for batch in batches)))

            def keep(batch: Batch) -> None:
                if folder:
                    folder.add(batch)
                batches.append(batch)

            if folder:
                settings, columns = folder.manifest()
            if missing and (begun := settings.get("kmjax")) != __version__:
                message = (
                    f"This study was begun with kmjax {begun!r}, and {__version__} may choose other lags and "
                    "weights for the new members. Use a new folder if all must be fitted alike."
                )
                warnings.warn(message, FitWarning, stacklevel=2)
            if missing:
                if any(own.names != job().columns[name].names for name, own in columns.items()):
                    raise InputError(
                        "The study's folder has other terms than these members would. Use a new one."
                    )
                size = size or (BATCH_SIZE if job().whole else None)
                run = run_here if cluster is None else partial(run_on_cluster, cluster)
                with Progress(count, "Ensemble", " realisations", progress, count - len(missing)) as bar:
                    run(job(), missing, size, keep, _in_whole_members(bar))
    study = Study(settings, columns, joined(batches, count))
    if study.failed:
        message = f"{study.failed:,} of {count:,} realisations failed. The summary says which, and why."
        warnings.warn(message, FitWarning, stacklevel=2)
    return study


def _observed(process: Any, names: Any) -> tuple[int, ...] | None:
    """The variables that the members record, if the keyword says so."""
    if names is None or not isinstance(process := getattr(process, "process", process), Process):
        return None
    return tuple(map(process.variables.index, checked_assumptions(model=process, observed=names).observed))


def _job(series: Series, request: Request, roles: ColumnRoles, estimators: Mapping[str, Assumptions]) -> Job:
    moments, members, columns = by_moments(estimators), None, dict[str, Columns]()
    named = {name: ParameterEstimator(own) for name, own in moments.items() if own.model}
    try:
        variables, inputs = request.process.variables, request.process.inputs
        polynomial = {name: own.polynomial_options(variables, inputs) for name, own in named.items()}
        plans = make_plans(series, request, roles, moments | polynomial) if moments else {}
    except UnsuitedError as error:
        options = next(iter(moments.values()))
        raise pointing_to_likelihood(error, options) if options.method.fits_process else error from None
    if others := {name: own for name, own in estimators.items() if name not in moments}:
        members, columns = WholeMembers(series, request, roles, others).planned()
    for name, (plan, *_) in plans.items():
        model = named[name].model_for(plan.model) if name in named else plan.model
        columns[name] = columns_of(request, model, plan.observation.variables, plan.sample, plan.given)
    return Job(
        series, request.noise, {n: columns[n] for n in estimators if n in columns}, plans, members, named
    )


def _in_whole_members(bar: Progress) -> Callable[[float], None]:
    """A function that adds up fractions of members' work, and advances the bar by whole members.

    A batch's members finish together, so counting their parts keeps the bar and its estimate steady.
    """
    rest = 1e-6

    def advance(members: float) -> None:
        nonlocal rest
        finished, rest = divmod(rest + members, 1)
        bar.advance(int(finished))

    return advance


def bootstrap(
    fit: Fit, realizations: int = 100, seed: int = 0, *, n: int | None = None, **options: Any
) -> Study:
    """A parametric bootstrap: an ensemble whose truth is the fit, at the length of the fit's data.

    `n` sets another length, and `options` are those of `kmjax.ensemble`. Members are fitted as `fit` was,
    unless the options say how to fit them. A `solver` among them changes nothing else. For a fit by
    likelihood, the members have the times and the known errors of its data.
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"fit is a {type(fit).__name__}. Pass the result of kmjax.fit, or use kmjax.ensemble."
        )
    if (
        options.get("estimators") is None
        and not options.get("noise_only")
        and not options.keys() & (FIT_KEYWORDS - {"solver"})
    ):
        options["estimators"] = {"default": estimator_of(fit) | {"solver": _solver_of(fit, options)}}
    if fit.log_likelihood is not None and not options.get("noise_only"):
        options.setdefault("method", LIKELIHOOD)
    n, options["times"], options["errors"] = _sampling_of(fit, n, options.get("times"), options.get("errors"))
    if n is None and (inputs := options.get("inputs")) is not None:
        n = max(map(np.size, inputs.values()), default=0) if isinstance(inputs, Mapping) else len(inputs)
    if n is None:
        # `samples` counts those that start a pair.
        n = fit.samples + fit.settings.get("max_lag", 0) + lead_for(fit.settings.get("smoothing", 0))
    return ensemble(fit, n, realizations=realizations, seed=seed, **options)


def _sampling_of(fit: Fit, n: Any, times: Any, errors: Any) -> tuple[int | None, Any, Any]:
    """The length, times and errors of a bootstrap's members. The length stays open if nothing gives it."""
    if n is None and times is None:
        times = fit.evidence.times
    if n is None and times is None and fit.settings.get("uneven"):
        remedy = "" if fit.log_likelihood is not None else f", with {keyword('method', LIKELIHOOD)}"
        raise InputError(
            "The fit's samples were uneven, and it does not hold their times. Give those as "
            f"{keyword('times')}{remedy}. For evenly sampled members, whose spread may not be that of the "
            f"fit, give their length as {spelled('n', '--samples')}."
        )
    n, own = n if times is None else sample_count(n, times), fit.evidence.errors
    if errors is None and own is not None and n in (None, len(own)):
        n, errors = len(own), own
    if errors is None and fit.settings.get("errors"):
        raise InputError(
            "The fit was made with known errors, and holds none for members of this length. Give them as "
            f"{keyword('errors')}."
        )
    return n, times, errors


def _solver_of(fit: Fit, options: Mapping[str, Any]) -> Any:
    if "solver" in options or "solver" not in fit.settings:
        return options.get("solver")
    if (solver := getattr(fit.settings["solver"], "solver", None)) is None:
        warnings.warn(
            "The fit used an optimiser of Optax, which a saved fit does not hold, so the members use "
            f"Levenberg–Marquardt. To keep the optimiser, give it again as {keyword('solver')}.",
            FitWarning,
            stacklevel=3,
        )
    return solver
