"""`fit_each`. The series are linear processes, sampled exactly, so that the truth is known."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.stats import chi2, norm

import kmjax
from kmjax._moments.batch.likeness import groups_of, likeness_of
from tests.fit.cases import codes, relaxing

DT, LENGTH, COUNT = 0.1, 6000, 40
LINEAR = {"drift_degree": 1, "diffusion_degree": 0}
SLOPE, DIFFUSION = 1, 2  # columns


def noisy(seed, rate=1.0, length=LENGTH):
    """It has D1 = −rate x and D2 = 2 rate, and white noise of variance 0.16."""
    noise = 0.4 * np.random.default_rng([1, seed]).normal(size=length)
    return relaxing(length, np.exp(-rate * DT), 1, seed) + noise


def in_own_units(seed):
    return 10.0 ** (seed % 5 - 2) * (noisy(seed, length=LENGTH + 11 * seed) + seed)


def quiet(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kmjax.FitWarning)
        return function(*arguments, **LINEAR | keywords)


@cache
def clean_fits():
    return quiet(kmjax.fit_each, [in_own_units(seed) for seed in range(COUNT)], DT)


def test_each_member_has_its_own_units_and_errors_that_match_the_scatter():
    fits, scale = clean_fits(), 100.0 ** (np.arange(COUNT) % 5 - 2)
    assert len(fits) == COUNT and fits.names == fits[3].names and fits.values.shape == fits.stderr.shape
    for column, truth in ((SLOPE, -1), (DIFFUSION, 2 * scale)):
        scores = (fits.values[:, column] - truth) / fits.stderr[:, column]
        assert chi2.ppf(5e-4, COUNT) < (scores**2).sum() < chi2.isf(5e-4, COUNT)
        assert abs(scores.mean()) < norm.isf(5e-4) / np.sqrt(COUNT)
    # Without noise, the error of a rate of 1 would be sqrt(2 / duration).
    assert np.median(fits.stderr[:, SLOPE]) < 1.5 * np.sqrt(2 / (LENGTH * DT))


@pytest.mark.parametrize("number", [0, 17, COUNT - 1])
def test_a_member_of_a_batch_is_the_plain_fit_with_the_same_choices(number):
    member = clean_fits()[number]
    choices = {key: member.settings[key] for key in ("max_lag", "smoothing", "block_length")}
    alone = quiet(kmjax.fit, in_own_units(number), DT, **choices)
    assert (member.settings, member.samples, member.warnings) == (
        alone.settings,
        alone.samples,
        alone.warnings,
    )
    assert (abs(member.values - alone.values) <= 0.01 * alone.stderr).all()
    np.testing.assert_allclose(member.stderr, alone.stderr, rtol=0.01)
    assert member.to_dict().keys() == alone.to_dict().keys()


def test_bad_series_spoil_no_other(single_fits):
    series = [in_own_units(seed) for seed in range(COUNT)]
    series[2], series[3], series[4], series[5] = (
        np.ones(LENGTH),
        series[3][:20],
        np.full(9, np.nan),
        "no file",
    )
    series[6][100], series[7][100:140], series[8][3000] = np.inf, np.nan, 1e4
    with pytest.warns(kmjax.FitWarning) as raised:
        fits = kmjax.fit_each(series, DT, **LINEAR)
    assert len(single_fits) == 3 and list(fits.failures) == [2, 3, 4, 5, 6]
    assert np.isnan(fits.values[2:7]).all() and "constant" in fits[2].summary()
    assert "outliers" in codes(fits[8]) and abs(fits.values[7, SLOPE] + 1) < 4 * fits.stderr[7, SLOPE] < 0.5
    good = [0, 1, *range(9, COUNT)]
    assert (abs(fits.values - clean_fits().values) <= 1e-3 * clean_fits().stderr)[good].all()
    messages = [str(warning.message) for warning in raised]
    assert any(
        message.startswith(f"no-convergence: 5 of {COUNT} fits (2, 3, 4, 5, 6)") for message in messages
    )
    assert len(messages) == len({caveat.code for fit in fits for caveat in fit.warnings})
    assert json.loads(json.dumps(fits.to_dict(), allow_nan=False))["fits"][2]["values"][0] is None
    assert fits.to_frame().loc[2, "warnings"] == "no-convergence" and "no-convergence" in fits.summary()
    assert len(fits.plot().axes) == 4
    with pytest.raises(kmjax.InputError, match="constant"):
        fits[2].to_dict()


@pytest.mark.parametrize("keywords", [{"hold": {"D1[x]: 1": 0.05}}, {"subtract": "mean"}], ids=str)
def test_keywords_reach_the_members_of_a_batch(keywords, single_fits):
    series = [(1 + seed) * noisy(seed) for seed in range(10)]
    member = quiet(kmjax.fit_each, series, DT, **keywords)[9]
    assert not single_fits
    choices = {key: member.settings[key] for key in ("max_lag", "smoothing", "block_length")}
    alone = quiet(kmjax.fit, series[9], DT, **keywords | choices)
    assert member.settings == alone.settings
    assert (abs(member.values - alone.values) <= 0.01 * alone.stderr).all()


def test_what_cannot_be_batched_is_fitted_in_turn():
    series = [noisy(seed) for seed in range(8)]
    fits = quiet(kmjax.fit_each, np.array(series)[..., None], DT, select=True)
    np.testing.assert_array_equal(fits.values[5], quiet(kmjax.fit, series[5], DT, select=True).values)


def test_windows_follow_a_rate_that_falls():
    rates = np.repeat([2.0, 1.0, 0.5], 2)
    series = np.concatenate([noisy(seed, rate) for seed, rate in enumerate(rates)]) + 3
    fits = quiet(kmjax.fit_each, {"level": series[:-1]}, DT, window=LENGTH, step=LENGTH // 4)
    frame = fits.to_frame()
    assert frame["start"].tolist() == list(range(0, 5 * LENGTH, LENGTH // 4))
    slopes, errors = frame["D1[level]: level"], frame["stderr D1[level]: level"]
    assert (abs(slopes[::4] + rates[:5]) < 3.5 * errors[::4]).all() and (errors < 0.2).all()
    axes = fits.plot().axes[0]
    assert axes.get_title() == "Slope at the stable point"
    np.testing.assert_allclose(
        axes.lines[0].get_xydata().T, [(frame["start"] + LENGTH / 2) * DT, slopes], 1e-4
    )
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(band.min(), (slopes - norm.isf(0.025) * errors).min(), 1e-3)


def test_no_window_spans_two_trajectories():
    fits = quiet(
        kmjax.fit_each, [noisy(0, length=LENGTH + 50), noisy(1, length=2 * LENGTH)], DT, window=LENGTH
    )
    assert (fits.trajectories.tolist(), fits.starts.tolist()) == ([0, 1, 1], [0, 0, LENGTH])


def test_only_series_that_are_alike_share_a_plan():
    spiked = noisy(3) + 30 * (np.arange(LENGTH) == 99)
    others = [noisy(1, rate=0.1), noisy(2, length=3 * LENGTH), spiked, relaxing(LENGTH, np.exp(-DT), 1, 4)]
    traits = [[likeness_of(series[:, None])] for series in (noisy(0), *others, 1e6 * (5 - noisy(5)))]
    assert groups_of(traits) == [[0, 5], [1], [2], [3], [4]]
    assert groups_of([traits[0], traits[5], [likeness_of(noisy(6)[:, None])]], apart=0.5) == [[0, 2], [1]]


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (noisy(0), {}, "one series"),
        (noisy(0), {"step": 5}, "Give window too"),
        (noisy(0), {"window": LENGTH + 1}, "longer than the series"),
        (noisy(0), {"window": 0}, "window"),
        (np.zeros((20, 500)), {}, "rows or its columns"),
        ([], {}, "empty|no samples"),
        ([noisy(0)] * 8, {"method": "nonsense"}, "method"),
        ([np.ones(500), noisy(0)[:9]], {}, "No series can be fitted"),
    ],
)
def test_refusals(data, keywords, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit_each(data, DT, **keywords)
