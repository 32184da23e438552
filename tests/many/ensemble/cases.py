"""The cheapest ensemble, which most tests share so that it is compiled once."""

import atexit
import os
import shutil
import tempfile
from functools import cache

import numpy as np

import kmjax

WELL = kmjax.system("double-well")
LENGTH = 40_001
NOISE_FIT = {"noise_only": True, "max_lag": 32}


def small(realizations=6, **changes):
    model = {"process": WELL.process, "n": LENGTH, "dt": WELL.dt, "noise": WELL.noise}
    return kmjax.ensemble(**{**model, "realizations": realizations, "batch_size": 2, **NOISE_FIT, **changes})


@cache
def reference():
    return small(40)


def assert_same_members(study, expected=None):
    """Equal to rounding, which is far below a thousandth of a standard error."""
    expected = expected or reference()
    assert study.indices.tolist() == list(range(study.realizations))
    for found, wanted in zip(study.estimates.values(), expected.estimates.values(), strict=True):
        values, stderr = wanted.values[study.indices], wanted.stderr[study.indices]
        assert (abs(found.values - values) <= 1e-3 * stderr).all()
        np.testing.assert_allclose(found.stderr, stderr, rtol=1e-3)


@cache
def _scratch():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def child_environment():
    """Lets the tests' child processes share compiled code."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or _scratch()
    return {"JAX_COMPILATION_CACHE_DIR": folder, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
