"""What the user assumes about the process, its noise and the instrument. Every estimator takes these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from kmjax._errors import InputError, entries_of, listed, one_of, shown, true_or_false, whole_number
from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.instrument import Instrument
from kmjax._model.named_model import bases_of
from kmjax._model.noise import Exponential, Noise, NoiseModel
from kmjax._model.noise.finite import FiniteMemory
from kmjax._model.noise.registry import LONGEST_MEMORY, model_of, named_model, noise_names
from kmjax._model.process import Process
from kmjax._runtime.spelling import keyword

USUAL_DRIFT, USUAL_DIFFUSION = PolynomialBasis(3), PolynomialBasis(2)


@dataclass(frozen=True)
class Assumptions:
    """The user's checked keywords of `kmjax.fit`, one to a field. None leaves the choice to the data."""

    drift: Basis = USUAL_DRIFT
    diffusion: Basis = USUAL_DIFFUSION
    noise: str | Noise | None = None  # a name from the registry, or a known noise
    noise_memory: int | None = None
    exposure: float | None = None
    lowpass: float = 0.0
    hold: tuple[tuple[str, float], ...] = ()
    select: bool = False
    model: Process | None = None  # the user's own equations. If they are given, the bases have no terms.
    observed: tuple[str, ...] = ()

    @property
    def bases(self) -> tuple[Basis, Basis]:
        return self.drift, self.diffusion

    @property
    def not_polynomial(self) -> list[str]:
        """The keywords that ask for more than polynomials: "drift", "diffusion", both, or "model"."""
        if self.model:
            return ["model"]
        return [name for name in ("drift", "diffusion") if not getattr(self, name).is_polynomial]

    @property
    def degrees(self) -> tuple[int, int]:
        return self.drift.highest_degree, self.diffusion.highest_degree

    @property
    def instrument(self) -> Instrument:
        return Instrument(self.exposure or 0.0, self.lowpass)

    @property
    def known_noise(self) -> Noise | None:
        return self.noise if isinstance(self.noise, Noise) else None

    @property
    def is_noise_additive(self) -> bool:
        return self.noise_model(self.noise.dimension if isinstance(self.noise, Noise) else 1).is_additive

    def noise_model(self, dimension: int) -> NoiseModel:
        """The richest noise that may be fitted to so many measured variables."""
        if self.noise_memory is not None:
            return FiniteMemory(dimension, self.noise_memory)
        if not isinstance(self.noise, Noise):
            return Exponential(dimension) if self.noise is None else named_model(self.noise, dimension)
        if self.noise.dimension != dimension:
            raise InputError(
                f"The noise has {self.noise.dimension} dimension(s) and the series {dimension}. Give a noise "
                "that matches."
            )
        return model_of(self.noise)

    def noise_size(self, noise: NoiseModel) -> int:
        """How many parameters of that `noise_model` may be fitted."""
        if self.known_noise is not None:
            return 0
        return int(noise.nested[self.noise].sum()) if isinstance(self.noise, str) else noise.size

    def for_kept_samples(self, every: int) -> Self:
        """The same instrument and known noise, described for a series that keeps one sample in `every`."""
        noise = self.noise
        if isinstance(noise, Noise) and every > 1 and not noise.shares.any():
            decaying = tuple((V, np.linalg.matrix_power(M, every)) for V, M in noise._decaying)
            noise = Noise._of_parts(noise._finite[::every], decaying)
        exposure = self.exposure and self.exposure / every
        return replace(self, noise=noise, exposure=exposure, lowpass=self.lowpass / every)


