"""Time in the CF conventions, whose calendars may have years of 360, 365 or 366 days."""

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kmjax
from kmjax._data.stamps import with_times
from tests.data.files.samples import ROWS, SERIES, assert_holds, saved, text

U, ROW = SERIES[:, 0], np.arange(ROWS)
CALENDARS = [("360_day", 360), ("noleap", 365), ("all_leap", 366), ("standard", 365.25)]


def write_netcdf(path, stamps, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", ROWS)
        file.createVariable("u", "f8", "time")[:] = U
        file.createVariable("time", "f8", "time")[:] = stamps
        file["time"].setncatts(attributes)
    return path


@pytest.mark.parametrize(("calendar", "days"), CALENDARS)
def test_daily_data_have_no_gaps_and_a_year_of_their_own(calendar, days, tmp_path):
    units = "days since 2000-01-01"  # the data span a February 29 or 30, if the calendar has one
    path = write_netcdf(tmp_path / "a.nc", ROW, units=units, calendar=calendar)
    dates = cftime.num2date(ROW, units, calendar)
    with xr.open_dataset(path, decode_times=False) as numbers:
        for data in (
            path,
            numbers,
            xr.Dataset({"u": ("time", U)}, {"time": dates}),
            pd.DataFrame({"u": U}, dates),
        ):
            assert_holds(kmjax.read(data, time_unit="day"), [U], 1, ("u",))
            assert_holds(kmjax.read(data, time_unit="year"), [U], 1 / days)
    assert_holds(with_times(kmjax.read(U), dates), [U], 86400)


def test_months_of_30_days(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", ROW, units="months since 1850-01-01", calendar="360_day")
    for unit, dt in (("month", 1), ("day", 30), ("year", 1 / 12)):
        assert_holds(kmjax.read(path, time_unit=unit), [U], dt)


@pytest.mark.parametrize("units", ["hours since 1900/01/01", "Hours Since 1/1/1900 0:00", "hr since 1-1-1"])
def test_the_unit_is_kept_however_the_epoch_is_written(units, tmp_path):
    path = write_netcdf(tmp_path / "a.nc", 6.0 * ROW, units=units, calendar="none")
    table = saved(tmp_path, text(f"time ({units}),u\n", lambda i, t, x, y: f"{6 * i},{x}"))
    for source in (path, table):
        assert_holds(kmjax.read(source, time_unit="day"), [U], 0.25)


def test_a_count_from_an_epoch_is_no_date_even_if_it_looks_like_one():
    stamps = xr.DataArray(17_520_101.0 + ROW[:25], dims="time", attrs={"units": "hours since 1-1-1"})
    assert_holds(kmjax.read(xr.Dataset({"u": ("time", U[:25])}, {"time": stamps})), [U[:25]], 1)
