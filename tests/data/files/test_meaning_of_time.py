"""The direction and the unit of time, trading days, which column is the clock, and small blemishes in it."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kmjax
from kmjax._data.files import as_recording
from tests.data.files.samples import ROWS, SERIES, TIME, assert_holds, refusal, saved, text

U = SERIES[:, 0]
ROW = np.arange(ROWS)
DAYS = pd.date_range("2024-01-01", periods=ROWS)


def says(recording, words):
    return any(words in note for note in recording.notes)


@pytest.mark.parametrize(
    ("name", "stamps", "reverse", "dt"),
    [
        ("time", TIME[::-1], True, 0.05),
        ("when", DAYS[::-1], True, 86400),
        ("frame", ROW[::-1].astype("u2"), True, None),
        ("Age_BP", 1000 + 10 * ROW, True, 10),
        ("age (ka)", ROW, True, 1),
        ("cal yr BP", 20 * ROW, True, 20),
        ("Age_BP", 9000 - 10 * ROW, False, 10),
    ],
)
def test_rows_are_put_in_true_order_with_a_note_unless_the_direction_is_given(name, stamps, reverse, dt):
    table = {name: stamps, "u": U}
    recording = kmjax.read(table)
    assert_holds(recording, [U[::-1] if reverse else U], dt)
    assert says(recording, "reversed" if reverse else "true order")
    assert_holds(kmjax.read(table, columns="u", ignore_time=True), [U[::-1] if reverse else U])
    assert_holds(kmjax.read(table, time_direction="forward"), [U], dt)
    assert_holds(kmjax.read(table, time_direction="backward"), [U[::-1]], dt)


def test_the_age_of_an_animal_runs_forward_and_rows_without_a_clock_can_be_reversed():
    assert_holds(kmjax.read({"age (days)": TIME, "u": U}), [U], 0.05)
    assert_holds(kmjax.read(U, time_direction="backward"), [U[::-1]])


@pytest.mark.parametrize("name", ["track", "ticker"])
def test_each_trajectory_is_reversed_with_its_gaps(name):
    table = pd.DataFrame({name: ROW // 100, "time": -(ROW % 100) / 2, "u": U}).drop(130)
    assert_holds(kmjax.read(table), np.where(ROW == 130, np.nan, U).reshape(3, 100)[:, ::-1], 0.5)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d"])
def test_messages_print_dates_as_dates(form, tmp_path):
    days = DAYS[np.r_[:50, 51, 50, 52:ROWS]]
    path = saved(tmp_path, text("date,u\n", lambda i, t, x, y: f"{days[i]:{form}},{x}"))
    for source in (path, {"date": days, "u": U}):
        assert "from 2024-02-21 to 2024-02-20" in refusal(source)
    assert "from 2024-02-21 to 2024-02-20" in refusal(path, time_column="date", date_format=form)


@pytest.mark.parametrize(
    ("head", "unit", "seconds"),
    [
        ("time (ms),u", "ms", 1e-3),
        ("t_ps,u", "ps", 1e-12),
        ("Time [µs],u", "µs", 1e-6),
        ("time/min,u", "min", 60),
        ("hours,u", "h", 3600),
        ("Time,u\n(ms),(V)", "ms", 1e-3),
        ("T,u\nsec,m", "s", 1),
        ("year,u", "year", 31_557_600),
    ],
)
def test_the_unit_is_kept_and_converted(head, unit, seconds, tmp_path):
    path = saved(tmp_path, text(f"{head}\n", "{t},{x}"))
    for options, dt, found in [
        ({}, 0.05, unit),
        ({"dt": 0.05}, 0.05, unit),
        ({"dt": 0.05 * seconds}, 0.05 * seconds, "s"),
        ({"dt": 0.05 * seconds / 86400, "time_unit": "days"}, 0.05 * seconds / 86400, "day"),
        ({"time_unit": "ms"}, 50 * seconds, "ms"),
    ]:
        recording = kmjax.read(path, **options)
        assert (recording.dt, recording.time_unit) == (pytest.approx(dt, rel=1e-9, abs=0), found)
    assert "contradicts" in refusal(path, dt=0.05, time_unit="week")


def test_units_of_dates_durations_attributes_and_recordings():
    daily = kmjax.read({"date": DAYS, "u": U})
    array = xr.DataArray(U, {"time": ("time", TIME, {"units": "hours since 2020-01-01"})})
    for recording, expected in [
        (daily, (86400, "s")),
        (kmjax.read(daily, time_unit="day"), (1, "day")),
        (kmjax.read(array, time_unit="min"), (3, "min")),
        (as_recording(U, datetime.timedelta(minutes=2)), (120, "s")),
        (kmjax.read(U, dt=np.timedelta64(2, "h"), time_unit="min"), (120, "min")),
        (as_recording(U, 0.5), (0.5, None)),
    ]:
        assert (recording.dt, recording.time_unit) == expected


def test_an_unknown_unit_is_named_with_a_note_and_a_wrong_one_is_refused():
    recording = kmjax.read({"time": TIME, "u": U}, time_unit="h")
    assert (recording.dt, recording.time_unit) == (0.05, "h") and says(recording, "name no unit")
    assert "'day'" in refusal(U, time_unit="fortnight")
    assert "forward or backward" in refusal(U, time_direction="up")


def test_files_are_compared_in_one_unit():
    seconds = {"time (s)": TIME, "u": U}
    assert_holds(kmjax.read([seconds, {"time (ms)": 1000 * TIME, "u": U}]), [U, U], 0.05)
    assert "dt is 0.05" in refusal([seconds, {"time (ms)": TIME, "u": U}])


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_weekends_are_pointed_out_and_can_be_left_uncounted(week):
    holidays = ["2024-01-01", "2024-04-01", "2024-12-25", "2024-12-26"]
    days = pd.bdate_range("2024-01-01", periods=ROWS, freq="C", weekmask=week, holidays=holidays)
    table = pd.DataFrame({"u": U}, days.tz_localize("Europe/London"))
    assert says(kmjax.read(table), "trading_days=True")
    recording = kmjax.read(table[::-1], trading_days=True)
    assert_holds(recording, [U], 1)
    assert recording.time_unit == "trading day"
    assert (
        np.isnan(kmjax.read(table.drop(table.index[100:140]), trading_days=True).trajectories[0]).sum() > 35
    )


def test_other_gaps_are_no_weekends():
    assert not says(kmjax.read(pd.DataFrame({"u": U}, DAYS).drop(DAYS[::10])), "weekend")
    assert "one row for each day" in refusal({"time": TIME, "u": U}, trading_days=True)


def test_of_two_even_ramps_time_is_the_one_that_dt_or_a_name_shows():
    rows = np.c_[0.02 * ROW - 3, U, TIME]
    assert "column 0 (step 0.02) and column 2 (step 0.05)" in refusal(rows)
    assert_holds(kmjax.read(rows, dt=0.05), [U], 0.05)
    assert_holds(kmjax.read(dict(zip(["stage", "u", "seconds"], rows.T, strict=True))), [U], 0.05)


def test_a_ramp_among_trajectories_is_time_only_if_it_is_straight():
    layout = {"layout": "trajectory-per-column"}
    rounded = [float(f"{i / 150:.3g}") for i in range(140)]
    assert_holds(kmjax.read(np.c_[SERIES[:140], rounded], dt=1 / 150, **layout), SERIES[:140].T, 1 / 150)
    drifting = np.cumsum(20 + SERIES, axis=0)
    assert "--time-column" in refusal(np.c_[SERIES, drifting[:, 0]], **layout)
    assert_holds(kmjax.read(drifting, **layout), drifting.T)


def test_time_in_a_list_is_not_fitted_as_a_trajectory():
    with pytest.raises(kmjax.InputError, match="Item 0 of the list rises evenly"):
        as_recording([TIME, U], 0.05)
    assert_holds(kmjax.read([TIME, U], columns=0), [TIME, U])
    drifting = list(np.cumsum(50 + SERIES, axis=0).T)
    assert_holds(as_recording(drifting), drifting)


@pytest.mark.parametrize("again", [[49], [47, 48, 49], range(40, 50)])
def test_rows_written_twice_are_left_out_with_a_note(again):
    rows = np.r_[:50, again, 50:ROWS]
    recording = kmjax.read({"time": TIME[rows], "u": U[rows]})
    assert_holds(recording, [U], 0.05)
    assert says(recording, f"regular ones: {len(again)}.")


@pytest.mark.parametrize("offset", [-0.4, -0.15, 0.15, 0.5])
def test_extra_fixes_are_left_out_and_the_regular_ones_stay(offset):
    regular = 3600 * ROW + np.random.default_rng(0).uniform(-60, 60, ROWS)
    stamps = np.r_[regular, 3600 * (np.array([20, 21, 150, 280]) + offset)]
    order = np.argsort(stamps)
    recording = kmjax.read({"time": stamps[order], "u": np.r_[U, [9.0] * 4][order]})
    assert_holds(recording, [U], 3600)
    assert says(recording, "regular ones: 4.")


def test_stamps_on_no_grid_are_refused_without_advice_that_would_bias_the_fit():
    with pytest.raises(kmjax.InputError, match=r"uneven.*Do not interpolate"):
        kmjax.fit_noise({"time": np.cumsum(np.random.default_rng(1).exponential(size=ROWS)), "u": U})


def test_stamps_without_a_leading_zero(tmp_path):
    content = text("time,u\n", lambda i, t, x, y: f"14.03.2021 0:{i // 60}:{i % 60},{x}")
    recording = kmjax.read(saved(tmp_path, content))
    assert_holds(recording, [U], 1)
    assert says(recording, "leading 0")


@pytest.mark.parametrize("name", ["I (mA)", "position (bp)", "d", "voltage", "speed (m/s)"])
def test_other_ramps_are_neither_ages_nor_in_units_of_time(name):
    recording = kmjax.read({name: TIME, "u": U})
    assert_holds(recording, [U], 0.05)
    assert recording.time_unit is None
    assert_holds(kmjax.read({name: -TIME, "u": U}, dt=1, ignore_time=True), [U], 1)


@pytest.mark.parametrize("name", ["T_min", "T_s", "T (K)", "age", "BP"])
def test_a_measurement_named_like_a_clock_stays_a_variable(name):
    assert_holds(kmjax.read({name: U}), [U], names=(name,))


def test_a_track_that_splits_is_no_blemish():
    rows = np.r_[:50, 49, 50:ROWS]
    assert "repeats" in refusal({"track": rows // 100, "frame": rows, "u": np.r_[U, 9]})


def test_trading_days_are_not_converted():
    table = {"date": pd.bdate_range("2024-01-01", periods=ROWS), "u": U}
    assert kmjax.read(table, trading_days=True, time_unit="day").dt == 1
    assert "'trading day'" in refusal(table, trading_days=True, time_unit="year")
