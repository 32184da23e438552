"""The choice of lags. They must outlast the noise, and should stay within the process's own time."""

import numpy as np

from kmjax._errors import UnsuitedError
from kmjax._model.model import Model
from kmjax._model.noise import NoiseModel
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import FEW_LAGS, USUAL_COUNT, USUAL_REACH, spread_lags
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.gaps import usable_share
from kmjax._moments.pilot.pilot import LADDER, Pilot, on_ladder
from kmjax._runtime.spelling import keyword

_LONG = 2**19  # the length in samples from which the pass is worth making cheaper
_DECAY = 0.4  # the most that the fastest relaxation rate times half the largest lag may be
_SAMPLES_PER_LAG = 600  # the series then holds 200 blocks of three times the largest lag
_SAMPLES_PER_NEEDED_LAG = 200  # lags that must outlast a slow noise make do with a third as many blocks
_FEWEST_SAMPLES_PER_LAG = 100  # a short series still gets the usual count of lags, down to 32 blocks
# The shares of the samples that must have partners at a lag: as a rule, and at the least. With strata the
# other samples are not lost, and smaller shares will do.
_ROOMY, _POSSIBLE = 0.6, 0.12
_FEWEST_PAIRS = 64  # the fewest pairs at a lag that only some strata reach
_SHORT = 6  # the lags up to this one are worth having even if few samples have partners there
# The noise hides the process if the variogram grows by no more than this over a factor of 8 in the lag. It
# grows by 8 for a diffusion and by 1 for noise.
_HIDDEN = 2
_RARE = 0.05  # a lag with this share of the pairs of the best one is dropped
_MEMORIES = 3  # the lags span so many times a noise's finite memory, or an instrument's width


def lag_limit(lengths: np.ndarray, samples: float, stratified: bool, needed: bool) -> int:
    """The largest lag that so many samples allow, in trajectories of these lengths.

    It is larger where it is `needed`, to outlast a slow or strong noise.
    """
    samples_per_lag = _SAMPLES_PER_NEEDED_LAG if needed else _SAMPLES_PER_LAG
    most = max(samples / samples_per_lag, min(USUAL_COUNT, samples / _FEWEST_SAMPLES_PER_LAG))
    roomy, possible = (_ROOMY / 2, max(_RARE, _FEWEST_PAIRS / samples)) if stratified else (_ROOMY, _POSSIBLE)
    long = [lag for lag in LADDER if usable_share(lengths, lag) >= roomy and lag <= most]
    short = [
        lag for lag in range(1, _SHORT + 1) if usable_share(lengths[lengths > stratified], lag) >= possible
    ]
    return max([1, *long, *short])


def process_time(pilot: Pilot, limit: int) -> int:
    """The process's time: the longest lag over whose second half the correlation has not decayed much."""
    chosen = min(USUAL_COUNT, limit)
    for lag in (lag for lag in LADDER if chosen < lag <= limit):
        if not pilot.has_pairs(lag, lag // 2):
            break
        decay = np.linalg.lstsq(pilot.correlation(lag // 2), pilot.correlation(lag))[0]
        ratios = np.linalg.eigvals(decay).astype(complex)
        if not ratios.all() or abs(np.log(ratios)).max() > _DECAY:
            break
        if lag > USUAL_REACH:
            growth = np.linalg.lstsq(pilot.variogram(chosen // 8), pilot.variogram(chosen))[0]
            if np.linalg.eigvals(growth).real.min() > _HIDDEN:
                break
        chosen = lag
    return chosen


def lags_of_noise(noise: NoiseModel, size: int | None = None) -> int:
    """The number of lags that a noise needs, which is one for each of its matrices.

    If `size` is given, the count is for the nested model that has so many parameters.
    """
    return sum(part.start < (noise.size if size is None else size) for part in noise.parts)


def fewest_lags(model: Model, options: FitOptions) -> int:
    """The fewest lags that a fit needs: for the method's own terms, and for the noise unless it is held.

    Where the data choose the noise model and also limit the lags, the choice may stop at white noise.
    """
    is_held = options.uniform and not options.method.finds_noise
    for_noise = lags_of_noise(model.noise, 0 if is_held else options.noise_size(model.noise))
    is_open = options.noise is None and len(model.noise.nested) > 1 and options.method.exact
    if is_open and options.max_lag is None and options.max_equations is None:
        for_noise = min(for_noise, 1)
    return options.method.lags_needed(options.order) + for_noise


def outlasting_memory(model: Model) -> int:
    """The lag that a noise's finite memory or the instrument asks for, or 0 if the usual lags will do."""
    wanted = _MEMORIES * max(model.noise.free_lags, model.instrument.width)
    return on_ladder(wanted) if wanted > USUAL_COUNT else 0


def lags_up_to(
    largest: int, time: int, samples: float, method: type[Equations], model: Model, options: FitOptions
) -> tuple[int, ...]:
    """The lags of the sums. They may stop at half the process's `time`, unless that is given as 0."""
    # Smoothed weights see the past that longer lags would. Without those, the pass takes a quarter less time.
    is_costly = method.exact and samples >= _LONG and model.dimension > 1
    may_halve = options.max_lag in (None, time // 2) and largest in (time, time // 2)
    if is_costly and may_halve and USUAL_REACH // 2 <= time <= USUAL_REACH:
        lags = spread_lags(time // 2, FEW_LAGS)
    else:
        lags = method.lags_up_to(largest, options.max_lag is not None, options.uniform)
    memory = model.noise.free_lags  # every lag is needed, up to the first past it
    if set(range(1, min(memory + 1, lags[-1]) + 1)) <= set(lags):
        return lags
    return spread_lags(lags[-1], max(len(lags), memory + FEW_LAGS), memory + 1)


def with_pairs(pilot: Pilot, lags: tuple[int, ...]) -> tuple[int, ...]:
    """The lags that have enough pairs across gaps. Gaps that follow a pattern may leave some without."""
    shares = pilot.pair_shares(lags)
    return tuple(lag for lag, share in zip(lags, shares, strict=True) if share > _RARE * shares.max())


def check_count(lags: tuple[int, ...], model: Model, options: FitOptions) -> None:
    if len(lags) < (fewest := fewest_lags(model, options)):
        remedy = (
            f"Raise {keyword('max_lag')}"
            if options.max_lag
            else "The trajectories are too short, or have too many gaps. Pass longer ones"
        )
        raise UnsuitedError(
            f"This fit needs {fewest} lags to tell its terms apart, and has {len(lags)}. "
            f"{remedy}, or fit a simpler noise, such as {keyword('noise', 'none')} or a known one."
        )
