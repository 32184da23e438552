"""Statistics of stretches (n_i, N) of a series, with NaN in the gaps. No pair spans two stretches."""

from collections.abc import Iterator, Sequence

import numpy as np

_TAIL = 0.001  # the share of the samples left out of the range at either end


def joined(sample: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All stretches end to end, the stretch that each row came from, and whether the row is complete."""
    series, lengths = np.concatenate(sample, dtype=np.float64), [len(stretch) for stretch in sample]
    return series, np.repeat(np.arange(len(lengths)), lengths), np.all(np.isfinite(series), axis=1)


def pairs_at(
    lags: np.ndarray, stretch: np.ndarray, valid: np.ndarray
) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each lag that has pairs, yield its index, the lag, and which of the `joined` rows start a pair."""
    for row, lag in enumerate(lags):
        if (end := len(valid) - lag) > 0:
            paired = valid[lag:] & valid[:end] & (stretch[lag:] == stretch[:end])
            if paired.any():
                yield row, lag, paired


def central_range(points: np.ndarray) -> np.ndarray | None:
    """Limits (N, 2) that leave out the outliers, or None if a variable does not vary."""
    if len(points) < 2:
        return None
    ordered, cut = np.sort(points, axis=0), int(_TAIL * len(points))
    limits = np.stack([ordered[cut], ordered[-1 - cut]], axis=1)
    return limits if (limits[:, 0] < limits[:, 1]).all() else None


def unit_box(points: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return (points - limits[:, 0]) / (limits[:, 1] - limits[:, 0])


def histograms(points: np.ndarray, limits: np.ndarray, bins: int) -> np.ndarray:
    """Counts (N, bins) of each variable between its limits."""
    return np.array([np.histogram(column, bins, (0, 1))[0] for column in unit_box(points, limits).T])


def autocorrelation(sample: Sequence[np.ndarray], lags: np.ndarray) -> np.ndarray:
    """Each variable's autocorrelation (L, N); NaN where there is no pair.

    Each lag is divided by the variance of its own pairs, since only long stretches have the long lags.
    """
    series, stretch, valid = joined(sample)
    centred = np.where(valid[:, None], series - series[valid].mean(axis=0), 0).T.copy()
    result = np.full((len(lags), len(centred)), np.nan)
    for row, lag, paired in pairs_at(lags, stretch, valid):
        early, late = centred[:, : len(paired)] * paired, centred[:, lag:] * paired
        variance = (np.vecdot(early, early) + np.vecdot(late, late)) / 2
        np.divide(np.vecdot(early, late), variance, out=result[row], where=variance > 0)
    return result
