"""A seed keeps its series, and a right model keeps its fit."""

import numpy as np
import pytest

from tests.release import cases, filtered, forms
from tests.release.cases import assert_close_to_the_release, recorded

# The file with each release's estimates, and the share of a standard error by which they may move.
PINNED = {cases: ("fits.json", 0.5), forms: ("numbers.json", 0.05), filtered: ("numbers.json", 0.5)}


def for_each(table):
    calls = [(each, name) for each in PINNED for name in getattr(each, table)]
    ids = [f"{each.SAMPLES.name} {name}" for each, name in calls]
    return pytest.mark.parametrize(("release", "name"), calls, ids=ids)


@for_each("SERIES")
def test_a_seed_gives_the_series_of_the_release(release, name):
    """The variates are float32, whose last digit depends on the processor. The series are of order 1."""
    now, then = (
        cases.excerpt(release.SERIES[name]()),
        np.array(recorded("series.json", release.SAMPLES)[name]),
    )
    np.testing.assert_allclose(now, then, rtol=0, atol=1e-5, strict=True)


@for_each("FITS")
def test_a_fit_stays_within_a_fraction_of_an_error_of_the_release(release, name):
    file, fraction = PINNED[release]
    fit, then = release.FITS[name](), recorded(file, release.SAMPLES)[name]
    assert (list(fit.names), fit.warnings) == (then["names"], ())
    assert_close_to_the_release(fit.values, fit.stderr, then, fraction)
