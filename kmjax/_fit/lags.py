"""The choice of lags. They must outlast the noise, and should stay within the process's own time."""

from typing import NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._fit.options import Options
from kmjax._fit.smoothing import choose_smoothing, noise_share
from kmjax._model.noise import Noise
from kmjax._series.gaps import are_joins, runs, spans, usable_share
from kmjax._series.pilot import LADDER, Pilot
from kmjax._sums.smoothing import lead_for

_COUNT, _LEAN_COUNT = 12, 8  # of lags, where they are spread out
_LONG = 2**19  # samples from which the pass is worth making lean
USUAL_REACH = 128  # longer lags gain little, unless the noise still hides the process there
_DECAY = 0.4  # rate × half the largest lag


class Lags(NamedTuple):
    lags: tuple[int, ...]
    bridge: bool  # whether pairs may reach across gaps
    smoothing: float
    noise_share: float  # of the variance, roughly
    limit: int  # the largest lag that the amount of data allows


def spread(largest: int, count: int) -> tuple[int, ...]:
    """Lags from 1 to `largest` with an even ratio, as far as whole numbers allow."""
    lags = list(range(1, min(3, largest) + 1))
    while len(lags) < min(count, largest):
        ratio = (largest / lags[-1]) ** (1 / (min(count, largest) - len(lags)))
        lags.append(max(lags[-1] + 1, round(lags[-1] * ratio)))
    return tuple(lags)


def _limit(lengths: np.ndarray, samples: float) -> int:
    """Long lags need many samples, and cost the end of each trajectory."""
    roomy = [
        lag
        for lag in LADDER
        if usable_share(lengths, lag) >= 0.6 and lag <= max(samples / 600, min(_COUNT, samples / 100))
    ]
    possible = [lag for lag in range(1, 7) if usable_share(lengths, lag) >= 0.12]
    return max([1, *roomy, *possible])


def _process_time(pilot: Pilot, limit: int) -> int:
    """The longest lag over whose second half the correlation has not yet decayed much."""
    chosen = min(_COUNT, limit)
    for lag in (lag for lag in LADDER if chosen < lag <= limit):
        if min(len(pilot.pairs(lag)[0]), len(pilot.pairs(lag // 2)[0])) < 0.2 * len(pilot.z):
            break
        half = pilot.correlation(lag // 2)
        if np.linalg.svd(half, compute_uv=False)[-1] < 0.08:
            break
        ratios = np.linalg.eigvals(np.linalg.solve(half, pilot.correlation(lag))).astype(complex)
        if not ratios.all() or abs(np.log(ratios)).max() > _DECAY:
            break
        if lag > USUAL_REACH:
            growth = np.linalg.lstsq(pilot.variogram(chosen // 8), pilot.variogram(chosen))[0]
            if np.linalg.eigvals(growth).real.min() > 2:  # 8 for a diffusion, 1 for noise
                break
        chosen = lag
    return chosen


def _automatic(time: int, options: Options, limit: int, at_least: int) -> int:
    largest = max(time, min(at_least, limit))
    if options.method == "integral":
        return largest
    if options.method == "noise":
        return min(limit, max(_COUNT, largest // 2, at_least))
    # A power series in τ holds only well within the process's time.
    return min(limit, max(6, min(largest // 6, 32)))


def fewest_lags(options: Options) -> int:
    """Each order in τ takes a lag; so do V and M, unless an earlier fit or the user gives them."""
    own = {"noise": options.order, "free": options.order}.get(options.method, 1)
    if isinstance(options.noise, Noise) or (
        options.method in ("linear", "free", "full") and options.weighting == "uniform"
    ):
        return own
    return own + {"none": 0, "white": 1}.get(options.noise, 2)


def _lag_set(options: Options, largest: int) -> tuple[int, ...]:
    """Every lag, as in the paper, for its noise fit and for a short series in τ that the user asks for."""
    papers = options.method != "integral" and options.max_lag is not None
    if largest <= (64 if options.weighting == "uniform" else 20) and (papers or options.method == "noise"):
        return tuple(range(1, largest + 1))
    if options.method == "noise":
        return tuple(sorted({*range(1, 6), *map(round, np.linspace(1, largest, 50))}))
    return spread(largest, max(_COUNT, round(2.2 * np.log(largest))))


def choose_lags(pilot: Pilot, options: Options, extents: np.ndarray, samples: float, at_least: int) -> Lags:
    def within(limit: int) -> tuple[int, int]:
        time = _process_time(pilot, limit) if options.method == "integral" or not options.max_lag else 0
        return time, options.max_lag or _automatic(time, options, limit, at_least)

    limit, lengths = _limit(extents, samples), runs(pilot)
    time, largest = within(limit)
    bridge = usable_share(lengths, largest) < 0.8 * usable_share(spans(pilot), largest)
    if bridge and are_joins(pilot, largest):
        bridge, limit = False, _limit(lengths, samples)
        time, largest = within(limit)

    # Smoothed weights see the past that longer lags would. Without those, the pass takes a quarter less time.
    lean = options.method == "integral" and samples >= _LONG and len(pilot.names) > 1 and not at_least
    if lean := lean and 64 <= time <= USUAL_REACH and options.max_lag in (None, time // 2):
        largest = time // 2
    lags = spread(largest, _LEAN_COUNT) if lean else _lag_set(options, largest)
    share = noise_share(pilot, time) if options.method == "integral" and options.noise != "none" else 0.0
    if (smoothing := options.smoothing) is None:
        smoothing = choose_smoothing(pilot, share, time, largest, bridge) if share else 0.0
    if largest + lead_for(smoothing) >= extents.max():
        also = f" after a smoothing over {lead_for(smoothing) + 1}" if smoothing else ""
        raise InputError(
            f"The series is too short for lags up to {largest}{also}: its longest trajectory has "
            f"{extents.max()} samples. Lower max_lag{also and ' or smoothing'}, or pass longer trajectories."
        )
    if bridge:  # gaps that follow a pattern may leave some lags without pairs
        shares = pilot.pair_shares(lags)
        lags = tuple(lag for lag, part in zip(lags, shares, strict=True) if part > 0.05 * shares.max())
    if len(lags) < fewest_lags(options):
        remedy = (
            "Raise max_lag"
            if options.max_lag
            else "The series is too short, or has too many gaps. Pass longer trajectories"
        )
        raise InputError(
            f"This fit needs {fewest_lags(options)} lags to tell its terms apart, and has {len(lags)}. "
            f"{remedy}, or fit a simpler model of the noise."
        )
    return Lags(lags, bridge, smoothing, share, limit)
