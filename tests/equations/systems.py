"""Models with parameters that several tests share, and with them their compiled code."""

import warnings

import kmjax

MAY = {"r": 1.0, "K": 10.0, "c": 1.9, "h": 1.0, "s": 0.25}
FITZHUGH = {"I": 0.5, "eps": 0.08, "a": 0.7, "b": 0.8, "s": 0.2}


def may(**values):
    drift = "r*x*(1 - x/K) - c*x**2/(x**2 + h**2)"
    return kmjax.Process(drift, "(s*x)**2", variables=["x"], parameters=MAY | values)


def fitzhugh(**values):
    drift = ["v - v^3/3 - w + I", "eps*(v + a - b*w)"]
    return kmjax.Process(drift, [["s^2", 0], [0, 0]], variables=["v", "w"], parameters=FITZHUGH | values)


def spring(**values):
    return kmjax.Process("(m - x)/tau", "s^2", parameters={"m": 3.0, "tau": 0.5, "s": 1.0} | values)


def quietly(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kmjax.FitWarning)
        return kmjax.fit(*arguments, **keywords)


def codes(fit):
    return [each.code for each in fit.warnings]
