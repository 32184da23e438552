"""Which estimator the keywords of `kmjax.fit` ask for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from kmjax._data.dataset import Dataset
from kmjax._errors import InputError, UnsuitedError, one_of
from kmjax._estimator import Estimate, EstimateBatch, Estimator
from kmjax._estimator.estimator import Result
from kmjax._model.assumptions import Assumptions
from kmjax._moments.equations.registry import METHODS
from kmjax._moments.estimator import MomentEstimator
from kmjax._moments.options import FitOptions, fit_options
from kmjax._moments.parameters import ParameterEstimator
from kmjax._runtime.lockstep import in_turn
from kmjax._runtime.spelling import keyword

LIKELIHOOD = "likelihood"
_LONG = 100_000  # with more samples, the moments lose little against the likelihood, and are far faster


def method_names() -> tuple[str, ...]:
    return *METHODS, LIKELIHOOD


def estimator_for(every: int, method: Any = None, **keywords: Any) -> Estimator:
    """The estimator for a series of which one sample in `every` is kept."""
    if method is not None:
        one_of(method, "method", method_names())
    named = {"method": method} if method in METHODS else {}
    options = fit_options(**named, **keywords).for_kept_samples(every)
    if method != LIKELIHOOD:
        return MomentsFirst(options, bool(named or options.of_moments_alone))
    return likelihood_estimator(assumptions_in(options))


def assumptions_in(options: FitOptions) -> Assumptions:
    """The options as the likelihood takes them."""
    if own := options.of_moments_alone:
        raise InputError(
            f"Only the moments take {keyword(own[0])}. Leave it out, or the {keyword('method')}."
        )
    return Assumptions(**{each.name: getattr(options, each.name) for each in fields(Assumptions)})


def pointing_to_likelihood(error: UnsuitedError, options: FitOptions) -> InputError:
    """The refusal of moments that were asked for, with the way to the other estimator."""
    others = " and ".join(map(keyword, options.of_moments_alone))
    remedy = f"use {keyword('method', LIKELIHOOD)}" + (others and f", without {others}")
    return InputError(f"{error} The likelihood may fit this: {remedy}.")


def likelihood_estimator(assumptions: Assumptions) -> Estimator:
    from kmjax._likelihood.estimator import LikelihoodEstimator  # most fits do without it

    return LikelihoodEstimator(assumptions)


@dataclass(frozen=True)
class MomentsFirst(Estimator):
    """The moments, and the likelihood for what they cannot fit, unless a keyword `insists` on them."""

    assumptions: FitOptions
    insists: bool

    @cached_property
    def moments(self) -> Estimator:
        return (ParameterEstimator if self.assumptions.model else MomentEstimator)(self.assumptions)

    def yields(self, samples: int) -> bool:
        """Whether the likelihood goes first. It does for the user's own equations on a short series."""
        return self.assumptions.model is not None and not self.insists and samples <= _LONG

    @cached_property
    def _last_resort(self) -> Estimator:
        return self.moments if self.insists else likelihood_estimator(assumptions_in(self.assumptions))

    @property
    def shortest(self) -> int:
        return self._last_resort.shortest

    @property
    def longest_in_batch(self) -> int:
        return self.moments.longest_in_batch

    def estimate(self, data: Dataset, progress: bool | None = False) -> Estimate:
        if self.yields(sum(map(len, data.variables.trajectories))):
            return self._last_resort.estimate(data, progress)
        try:
            with in_turn():
                return self.moments.estimate(data, progress)
        except UnsuitedError as error:
            if self.insists:
                raise pointing_to_likelihood(error, self.assumptions) from None
            cause = str(error).partition(". ")[0].rstrip(".")
        found = self._last_resort.estimate(data, progress)
        note = f'The fit is by likelihood, since the moments refused: "{cause}."'
        return replace(found, settings=found.settings | {"notes": [*found.settings.get("notes", ()), note]})

    def estimate_together(self, datasets: Iterable[tuple[int, Dataset]]) -> Iterator[EstimateBatch]:
        return self.moments.estimate_together(datasets)

    def for_each(
        self, work: Callable[[int], Result], members: Sequence[int], length: int
    ) -> Iterator[Result]:
        """The work's result for each member. The likelihood's share its batches; the moments' take turns."""
        return self._last_resort.for_each(work, members, length)
