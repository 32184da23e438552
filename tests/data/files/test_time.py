"""Time columns give dt and gaps, are never fitted, and are refused when they are not even."""

import datetime

import numpy as np
import pytest

import kmjax
from kmjax._data.files import as_recording
from kmjax._data.stamps import with_times
from tests.data.files.samples import CLEAN, ROWS, SERIES, TIME, assert_holds, refusal, saved, text

START = datetime.datetime(2023, 12, 31, 23, 58)
LONG = np.random.default_rng(2).normal(size=20_000)


def stamped(head, form, step):
    return text(head, lambda i, t, x, y: f"{START + datetime.timedelta(seconds=i * step):{form}},{x}")


@pytest.mark.parametrize(
    ("head", "form", "step"),
    [
        ("when", "%Y-%m-%dT%H:%M:%S.%fZ", 0.05),
        ("when", "%Y-%m-%d %H:%M:%S+01:00", 10),
        ("when", "%Y-%m-%d %H:%M:%S", 0.25),
        ("when", "%d.%m.%Y %H:%M", 600),
        ("when", "%d/%m/%Y", 86400),
        ("when", "%m/%d/%y %I:%M:%S %p", 3600),
        ("when", "%d-%b-%Y %H:%M:%S", 1),
        ("when", "%a %b %d %H:%M:%S %Y", 1),
        ("when", "%H:%M:%S", 2),
        ("date,time", "%Y-%m-%d,%H:%M", 1800),
        ("date", "%Y%m%d", 86400),
        ("TIMESTAMP_START", "%Y%m%d%H%M", 1800),
        ("year,month,day,hour", "%Y,%m,%d,%H", 3 * 3600),
        ("Year,DOY", "%Y,%j", 86400),
    ],
)
def test_dates_give_dt_in_seconds(head, form, step, tmp_path):
    assert_holds(
        kmjax.read(saved(tmp_path, stamped(f"{head},u\n", form, step))), [SERIES[:, 0]], step, ("u",)
    )


@pytest.mark.parametrize(
    ("head", "stamp", "dt"),
    [
        ("date", lambda i: f"{45000 + i / 8640:.9f}", 10),
        ("timestamp", lambda i: f"{45000 + i / 8640:.9f}", 10),
        ("timestamp", lambda i: f"{45000 + i / 1000:.3f}", 0.001),
        ("timestamp", lambda i: 1_701_010_100 + i, 1),
        ("time", lambda i: f"{i // 10} days {i % 10 * 144 // 60:02d}:{i % 10 * 144 % 60:02d}:00", 8640),
        ("time", lambda i: f"10:{i // 120:02d}:{i // 2 % 60:02d}:{i % 2 * 500:03d}", 0.5),
        ("year,month", lambda i: f"{1950 + i // 12},{i % 12 + 1}", 1 / 12),
    ],
)
def test_other_stamps(head, stamp, dt, tmp_path):
    content = text(f"{head},u\n", lambda i, t, x, y: f"{stamp(i)},{x}")
    assert_holds(kmjax.read(saved(tmp_path, content)), [SERIES[:, 0]], dt, ("u",))


def test_ambiguous_stamps_name_the_flag_that_settles_them(tmp_path):
    path = saved(tmp_path, text("time,u\n", lambda i, t, x, y: f"{i // 60:02d}:{i % 60:02d},{x}"))
    assert "--date-format" in refusal(path)
    assert kmjax.read(path, date_format="%M:%S").dt == 1
    assert kmjax.read(path, date_format="%H:%M").dt == 60


@pytest.mark.parametrize("row", ["{t},{x},{y}", "{x},{t},{y}", "{x},{y},{t}", "{i},{x},{y},{t}"])
def test_unnamed_time_is_found_in_any_position(row, tmp_path):
    recording = kmjax.read(saved(tmp_path, text("", row)))
    assert_holds(recording, [SERIES], 0.05)
    assert f"dt = 0.05, from column {row.split(',').index('{t}')}" in recording.notes[-1]


@pytest.mark.parametrize("head", ["", "frame,u\n", ",u\n", "k,u\n"])
def test_a_counter_is_not_fitted_and_gives_no_dt(head, tmp_path):
    path = saved(tmp_path, text(head, "{i},{x}"))
    assert_holds(kmjax.read(path), [SERIES[:, 0]])
    assert_holds(kmjax.read(path, dt=0.3), [SERIES[:, 0]], 0.3)


def test_time_is_fitted_when_asked_and_a_temperature_is_not_time(tmp_path):
    assert_holds(kmjax.read(saved(tmp_path, CLEAN), columns="time"), [TIME.round(2)])
    assert_holds(kmjax.read(saved(tmp_path, text("T,p\n", "{x},{y}"))), [SERIES])


@pytest.mark.parametrize(
    ("dt", "decimals"), [(1 / 1500, 3), (1 / 1500, 2), (1 / 1500, 0), (1 / 30, 2), (1 / 29.97, 0), (0.12, 1)]
)
def test_rounded_stamps_that_jitter_or_repeat(dt, decimals):
    recording = kmjax.read({"time": (np.arange(len(LONG)) * dt).round(decimals), "u": LONG})
    np.testing.assert_array_equal(recording.trajectories, [LONG[:, None]])
    assert recording.dt == pytest.approx(dt, rel=2e-4)


