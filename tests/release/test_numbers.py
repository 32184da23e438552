"""A seed keeps its series, and a right model keeps its fit."""

import numpy as np
import pytest

from tests.release import cases, forms
from tests.release.cases import assert_close_to_the_release, recorded


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(each, name, id=f"{each.SAMPLES.name} {name}")
        for each in (cases, forms)
        for name in each.SERIES
    ],
)
def test_a_seed_gives_the_series_of_the_release(release, name):
    """The variates are float32, whose last digit depends on the processor. The series are of order 1."""
    now, then = (
        cases.excerpt(release.SERIES[name]()),
        np.array(recorded("series.json", release.SAMPLES)[name]),
    )
    np.testing.assert_allclose(now, then, rtol=0, atol=1e-5, strict=True)


@pytest.mark.parametrize("name", cases.FITS)
def test_a_fit_stays_within_half_an_error_of_the_release(name):
    fit, then = cases.FITS[name](), recorded("fits.json")[name]
    assert (list(fit.names), fit.warnings) == (then["names"], ())
    assert_close_to_the_release(fit.values, fit.stderr, then)
