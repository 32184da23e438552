"""The calls whose results release 0.3.0 recorded: the forms of a model that 0.2.0 lacked.

The tests repeat the series and the study, so they must not change.
"""

from pathlib import Path

import jax.numpy as jnp
import numpy as np

import kmjax
from kmjax import Noise, Process, bases

SAMPLES = Path(__file__).with_name("0.3.0")
DT, LENGTH = 0.05, 20_000
X, U = kmjax.variables("x", "u")
Q, V = kmjax.variables("q", "q'")
LINE = Process(-kmjax.variables("x"), 1)
LINEAR = {"drift_degree": 1, "diffusion_degree": 0}
DRIVE = np.sin(0.02 * np.arange(LENGTH))
KEPT = np.cumsum(1 + 7 * np.arange(LENGTH // 4) ** 2 % 11)  # uneven places on a fine grid


def simulated(process, noise, dt=DT, length=LENGTH, **options):
    return kmjax.simulate(process, length, dt, noise, seed=3, **options)


SERIES = {
    "instrument": lambda: simulated(LINE, Noise(0.02) + Noise(0.04, 0.6), exposure=0.5, lowpass=0.5),
    "memory": lambda: simulated(LINE, Noise.from_autocovariance([0.03, 0.02, 0.01])),
    "angle": lambda: simulated(Process(lambda x: 0.5 - jnp.sin(x), 1, period=2 * np.pi), Noise(0.04)),
    "input": lambda: simulated(Process(U - X, 1, inputs=["u"]), Noise(0.04), inputs={"u": DRIVE}),
    "inertia": lambda: simulated(Process(-Q - 0.5 * V, 1, inertia=True), Noise(0.0004)),
}


def own_functions():
    return bases.Polynomial(0) + bases.Functions({"tanh x": lambda x: jnp.tanh(x[0])})


def uneven():
    times = DT * (KEPT + 0.4 * np.sin(KEPT)) / 4
    return kmjax.fit(simulated(LINE, Noise(0.04), DT / 4, KEPT[-1] + 1)[KEPT], times=times, **LINEAR)


FITS = {
    "instrument": lambda: kmjax.fit(
        SERIES["instrument"](), DT, noise="white+correlated", exposure=0.5, lowpass=0.5, **LINEAR
    ),
    "memory": lambda: kmjax.fit(SERIES["memory"](), DT, noise_memory=2, **LINEAR),
    "spline": lambda: kmjax.fit(
        simulated(LINE, Noise(0.04)), DT, drift=bases.Spline(), diffusion=own_functions()
    ),
    "angle": lambda: kmjax.fit(SERIES["angle"](), DT, period=2 * np.pi, **LINEAR),
    "input": lambda: kmjax.fit({"x": SERIES["input"]()[:, 0], "u": DRIVE}, DT, inputs=["u"], **LINEAR),
    "inertia": lambda: kmjax.fit(SERIES["inertia"](), DT, inertia=True, **LINEAR),
    "uneven": uneven,
}


def curves(fit):
    """The bands of drift and diffusion at three points among the data."""
    inputs = fit.process.inputs
    points = np.outer([-0.7, 0.1, 0.6], np.ones(len(fit.process.variables) + len(inputs)))
    return [np.array(band(points)).tolist() for band in (fit.drift_band, fit.diffusion_band)]


def study(folder):
    estimators = {"spline": {"drift": bases.Spline(6)}, "memory": {"noise_memory": 2}}
    noise = Noise.from_autocovariance([0.03, 0.02, 0.01])
    return kmjax.ensemble(LINE, LENGTH, DT, noise, 2, 5, folder, estimators=estimators, exposure=0.5)
