"""Real recordings, against what another library reads from them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlrd

import kmjax
from tests.data.files.samples import assert_holds

DATA = Path(os.environ.get("KMJAX_DATA", ""))
pytestmark = pytest.mark.skipif(not DATA.name, reason="KMJAX_DATA names no folder of real data")


def test_the_ice_core_begins_with_its_oldest_ice():
    table = pd.read_csv(
        DATA / "NGRIP_10yr.csv", comment="#", converters={"d18O": lambda cell: float(cell or "nan")}
    )
    recording = kmjax.read(DATA / "NGRIP_10yr.csv", columns="d18O")
    assert_holds(recording, [table.sort_values("Age_BP", ascending=False).d18O], 10)
    assert recording.time_unit == "year"


def test_the_vix_by_calendar_day_and_by_trading_day():
    index = pd.read_csv(DATA / "VIX.csv", index_col="Date", parse_dates=True)
    assert_holds(kmjax.read(DATA / "VIX.csv", time_unit="day"), [index.asfreq("D")], 1)
    assert_holds(kmjax.read(DATA / "VIX.csv", trading_days=True), [index], 1)


@pytest.mark.parametrize("sheet", ["Tracks", "Tracks 2"])
def test_the_icy_tracks(sheet):
    rows = xlrd.open_workbook(DATA / "track_processor_ICY.xls").sheet_by_name(sheet)
    cells = pd.DataFrame(map(rows.row_values, range(rows.nrows)))
    points = cells[[2, 3, 4]].apply(pd.to_numeric, errors="coerce").dropna()
    tracks = points.groupby((cells[0] == "track #").cumsum())
    expected = [
        track.set_index(2).reindex(np.arange(track[2].min(), track[2].max() + 1)) for _, track in tracks
    ]
    assert_holds(kmjax.read(DATA / "track_processor_ICY.xls", key=sheet), expected, 1, ("x", "y"))


def test_the_ctcf_tracks_of_which_many_are_single_points():
    path = DATA / "CTCF_134Hz_rep1_cell01.mat"
    assert_holds(
        kmjax.read(path, key="trackedPar/*/xy"), scipy.io.loadmat(path)["trackedPar"]["xy"][0], 0.0075
    )


def test_the_buffalo_are_read_by_the_hour():
    herd = kmjax.read(DATA / "buffalo.rda", key="buffalo/*", columns="x,y", time_unit="h")
    assert len(herd.trajectories) == 6 and herd.dt == pytest.approx(1, rel=1e-3)
    cilla = herd.trajectories[0]
    # Of her 3527 fixes, 8 follow another within minutes, and 3 hours have none.
    assert (len(cilla), np.isnan(cilla[:, 0]).sum()) == (3527 - 8 + 3, 3)
    np.testing.assert_allclose(cilla[[0, -1]], [[35215.757, 836.734], [43603.866, 1276.453]], atol=1e-3)
