import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kmjax._data.stream import Stream

LENGTHS, PADDING = (7, 1, 0, 12, 3, 9), (2, 0, 3, 0, 600, 0)


@pytest.fixture
def stream():
    """The value of each sample is 100 × its trajectory + its time."""
    pieces = [
        np.r_[100.0 * i + np.arange(length), np.full(padding, np.nan)][:, None]
        for i, (length, padding) in enumerate(zip(LENGTHS, PADDING, strict=True))
    ]
    return Stream(pieces)


VALUES = np.concatenate([100 * i + np.arange(length) for i, length in enumerate(LENGTHS)])


def test_padding_and_empty_trajectories_do_not_count(stream):
    assert (stream.length, stream.trajectories) == (sum(LENGTHS), 5)
    assert_array_equal(stream.extents, LENGTHS)


def test_every_span_reads_as_the_joined_series(stream):
    padded = np.r_[VALUES, np.zeros(40)]
    for start in range(stream.length):
        for stop in range(start + 1, stream.length + 3):
            expected = np.r_[padded[start:stop], 0, 0]
            assert_array_equal(stream.read(start, stop, stop - start + 2)[:, 0], expected)


@pytest.mark.parametrize("reach", [1, 3, 8, 12])
def test_origins_are_the_times_whose_trajectory_goes_on(stream, reach):
    expected = np.isin(VALUES + reach, VALUES)
    for start in range(stream.length):
        for stop in range(start + 1, stream.length + 1):
            found = stream.origins(start, stop, stop - start + 1, reach)
            assert_array_equal(found, np.r_[expected[start:stop], False])


def test_a_lag_never_leads_into_the_next_trajectory(stream):
    lags = np.array([0, 1, 5])
    wanted = VALUES + lags[:, None]
    taken = stream.take(np.arange(stream.length), lags)[..., 0]
    assert_array_equal(taken, np.where(np.isin(wanted, VALUES), wanted, np.nan))


def test_stretches_are_copies_cut_at_the_joins():
    pieces = [np.arange(5000.0)[:, None], 1e6 + np.arange(3000.0)[:, None]]
    for stretch in Stream(pieces).stretches(3, 2000):
        assert (np.diff(stretch[:, 0]) == 1).all()
        assert not any(np.shares_memory(stretch, piece) for piece in pieces)


def test_a_position_is_told_in_the_users_terms(stream):
    assert stream.locate(10) == "sample 2 of trajectory 3"
    assert Stream([np.zeros((20, 1))]).locate(10) == "sample 10"
