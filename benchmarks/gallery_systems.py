"""The systems of the gallery, and series of them as a lab might record them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import kmjax
from kmjax import Noise, Process


class Entry(NamedTuple):
    process: Process
    noise: Noise
    dt: float
    lost: float = 0.0  # the share of samples that are missing
    piece: int | None = None  # the length of each trajectory


def _rotation(modulus: float, angle: float) -> np.ndarray:
    return modulus * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def gallery() -> dict[str, Entry]:
    u = kmjax.variables("x")
    x, y = kmjax.variables("x", "y")
    a, b, c = kmjax.variables("x", "y", "z")
    well, shrink = Process([u - u**3], [[0.5]]), 1 - x**2 - y**2
    return {
        "1D double well": Entry(well, Noise(0.25**2, np.exp(-1 / 2)), 0.01),
        "1D tilted well, no noise": Entry(Process([0.1 + u - u**3], [[0.5 + 0.2 * u**2]]), Noise(0.0), 0.02),
        "1D well, noise as strong as the signal": Entry(well, Noise(0.8, 0.5), 0.02),
        "1D linear, noise as strong as the signal": Entry(Process([-u], [[1.0]]), Noise(0.5, 0.5), 0.02),
        "1D heavy tails, white noise": Entry(Process([-u], [[0.5 + 0.5 * u**2]]), Noise(0.2**2), 0.02),
        "1D double well, 10 % gaps": Entry(well, Noise(0.3**2, 0.5), 0.02, lost=0.1),
        "2D rate × dt = 0.3, white noise": Entry(
            Process([-x + 0.5 * y, -0.7 * y], [[1.0, 0.4], [0.4, 0.8]]), Noise(np.diag([0.1, 0.05])), 0.3
        ),
        "2D limit cycle, complex noise": Entry(
            Process([shrink * x - 3 * y, shrink * y + 3 * x], [[0.4, 0.15], [0.15, 0.3]]),
            Noise(0.05 * np.eye(2), _rotation(0.7, 0.8)),
            0.02,
        ),
        "2D, one variable without noise": Entry(
            Process([-x + 0.5 * y, -0.7 * y], [[1.0, 0.4], [0.4, 0.8]]),
            Noise(np.diag([0, 0.16]), np.diag([0, 0.6])),
            0.02,
        ),
        "2D of the paper": Entry(*kmjax.system("paper-2d")),
        "3D, trajectories of 100 samples": Entry(
            Process(
                [-a + b, -b - a, -1.5 * c + 0.5 * a],
                [[1 + 0.2 * c**2, 0.3, 0.1 * c], [0.3, 1.0, 0.0], [0.1 * c, 0.0, 1.0]],
            ),
            Noise(np.diag([0.06, 0.04, 0.05]), np.diag([0.5, 0.3, 0.4])),
            0.03,
            piece=100,
        ),
        "4D of the paper": Entry(*kmjax.system("paper-4d")),
    }


def true_values(entry: Entry) -> np.ndarray:
    """In the order of a fit's `values`, for a fit of the true degrees."""
    process, noise = entry.process, entry.noise
    variance = noise.covariance[np.triu_indices(noise.dimension)]
    return np.concatenate(
        [process._drift.ravel(), process._diffusion.ravel(), variance, noise.step_correlation.ravel()]
    )


def recordings(entry: Entry, samples: int, runs: int, seed: int) -> Iterator[np.ndarray]:
    """Independent recordings, each (samples, N) or (trajectories, piece, N)."""
    batch, rng = max(1, min(16, 2**24 // samples)), np.random.default_rng(seed)
    for first in range(0, runs, batch):
        count = min(batch, runs - first)
        for series in kmjax.simulate(
            entry.process,
            samples,
            entry.dt,
            entry.noise,
            seed,
            realization=first,
            trajectories=count,
            progress=False,
        ):
            series[rng.random(samples) < entry.lost] = np.nan
            if entry.piece:
                series = rng.permutation(series.reshape(-1, entry.piece, series.shape[1]))
            yield series
