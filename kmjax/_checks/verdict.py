"""From the checks to the warnings of a fit: which are given, and in what order."""

from collections.abc import Callable, Collection, Iterator
from itertools import compress

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.catalogue import ALL, FAULTS, LIMITS, MEMORY, REJECTION, Check
from kmjax._checks.context import FitContext, Trial, no_trial
from kmjax._checks.finding import Finding, Suspect
from kmjax._checks.rejection import rejected, shown_among, suspects
from kmjax._estimator import EstimateBatch
from kmjax._result import Caveat

_FEIGNS = 0.5  # a fault can feign another only if it has this share of the other's effect
_LARGE = 0.05  # an effect beside which no test of the model can be trusted

_Search = Callable[[FitContext], list[Suspect]]


def unchecked(context: FitContext) -> list[str]:
    """The codes of the checks that this fit would need, and that cannot run on its data."""
    left = (check.code for check in ALL if check.applies(context) and not check.can_run(context))
    return list(dict.fromkeys(left))


def caveats(
    context: FitContext, among: Collection[Check] = ALL, search: _Search | None = suspects
) -> list[Caveat]:
    """The warnings of a fit: the causes, largest first, then the rejection that they explain, then limits.

    `search` looks for the shortcomings of a model that is rejected.
    """
    checks = _possible(context, among)
    faults, is_rejected = _faults(context, checks), REJECTION in checks and REJECTION.find(context)
    is_faulty = any(each.effect > _LARGE for each in faults.values())
    tested = search(context) if search and is_rejected and not is_faulty else []
    is_explained = bool(shown_among(context, tested)) or (is_rejected and not search)
    if is_explained and search:  # a wrong model makes some samples stand out, and distorts the noise
        faults = {
            check: each
            for check, each in faults.items()
            if each.effect and REJECTION.code not in check.unless
        }
    is_open = not (is_explained or any(each.effect for each in faults.values()))
    if MEMORY in checks and is_open and (finding := MEMORY.find(context)):
        faults[MEMORY] = finding
    found = {
        check.code: each.message for check, each in sorted(faults.items(), key=lambda both: -both[1].effect)
    }
    if is_rejected:
        rejection = {REJECTION.code: rejected(context, list(found), tested)}
        found = rejection | found if is_explained and search else found | rejection
    for check in LIMITS:
        is_due = check in checks and found.keys().isdisjoint((check.code, *check.unless))
        if is_due and (message := check.find(context)):
            found[check.code] = message
    return [Caveat(code, message) for code, message in found.items()]


def _possible(context: FitContext, checks: Collection[Check]) -> list[Check]:
    return [check for check in checks if check.applies(context) and check.can_run(context)]


def _faults(context: FitContext, checks: list[Check]) -> dict[Check, Finding]:
    """The faults that no other is large enough to feign. If two feign each other, the first stays."""
    found: dict[str, tuple[Check, Finding]] = {}

    def is_own(check: Check, finding: Finding) -> bool:
        return not any(
            found[code][1].effect > _FEIGNS * finding.effect for code in check.unless if code in found
        )

    for check in FAULTS:
        is_due = check in checks and check.code not in found
        if is_due and (finding := check.find(context)) and is_own(check, finding):
            found[check.code] = check, finding
    return dict(both for both in found.values() if is_own(*both))


def caveats_of_each(batch: EstimateBatch, trial: Trial = no_trial) -> list[list[Caveat]]:
    """The `caveats` of every member."""
    found: list[list[Caveat]] = [[] for _ in batch.series]
    for member, checks in _signs(batch):
        data = batch.data[member] if batch.data else None
        found[member] = caveats(FitContext(batch.member(member), data, trial), checks)
    return found


def codes_of_each(batch: EstimateBatch) -> list[list[str]]:
    """The warning codes of every member. Without messages, no rejection needs a search for its cause."""
    found: list[list[str]] = [[] for _ in batch.series]
    for member, checks in _signs(batch):
        found[member] = [each.code for each in caveats(FitContext(batch.member(member)), checks, None)]
    return found


def _signs(batch: EstimateBatch) -> Iterator[tuple[int, list[Check]]]:
    """The members for which some checks may fire, with those checks."""
    context = BatchContext(batch.stacked, batch.data[0] if batch.data else None, batch=batch)
    checks = _possible(context, ALL)
    with np.errstate(all="ignore"):
        signs = np.array([np.broadcast_to(check.sign(context), len(batch.series)) for check in checks]).T
    signs[signs[:, [check.masks_signs for check in checks]].any(axis=1)] = True
    for member in np.flatnonzero(signs.any(axis=1)).tolist():
        yield member, list(compress(checks, signs[member]))
