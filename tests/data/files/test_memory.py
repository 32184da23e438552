"""What Python callers hand to `fit`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import kmjax
from kmjax._data.files import as_recording
from tests.data.files.samples import ROWS, SERIES, TIME, assert_holds

NAMED = {"u": SERIES[:, 0], "v": SERIES[:, 1]}
DATES = pd.date_range("2024-03-31 01:59:55", periods=ROWS, freq="50ms")
TABLES = {
    "dict": lambda: {"t": TIME} | NAMED,
    "pandas dates": lambda: pd.DataFrame(NAMED, index=DATES),
    "pandas summer time": lambda: pd.DataFrame(
        NAMED, index=DATES.tz_localize("+01:00").tz_convert("Europe/Berlin")
    ),
    "pandas durations": lambda: pd.DataFrame(NAMED, index=DATES - DATES[0]),
    "pandas numbers": lambda: pd.DataFrame(NAMED, index=TIME),
    "pandas nullable": lambda: pd.DataFrame({"time": TIME} | NAMED).convert_dtypes(),
    "polars": lambda: pl.DataFrame({"when": DATES.to_numpy()} | NAMED),
    "arrow": lambda: pa.table({"time": TIME} | NAMED),
    "xarray dataset": lambda: xr.Dataset({k: ("time", v) for k, v in NAMED.items()}, {"time": DATES}),
    "xarray array": lambda: xr.DataArray(SERIES.T, {"variable": ["u", "v"], "time": TIME}),
}


@pytest.mark.parametrize("kind", TABLES)
def test_names_and_dt_come_from_a_table(kind):
    assert_holds(as_recording(TABLES[kind]()), [SERIES], 0.05, ("u", "v"))


def test_rows_dropped_from_a_frame_are_gaps():
    expected = SERIES.copy()
    expected[[5, 6, 90]] = np.nan
    assert_holds(as_recording(pd.DataFrame(expected).dropna(), 0.1), [expected], 0.1)


def test_a_dt_that_contradicts_the_index_is_refused():
    with pytest.raises(kmjax.InputError, match="contradicts"):
        as_recording(TABLES["pandas dates"](), 1.0)


def test_masked_values_are_gaps_and_the_callers_array_is_unchanged():
    masked = np.ma.masked_greater(SERIES, 3)
    assert_holds(as_recording(masked), [np.where(SERIES > 3, np.nan, SERIES)])
    np.testing.assert_array_equal(masked.data, SERIES)


def test_arrays_are_neither_copied_nor_moved():
    on_device = jnp.asarray(SERIES)
    assert as_recording(on_device).trajectories[0] is on_device
    assert as_recording(SERIES).trajectories[0] is SERIES


def test_an_array_with_a_time_column_goes_through_read():
    assert_holds(kmjax.read(np.c_[SERIES, TIME], time_column=2), [SERIES], 0.05)


def test_lists_of_rows_and_of_trajectories():
    assert_holds(as_recording(SERIES.tolist()), [SERIES])
    assert_holds(as_recording([SERIES[:50], SERIES[50:]]), [SERIES[:50], SERIES[50:]])
    assert_holds(as_recording(SERIES.reshape(3, 100, 2)), np.split(SERIES, 3))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "empty"),
        (SERIES.T, "transposed"),
        (np.c_[SERIES, TIME], "Column 2 rises evenly"),
        (SERIES * 1j, "complex"),
        (np.array(["a", "b"]), "not numeric"),
        ([SERIES, SERIES[:, 0]], "number of variables"),
        (None, "shape"),
    ],
)
def test_bad_data_are_refused_with_the_cause(data, cause):
    with pytest.raises(kmjax.InputError, match=cause):
        as_recording(data)


@pytest.mark.parametrize("dt", [0, -1, np.nan, np.inf, "0.1", True, [0.1, 0.2]])
def test_a_bad_dt_is_refused(dt):
    with pytest.raises(kmjax.InputError, match="dt must be"):
        as_recording(SERIES, dt)


def test_a_ramp_is_taken_where_it_may_be_an_input():
    data = np.c_[SERIES[:, 0], np.arange(len(SERIES))]
    assert_holds(as_recording(data, inputs=[0]), [data])
