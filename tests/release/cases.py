"""The calls whose results release 0.2.0 recorded. The tests repeat them, so they must not change."""

import inspect
import json
import re
from functools import cache
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import kmjax
from tests.cli.running import succeed

SAMPLES = Path(__file__).with_name("0.2.0")

# These systems have the shapes that the tests of the fit compile.
DT, PLANE_DT = 0.04, 0.02
X = kmjax.variables("x")
WELL, NOISE = kmjax.Process([X - X**3], [[0.5 + 0.2 * X**2]]), kmjax.Noise(0.09, 0.6)
PLANE = kmjax.system("paper-2d")
FIRST_CHUNK = 500  # the samples of `well()` that the stored sums hold


@cache
def well(noise=NOISE):
    return kmjax.simulate(WELL, 200_000, DT, noise, 0)


def plane():
    return kmjax.simulate(PLANE.process, 200_000, PLANE_DT, PLANE.noise, 0)


def saved_fit():
    return kmjax.load(SAMPLES / "fit.json")


FITS = {
    "correlated noise": lambda: kmjax.fit(well(), DT),
    "white noise": lambda: kmjax.fit(well(kmjax.Noise(0.09)), DT),
    "two variables": lambda: kmjax.fit(plane(), PLANE_DT, drift_degree=2, hold={"D1[x]: x*y": -1}),
    "noise alone": lambda: kmjax.fit_noise(well(), DT, max_lag=32),
}

SERIES = {
    "one variable": lambda: well(),
    "no noise": lambda: kmjax.simulate(WELL, 1000, DT, seed=1),
    "a long seed": lambda: kmjax.simulate(WELL, 1000, DT, NOISE, 2**70 + 5, realization=3),
    "every option": lambda: kmjax.simulate(
        WELL, 1000, DT, kmjax.Noise(0.01), 2, initial=[0.5], burn_in=7, substeps=3, bounds=(-1, 1.2)
    ),
    "trajectories": lambda: kmjax.simulate(WELL, 1000, DT, NOISE, 3, trajectories=3),
    "two variables": plane,
    "a fit": lambda: kmjax.simulate(saved_fit(), 40_000, seed=4),
}


def recorded(name, folder=SAMPLES):
    return json.loads((folder / name).read_text())


def excerpt(series):
    """Nine samples of each trajectory, from the first to the last."""
    return series[..., np.linspace(0, series.shape[-2] - 1, 9).astype(int), :]


def study(folder, realizations):
    known = {"noise": NOISE, "weights": kmjax.Polynomials(3), "hold": {"D1[x]: x^2": 0, "D1[x]: x^3": -1}}
    estimators = {"known noise": known, "noise alone": {"method": "noise", "max_lag": 32}}
    return kmjax.ensemble(
        WELL, 100_000, DT, NOISE, realizations, 5, folder, estimators=estimators, batch_size=2
    )


def bootstrap(folder, realizations):
    return kmjax.bootstrap(saved_fit(), realizations, 6, out=folder, batch_size=2)


STUDIES = {"study": study, "bootstrap": bootstrap}


def parameters(name):
    """The named parameters of a public function, class or method, such as "Sums.extend"."""
    found = inspect.signature(attrgetter(name)(kmjax)).parameters.values()
    named = (each for each in found if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return {each.name: each for each in named if each.name != "self"}


def flags(command):
    """Each flag in a command's help, with the words that it lets one choose from."""
    options = succeed(*command.split()[1:], "--help").stdout.partition("Options:")[2]
    found = {}
    for usage in re.findall(r"^  (-\S+(?: \S+)*)", options, re.MULTILINE):
        choices = re.search(r"\[(\S+\|\S+)\]", usage)
        for flag in re.findall(r"(?<!\S)--?\w[\w-]*", usage):
            found[flag] = choices[1].split("|") if choices else []
    return found


def assert_close_to_the_release(values, stderr, release, fraction=0.5):
    """A better estimator may move a value, or change its error, by a fraction of the release's error."""
    rounding = 1e-12 * np.abs(release["values"])  # of held terms
    allowed = fraction * np.array(release["stderr"]) + rounding
    for name, now in (("values", values), ("stderr", stderr)):
        assert (abs(now - release[name]) <= allowed).all(), (name, now, release[name])


def assert_holds(now, then, where="the document"):
    """Every stored key is there with its value. Derived numbers are computed anew, so they may round."""
    if isinstance(then, dict):
        for key in then.keys() - {"kmjax"}:  # the version of whoever writes
            assert key in now, f"{where} lacks {key!r}"
            assert_holds(now[key], then[key], f"{where}[{key!r}]")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), where
