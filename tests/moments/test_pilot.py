import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from kmjax._data.frame import axis_frame, round_frame
from kmjax._data.stream import Stream
from kmjax._moments.pilot.gaps import are_joins, clear_of_gaps
from kmjax._moments.pilot.pilot import Pilot

STEP = 0.98


def relaxing(length, seed=0):
    """Unit variance, and a correlation of STEP from one sample to the next."""
    kicks = np.random.default_rng(seed).normal(size=(length + 1000, 1))
    return lfilter([np.sqrt(1 - STEP**2)], [1, -STEP], kicks, axis=0)[1000:]


@pytest.mark.parametrize("make", [axis_frame, round_frame])
def test_a_frame_centres_and_scales_and_can_be_undone(make):
    mixing = np.array([[1e-6, 0], [3e4, 1e4]])
    points = np.random.default_rng(0).normal(size=(20_000, 2)) @ mixing.T + [1, -1e7]
    frame = make(points)
    z = (points - frame.centre) @ frame.whiten.T
    assert_allclose(frame.centre + z @ frame.colour.T, points, rtol=1e-12)
    assert_allclose(z.mean(axis=0), 0, atol=1e-3)
    assert_allclose(z.std(axis=0), 1, atol=1e-2)
    assert np.corrcoef(z.T)[0, 1] == pytest.approx(0 if make is round_frame else 3 / 10**0.5, abs=0.01)


def test_far_points_do_not_set_the_round_frames_scale():
    points = np.random.default_rng(0).normal(size=(20_000, 1))
    points[::2000] = 300
    assert points.std() > 6
    assert round_frame(points).colour[0, 0] == pytest.approx(1, abs=0.05)


def test_the_pilot_sees_the_correlation_of_the_whole_series():
    pilot = Pilot(Stream([relaxing(10**6)]), ["x"])
    error = 2 / np.sqrt(len(pilot.z))
    for lag in (1, 30):
        assert pilot.correlation(lag)[0, 0] == pytest.approx(STEP**lag, abs=4 * error)
        assert pilot.variogram(lag)[0, 0] == pytest.approx(2 * (1 - STEP**lag), rel=4 * error)


def test_the_pilot_does_not_lock_onto_a_period():
    series = np.sin(2 * np.pi * np.arange(2**20) / 64)[:, None]
    assert Pilot(Stream([series]), ["x"]).points.std() == pytest.approx(0.5**0.5, rel=0.02)


def test_lost_samples_are_told_from_rows_between_recordings():
    lost = relaxing(60_000)
    apart = np.random.default_rng(1).permutation(lost.reshape(-1, 100, 1)).reshape(-1, 1)
    lost[::100] = apart[::100] = np.nan
    assert not are_joins(Pilot(Stream([lost]), ["x"]), 30)
    assert are_joins(Pilot(Stream([apart]), ["x"]), 30)


def test_origins_clear_of_gaps_have_none_within_reach():
    rng = np.random.default_rng(0)
    samples, allowed = np.where(rng.random((210, 2)) < 0.03, np.nan, 1), rng.random(200) < 0.9
    expected = [allowed[t] and not np.isnan(samples[t + 1 : t + 6]).any() for t in range(200)]
    present = ~np.isnan(samples[:200]).any(axis=1)
    assert_array_equal(clear_of_gaps(samples, allowed, 5) & present, expected & present)
