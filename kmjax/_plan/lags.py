"""The choice of lags. They must outlast the noise, and should stay within the process's own time."""

from typing import NamedTuple

import numpy as np

from kmjax._equations.base import DataTraits
from kmjax._equations.lag_grid import USUAL_COUNT, spread_lags
from kmjax._errors import InputError
from kmjax._model.model import Model
from kmjax._model.noise import NoiseModel
from kmjax._model.smoothing import lead_for
from kmjax._plan.options import FitOptions
from kmjax._plan.regression import suits_regression
from kmjax._plan.smoothing import choose_smoothing, noise_share
from kmjax._plan.strata import MOST_LOST, lost_share
from kmjax._series.gaps import are_joins, runs, spans, usable_share
from kmjax._series.pilot import LADDER, SHORT_SERIES, Pilot
from kmjax._spelling import keyword

USUAL_REACH = 128  # longer lags gain little, unless the noise still hides the process there
_LEAN_COUNT = 8  # of lags, where the pass is made lean
_FEW_FOR_WAVES = 48  # the largest lag up to which the pass of waves, which is costly, makes do with those
_LONG = 2**19  # samples from which the pass is worth making lean
_DECAY = 0.4  # rate × half the largest lag
_SAMPLES_PER_LAG = 600  # the series then holds 200 blocks of three times the largest lag
_SAMPLES_PER_NEEDED_LAG = 200  # lags that must outlast a slow noise make do with a third as many blocks
_FEWEST_SAMPLES_PER_LAG = 100  # a short series still gets the usual count of lags, down to 32 blocks
_SCARCE = 200  # samples for each parameter, below which the usual equations far outnumber the blocks
_ROOMY, _POSSIBLE = 0.6, 0.12  # shares of the samples that must have partners: as a rule, and at the least.
# With strata the others are not lost, and less will do.
_FEWEST_PAIRS = 64  # at a lag that only some strata reach
_FEWEST_REACHES = 48  # of lags and smoothing together, that a series holds; error bars need 32 blocks
_SHORT = 6  # lags that are worth having even if few samples have partners there
_FAINT = 0.08  # a correlation that the pilot can no longer tell from its sampling error
_HIDDEN = 2  # over a factor of 8 in the lag, the variogram grows by 8 for a diffusion and by 1 for noise
_KEPT = 0.8  # share of the pairs that stopping at gaps must keep
_RARE = 0.05  # a lag with this share of the pairs of the best one is dropped
_MEMORIES = 3  # the lags span so many times a noise's finite memory, or an instrument's width


class LagLimits(NamedTuple):
    """The largest lag that the amount of data allows."""

    usual: int
    needed: int  # where the lags must outlast a slow or strong noise


class LagChoice(NamedTuple):
    lags: tuple[int, ...]
    bridge: bool  # whether pairs may reach across gaps
    smoothing: float
    stratified: bool  # see `SumsSpec`
    traits: DataTraits
    limits: LagLimits


def _limit(lengths: np.ndarray, samples: float, stratified: bool, samples_per_lag: int) -> int:
    """Long lags need many samples, and trajectories that are long enough."""
    most = max(samples / samples_per_lag, min(USUAL_COUNT, samples / _FEWEST_SAMPLES_PER_LAG))
    roomy, possible = (_ROOMY / 2, max(_RARE, _FEWEST_PAIRS / samples)) if stratified else (_ROOMY, _POSSIBLE)
    long = [lag for lag in LADDER if usable_share(lengths, lag) >= roomy and lag <= most]
    short = [
        lag for lag in range(1, _SHORT + 1) if usable_share(lengths[lengths > stratified], lag) >= possible
    ]
    return max([1, *long, *short])


