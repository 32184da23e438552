"""`fit_each` where the members need the likelihood."""

import json

import numpy as np
import pytest

import kmjax
from tests.fit.light_curve import LINEAR, light_curve, light_curve_fit

pytestmark = pytest.mark.filterwarnings("ignore::kmjax.FitWarning")


def test_each_series_has_its_own_times_and_errors(tmp_path):
    data, times, errors, _ = zip(light_curve(380, 1), light_curve(), light_curve(20), strict=True)
    fits = kmjax.fit_each(data, times=times, errors=errors, **LINEAR)
    np.testing.assert_array_equal(fits.values[1], light_curve_fit().values)
    assert list(fits.failures) == [2] and "too short" in fits.failures[2]
    assert fits[2].log_likelihood is None and "could not be fitted" in fits[2].summary()
    fits.save(tmp_path / "table.json")
    assert json.loads((tmp_path / "table.json").read_text())["fits"][1]["values"] == fits.values[1].tolist()
    fits[0].save(tmp_path / "first.json")
    assert kmjax.load(tmp_path / "first.json").log_likelihood == fits[0].log_likelihood


@pytest.mark.parametrize("named", [False, True])
def test_a_window_has_the_errors_of_its_own_samples(named):
    other, star = light_curve(seed=1), light_curve()
    data, errors = np.append(other.data, star.data), np.append(2 * other.errors, star.errors)
    times = np.append(other.times - other.times[-1], star.times)
    if named:
        data, errors = {"x": data, "sigma": errors}, "sigma"
    fits = kmjax.fit_each(data, times=times, errors=errors, window=400, **LINEAR)
    np.testing.assert_allclose(fits.values[1], light_curve_fit().values, rtol=1e-9)