@pytest.mark.parametrize("share", [0.001, 0.02, 0.3])
@pytest.mark.parametrize(("dt", "decimals", "jitter"), [(0.05, 2, 0), (1 / 30, 3, 0), (1 / 1500, 6, 0.05)])
def test_dropped_frames_become_gaps_in_the_right_places(dt, decimals, jitter, share):
    rng = np.random.default_rng(3)
    stamps = ((np.arange(len(LONG)) + rng.uniform(-jitter, jitter, len(LONG))) * dt).round(decimals)
    kept = rng.random(len(LONG)) > share
    kept[500:550], kept[[0, -1]] = False, True
    recording = kmjax.read({"time": stamps[kept], "u": LONG[kept]})
    assert_holds(recording, [np.where(kept, LONG, np.nan)], dt)
    assert any(f"kept as gaps: {np.sum(~kept)}." in note for note in recording.notes)


def test_a_long_pause_costs_no_memory():
    recording = kmjax.read({"time": TIME + 1e7 * (TIME >= 5), "u": SERIES[:, 0]})
    assert_holds(recording, np.split(SERIES[:, 0], [100]), 0.05)


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (TIME[np.r_[:50, 51, 50, 52:ROWS]], "backward"),
        (TIME % 10, "backward"),
        (np.sort(np.r_[TIME[:260], TIME[100:140]]), "repeats"),
        (0 * TIME, "does not advance"),
    ],
)
def test_bad_time_is_refused_with_the_reason(stamps, cause):
    table = {"time": stamps, "u": SERIES[:, 0]}
    assert cause in refusal(table) and cause in refusal(table, dt=0.05)
    assert_holds(kmjax.read(table, dt=0.05, ignore_time=True), [SERIES[:, 0]], 0.05)


@pytest.mark.parametrize(
    "stamps",
    [
        np.cumsum(np.random.default_rng(4).exponential(size=ROWS)),
        np.geomspace(1, 100, ROWS),
        np.cumsum(np.where(TIME < 7, 0.05, 0.07)),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_stamps_on_no_grid_are_kept(stamps, order):
    table = {"time (s)": stamps[::order], "u": SERIES[::order, 0]}
    recording = kmjax.read(table, time_unit="ms")
    assert_holds(recording, [SERIES[:, 0]], 1000 * np.median(np.diff(stamps)))
    np.testing.assert_allclose(recording.times, [1000 * stamps])
    assert any("uneven" in note for note in recording.notes)
    assert kmjax.read(table, dt=0.05, ignore_time=True).times is None


def test_an_uneven_frame_counter_is_refused_since_it_gives_no_times():
    frames = np.cumsum(np.random.default_rng(4).integers(20, 200, ROWS))
    assert "uneven" in refusal({"frame": frames, "u": SERIES[:, 0]}, dt=0.05)


def test_each_trajectory_keeps_its_own_uneven_stamps():
    stamps = np.cumsum(np.random.default_rng(4).exponential(size=ROWS))
    tracks = {"time": stamps, "track": np.arange(ROWS) % 2, "u": SERIES[:, 0]}
    recording = kmjax.read([tracks, {"time": TIME, "u": SERIES[:, 1]}])
    for found, expected in zip(recording.times, [stamps[::2], stamps[1::2], TIME], strict=True):
        np.testing.assert_allclose(found, expected)
    short = np.where(TIME < 5, SERIES[:, 1], np.nan)
    columns = kmjax.read({"time": stamps, "a": SERIES[:, 0], "b": short}, layout="trajectory-per-column")
    assert [list(each) for each in columns.times] == [list(stamps), list(stamps[:100])]


def test_a_given_dt_must_agree_with_the_stamps(tmp_path):
    path = saved(tmp_path, CLEAN)
    assert "contradicts column 'time', whose step is 0.05" in refusal(path, dt=0.1)
    assert kmjax.read(path, dt=0.05).dt == 0.05
    assert kmjax.read(path, dt=3, frame_column="time").dt == 3


def test_a_given_dt_may_be_in_seconds_where_the_column_names_another_unit():
    table = {"time (ms)": 1000 * TIME, "u": SERIES[:, 0]}
    assert (kmjax.read(table).dt, kmjax.read(table, dt=0.05).dt) == (50, 0.05)
    assert "contradicts" in refusal(table, dt=0.5)


@pytest.mark.parametrize("repeats", [2, 12])
@pytest.mark.parametrize("tracks", [1, 3])
def test_a_few_repeats_among_uneven_stamps_are_left_out_with_a_note(tracks, repeats):
    rng = np.random.default_rng(5)
    stamps, ids = np.cumsum(rng.exponential(size=ROWS)), np.arange(ROWS) * tracks // ROWS
    rows = np.sort(np.r_[:ROWS, rng.choice(ROWS, repeats, replace=False)])
    values = np.where(np.diff(rows, prepend=-1), SERIES[rows, 0], 9.0)
    cuts = np.flatnonzero(np.diff(ids[rows])) + 1
    by_column = kmjax.read({"time": stamps[rows], "track": ids[rows], "u": values})
    by_keyword = with_times(as_recording(np.split(values, cuts)), np.split(stamps[rows], cuts))
    for recording in (by_column, by_keyword):
        np.testing.assert_array_equal(np.vstack(recording.trajectories), SERIES[:, :1])
        np.testing.assert_array_equal(recording.times, np.split(stamps, tracks))
        assert any("repeats" in note and note.endswith(f": {repeats}.") for note in recording.notes)


@pytest.mark.parametrize(
    ("stamps", "remedy"),
    [
        (np.round(0.97 * np.arange(ROWS)), r"even steps of 0\.97"),
        (
            np.cumsum(np.random.default_rng(4).exponential(size=ROWS // 2)).repeat(2),
            "one sample for each time",
        ),
        (np.zeros(ROWS), "one sample for each time"),
    ],
)
def test_times_that_repeat_by_rounding_or_often_are_refused(stamps, remedy):
    with pytest.raises(kmjax.InputError, match=remedy):
        with_times(as_recording(SERIES), stamps)