def _process_time(pilot: Pilot, limit: int) -> int:
    """The longest lag over whose second half the correlation has not yet decayed much."""
    chosen = min(USUAL_COUNT, limit)
    for lag in (lag for lag in LADDER if chosen < lag <= limit):
        if not pilot.has_pairs(lag, lag // 2):
            break
        half = pilot.correlation(lag // 2)
        if np.linalg.svd(half, compute_uv=False)[-1] < _FAINT:
            break
        ratios = np.linalg.eigvals(np.linalg.solve(half, pilot.correlation(lag))).astype(complex)
        if not ratios.all() or abs(np.log(ratios)).max() > _DECAY:
            break
        if lag > USUAL_REACH:
            growth = np.linalg.lstsq(pilot.variogram(chosen // 8), pilot.variogram(chosen))[0]
            if np.linalg.eigvals(growth).real.min() > _HIDDEN:
                break
        chosen = lag
    return chosen


def lags_of_noise(noise: NoiseModel, size: int | None = None) -> int:
    """Each matrix of a noise takes a lag. `size` counts the parameters of a model nested within it."""
    return sum(part.start < (noise.size if size is None else size) for part in noise.parts)


def fewest_lags(model: Model, options: FitOptions) -> int:
    """Those of the method's own terms, and those of the noise unless it is held.

    Where the data choose the noise model and also limit the lags, the choice may stop at white noise.
    """
    is_held = options.uniform and not options.method.finds_noise
    for_noise = lags_of_noise(model.noise, 0 if is_held else options.noise_size(model))
    is_open = options.noise is None and len(model.noise.nested) > 1 and options.method.exact
    if is_open and options.max_lag is None and options.max_equations is None:
        for_noise = min(for_noise, 1)
    return options.method.lags_needed(options.order) + for_noise


def _with_memory(lags: tuple[int, ...], memory: int) -> tuple[int, ...]:
    """With every lag up to the first past a noise's finite memory."""
    if set(range(1, min(memory + 1, lags[-1]) + 1)) <= set(lags):
        return lags
    return spread_lags(lags[-1], max(len(lags), memory + _LEAN_COUNT), memory + 1)


def _on_ladder(least: float) -> int:
    return next((lag for lag in LADDER if lag >= least), LADDER[-1])


def choose_lags(
    pilot: Pilot,
    model: Model,
    options: FitOptions,
    extents: np.ndarray,
    at_least: int,
    may_stratify: bool,
    enough: int | None = None,
) -> LagChoice:
    """`extents` are the trajectories' lengths. For waves, `enough` is a lag beyond which they gain little."""
    method, samples = options.method, pilot.coverage * extents.sum()
    may_stratify = may_stratify and method.exact
    scarce = samples < _SCARCE * model.size and not options.may_grow
    regression = (
        method.exact and not (options.uniform or options.weights or options.may_grow) and enough is None
    )
    if options.stencil is None:
        regression = regression and not model.instrument.blurs and suits_regression(pilot, samples, scarce)
    else:
        regression = regression and samples <= SHORT_SERIES and not pilot.has_heavy_tails
    memory = max(model.noise.free_lags, model.instrument.width)
    if _MEMORIES * memory > USUAL_COUNT:
        at_least = max(at_least, _on_ladder(_MEMORIES * memory))

    def within(lengths: np.ndarray) -> tuple[int, int, LagLimits]:
        """For trajectories of these lengths: the process's time, the largest lag, and its limits."""
        usual, limit = (
            _limit(lengths, samples, may_stratify, each)
            for each in (_SAMPLES_PER_LAG, _SAMPLES_PER_NEEDED_LAG)
        )
        limit_of_time = min(usual, USUAL_COUNT) if regression else usual
        time = _process_time(pilot, limit_of_time) if method.exact or not options.max_lag else 0
        useful = time if enough is None else min(time, max(USUAL_COUNT, _on_ladder(enough)))
        largest = options.max_lag or method.largest_lag(useful, limit if at_least else usual, at_least)
        return time, largest, LagLimits(usual, limit)

    (time, largest, limits), lengths = within(extents), runs(pilot)
    bridge = usable_share(lengths, largest) < _KEPT * usable_share(spans(pilot), largest)
    if bridge and are_joins(pilot, largest):
        bridge, (time, largest, limits) = False, within(lengths)

    # Smoothed weights see the past that longer lags would. Without those, the pass takes a quarter less time.
    lean = method.exact and samples >= _LONG and model.dimension > 1 and not at_least
    if enough is not None and largest <= _FEW_FOR_WAVES:
        lags = spread_lags(largest, _LEAN_COUNT)
    elif lean and USUAL_REACH // 2 <= time <= USUAL_REACH and options.max_lag in (None, time // 2):
        largest = time // 2
        lags = spread_lags(largest, _LEAN_COUNT)
    else:
        lags = method.lags_up_to(largest, options.max_lag is not None, options.uniform)
    lags = _with_memory(lags, model.noise.free_lags)
    has_noise = options.known_noise is not None or options.noise_size(model) > 0
    share = noise_share(pilot, time) if method.exact and has_noise else 0.0
    if (smoothing := options.smoothing) is None:
        smoothing = 0.0
        if share and not regression and not model.is_free:
            room = int(samples / _FEWEST_REACHES) - largest
            smoothing = choose_smoothing(pilot, share, time, largest, bridge, room, may_stratify)
    stratified = may_stratify and lost_share(pilot, largest, bridge) > MOST_LOST
    if largest + lead_for(smoothing) >= extents.max():
        also = f" after a smoothing over {lead_for(smoothing) + 1}" if smoothing else ""
        raise InputError(
            f"The series is too short for lags up to {largest}{also}: its longest trajectory has "
            f"{extents.max()} samples. Lower {keyword('max_lag')}{also and ' or ' + keyword('smoothing')}, "
            "or pass longer trajectories."
        )
    if bridge:  # gaps that follow a pattern may leave some lags without pairs
        shares = pilot.pair_shares(lags)
        lags = tuple(lag for lag, part in zip(lags, shares, strict=True) if part > _RARE * shares.max())
    if len(lags) < (fewest := fewest_lags(model, options)):
        remedy = (
            f"Raise {keyword('max_lag')}"
            if options.max_lag
            else "The trajectories are too short, or have too many gaps. Pass longer ones"
        )
        raise InputError(
            f"This fit needs {fewest} lags to tell its terms apart, and has {len(lags)}. "
            f"{remedy}, or fit a simpler noise, such as {keyword('noise', 'none')} or a known one."
        )
    traits = DataTraits(pilot.has_heavy_tails, share, regression, scarce)
    return LagChoice(lags, bridge, smoothing, stratified, traits, limits)