def checked_assumptions(
    *,
    drift_degree: Any = USUAL_DRIFT.degree,
    diffusion_degree: Any = USUAL_DIFFUSION.degree,
    drift: Any = None,
    diffusion: Any = None,
    noise: Any = "auto",
    noise_memory: Any = None,
    exposure: Any = None,
    lowpass: Any = 0,
    hold: Any = None,
    select: Any = False,
    model: Any = None,
    observed: Any = None,
) -> Assumptions:
    """The user's keywords as `Assumptions`. A bad one raises `InputError`."""
    instrument = Instrument.checked(exposure, lowpass)
    if not isinstance(noise, Noise):
        noise = one_of(noise, "noise", ("auto", *noise_names()), ", or a kmjax.Noise")
    noise = None if noise == "auto" else noise
    found = Assumptions(
        drift=_basis(drift_degree, drift, "drift", USUAL_DRIFT),
        diffusion=_basis(diffusion_degree, diffusion, "diffusion", USUAL_DIFFUSION),
        noise=noise,
        noise_memory=_memory(noise_memory, noise),
        exposure=None if exposure is None else instrument.exposure,
        lowpass=instrument.lowpass,
        hold=_held(hold),
        select=true_or_false(select, "select", "; `hold` takes named terms"),
    )
    if model is None and observed is not None:
        raise InputError(f"{keyword('observed')} names variables of a model. Give the model too.")
    return found if model is None else _with_model(found, model, observed)


def _with_model(given: Assumptions, model: Any, observed: Any) -> Assumptions:
    if not (isinstance(model, Process) and model._formulation and model.parameters):
        raise InputError(
            f"model is {shown(model)}. Give a process with parameters, such as "
            "kmjax.Process('-k*x', 'D', parameters={'k': 1.0, 'D': 1.0})."
        )
    if given.bases != (USUAL_DRIFT, USUAL_DIFFUSION) or given.select:
        raise InputError(
            "The model says what drift and diffusion are. Leave out degrees, bases and "
            f"{keyword('select')}, and use {keyword('hold')} to fix a parameter."
        )
    names = () if observed is None else tuple(entries_of(observed))
    if not all(isinstance(e, str) and e in model.variables for e in names) or len(set(names)) < len(names):
        raise InputError(
            f"{keyword('observed')} is {shown(observed)}. Name a different one of {listed(model.variables)} "
            "for each column."
        )
    bounds = dict(zip(model.parameters, model._formulation.bounds, strict=True))
    for name, value in given.hold:
        if name not in bounds:
            raise InputError(f"hold names {shown(name)}, and the model has the parameters {listed(bounds)}.")
        if not bounds[name][0] <= value <= bounds[name][1]:
            raise InputError(
                f"hold gives {value:g} for {shown(name)}. Keep within its bounds, {bounds[name]}."
            )
    drift, diffusion = bases_of(model._formulation)
    return replace(given, drift=drift, diffusion=diffusion, model=model, observed=names)


def _basis(degree: Any, basis: Any, name: str, usual: PolynomialBasis) -> Basis:
    degree = whole_number(degree, f"{name}_degree", 0)
    if basis is None:
        return PolynomialBasis(degree)
    if not isinstance(basis, Basis):
        raise InputError(
            f"{name} is {shown(basis)}. Give a basis from kmjax.bases, such as kmjax.bases.Spline(), or a "
            f"number as {name}_degree."
        )
    if degree != usual.degree:
        raise InputError(
            f"{keyword(name)} and {keyword(f'{name}_degree')} exclude each other. Leave one out."
        )
    return basis


def _memory(memory: Any, noise: Any) -> int | None:
    if memory is None:
        return None
    if whole_number(memory, "noise_memory", 0) > LONGEST_MEMORY:
        raise InputError(
            f"noise_memory is {memory}, and the limit is {LONGEST_MEMORY}. For a longer memory fit "
            f"{keyword('noise', 'correlated')}, or raise {keyword('every')}."
        )
    if noise is not None:
        raise InputError("noise and noise_memory each choose a model of the noise. Leave one of them out.")
    return int(memory)


def _held(hold: Any) -> tuple[tuple[str, float], ...]:
    if hold is None:
        return ()
    if isinstance(hold, str):
        hold = [hold]
    if isinstance(hold, list | tuple | set | frozenset) and all(isinstance(label, str) for label in hold):
        hold = dict.fromkeys(hold, 0.0)
    if not isinstance(hold, Mapping):
        raise InputError(
            f"hold is {shown(hold)}. Give labels with their values, such as {{'D1[x]: x^2': 0}}."
        )
    for label, value in hold.items():
        if (
            not isinstance(label, str)
            or isinstance(value, bool)
            or not isinstance(value, Real)
            or not math.isfinite(value)
        ):
            raise InputError(
                f"hold gives {shown(value)} for {shown(label)}. Give a label and a finite number."
            )
    return tuple(sorted((label, float(value)) for label, value in hold.items()))
