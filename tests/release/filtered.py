"""The calls whose results release 0.4.0 recorded: the likelihood, the user's own equations, and populations.

The tests repeat the series and the study, so they must not change.
"""

from pathlib import Path

import jax.numpy as jnp
import numpy as np

import kmjax
from kmjax import Noise, Parameter, Process

SAMPLES = Path(__file__).with_name("0.4.0")
DT, LENGTH = 0.1, 3000
TIMES = DT * np.cumsum(0.1 + 7 * np.arange(600) ** 2 % 11 / 5)
ERRORS = 0.2 + 0.1 * np.sin(np.arange(600))
LINE = Process(-kmjax.variables("x"), 1)
GROWTH = Process(
    "r*x*(1 - x/K)", "(s*x)^2", variables=["x"], parameters={"r": 1, "K": Parameter(5, 0), "s": 0.3}
)
SATURATING = Process(lambda x, p: -p["f"] * jnp.tanh(x[0]), "D", parameters={"f": 2.0, "D": 1.0})
FORCED = Process(
    ["f - a*x", "-b*f"],
    [["D", 0], [0, "F"]],
    variables=["x", "f"],
    parameters={"a": 3, "b": 0.1, "D": 1, "F": 1},
)
BY_LIKELIHOOD = {"method": "likelihood", "drift_degree": 1, "diffusion_degree": 0, "noise": "none"}

SERIES = {
    "errors": lambda: kmjax.simulate(LINE, times=TIMES, errors=ERRORS, seed=4),
    "formulas": lambda: kmjax.simulate(GROWTH, LENGTH, DT, Noise.proportional(0.05), seed=4, initial=5),
    "function": lambda: kmjax.simulate(SATURATING, LENGTH, DT, Noise(0.04), seed=4),
    "hidden": lambda: kmjax.simulate(FORCED, LENGTH, DT, seed=4)[:, :1],
}
FITS = {
    "errors": lambda: kmjax.fit(SERIES["errors"](), times=TIMES, errors=ERRORS, **BY_LIKELIHOOD),
    "formulas": lambda: kmjax.fit(SERIES["formulas"](), DT, model=GROWTH, noise="proportional"),
    "function": lambda: kmjax.fit(SERIES["function"](), DT, model=SATURATING, noise="white"),
    "hidden": lambda: kmjax.fit(SERIES["hidden"](), DT, model=FORCED, observed=["x"], noise="none"),
}


def populations():
    mobilities = [Process(0 * kmjax.variables("x") + 0, each) for each in (0.1, 4)]
    tracks = [
        kmjax.simulate(each, 10, DT, Noise(0.01), 4, trajectories=100, burn_in=0) for each in mobilities
    ]
    return kmjax.fit_populations([*tracks[0], *tracks[1]], DT)


def study(folder):
    estimators = {"likelihood": BY_LIKELIHOOD}
    return kmjax.ensemble(LINE, realizations=2, seed=5, out=folder, estimators=estimators, times=TIMES[:200])
