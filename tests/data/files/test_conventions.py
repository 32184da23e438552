"""What netCDF, HDF5, R, Parquet and workbooks mean beyond their numbers."""

import datetime
import struct
import sys
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xlwt

import kmjax
from tests.data.files.samples import ROWS, SERIES, TIME, assert_holds, refusal, saved

U = SERIES[:, 0]
RAW = np.rint(10 * U).astype("i2")
HOLE = np.arange(ROWS) % 70 == 7


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize(
    ("raw", "attributes", "expected"),
    [
        (np.where(HOLE, -32767, RAW), {"scale_factor": 0.25, "add_offset": 3.0}, RAW / 4 + 3),
        (np.where(HOLE, 500, RAW), {"valid_range": np.array([-200, 200], "i2")}, RAW),
        (np.where(HOLE, 1, RAW - 1000), {"_Unsigned": "true", "missing_value": np.int16(1)}, RAW + 64536.0),
    ],
    ids=["default fill", "valid range", "unsigned"],
)
def test_netcdf_conventions(form, raw, attributes, expected, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("n", ROWS), file.createDimension("ends", 2)
        file.createVariable("u", "i2", "n")[:] = raw
        file["u"].setncatts(attributes)
        file.createVariable("ocean_clock", "f8", "n")[:] = TIME
        file["ocean_clock"].setncatts({"units": "days since 2020-01-01", "bounds": "edges"})
        file.createVariable("edges", "f8", ("n", "ends"))[:] = np.c_[TIME, TIME + 0.05]
    recording = kmjax.read(tmp_path / "a.nc")
    assert_holds(recording, [np.where(HOLE, np.nan, expected)], 0.05, ("u",))
    assert recording.time_unit == "day"


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_without_a_time_coordinate_and_cut_short(form, tmp_path):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", ROWS)
        file.createVariable("u", "f8", "time")[:] = U
        file.sample_rate = 20
    assert_holds(kmjax.read(path), [U], 0.05)
    path.write_bytes(path.read_bytes()[:-1000])
    assert "cut short" in refusal(path)


@pytest.mark.parametrize("soft", [False, True])
def test_hdf5_with_a_user_block_and_shared_time(soft, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=1024) as file:
        file["run1/time"], file["run1/u"], file["run2/u"] = TIME, *SERIES.T
        file["run1/time"].attrs["units"] = np.bytes_("ms")
        file["run2/time"] = h5py.SoftLink("/run1/time") if soft else file["run1/time"]
    recording = kmjax.read(tmp_path / "a.h5", key="run2")
    assert_holds(recording, [SERIES[:, 1]], 0.05)
    assert recording.time_unit == "ms"


@pytest.mark.parametrize(
    ("start", "module", "extra"), [(b"CDF\1", "netCDF4", "hdf5"), (b"RDX3\n", "rdata", "r")]
)
def test_a_missing_library_names_its_extra(start, module, extra, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in refusal(saved(tmp_path, start))


def test_a_range_index_in_parquet_is_time_as_in_the_data_frame(tmp_path):
    pd.DataFrame({"u": U}, pd.RangeIndex(0, 5 * ROWS, 5, name="time")).to_parquet(tmp_path / "a.parquet")
    assert_holds(kmjax.read(tmp_path / "a.parquet"), [U], 5, ("u",))


def write_sheet(path, rows, merged=()):
    """`merged` holds the first and last row, from 0, of ranges in the first column."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for top, bottom in merged:
            book.active.merge_cells(f"A{top + 1}:A{bottom + 1}")
        for (cell,) in book.active.iter_rows(min_row=2, max_col=1) if not merged else ():
            cell.number_format = "h:mm:ss"
    else:
        book = xlwt.Workbook()
        sheet, clock = book.add_sheet("a"), xlwt.easyxf(num_format_str="general" if merged else "h:mm:ss")
        for i, (first, second) in enumerate(rows):
            if first is not None:
                sheet.write(i, 0, first, clock)
            sheet.write(i, 1, second)
        for top, bottom in merged:
            sheet.merge(top, bottom, 0, 0)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls"])
def test_merged_ids_and_times_past_24_hours(name, tmp_path):
    rows = [("animal", "u"), *((None if i % 100 else f"no. {i}", u) for i, u in enumerate(U))]
    path = write_sheet(tmp_path / name, rows, merged=[(1, 100), (101, 200), (201, 300)])
    assert_holds(kmjax.read(path), np.split(U, 3))
    path = write_sheet(tmp_path / name, [("time", "u"), *((i / 96, u) for i, u in enumerate(U))])
    assert_holds(kmjax.read(path), [U], datetime.timedelta(minutes=15).seconds)


def test_r_data_frames_lists_and_vectors(tmp_path):
    frame = pd.DataFrame({"time": TIME, "u": U, "n": pd.array(RAW, "Int32")})
    frame.loc[7, "n"] = pd.NA
    expected = frame[["u", "n"]].to_numpy(float, na_value=np.nan)
    rdata.write_rds(tmp_path / "a.rds", frame)
    assert_holds(kmjax.read(tmp_path / "a.rds"), [expected], 0.05, ("u", "n"))
    rdata.write_rda(tmp_path / "a.RData", {"herd": {"a": frame, "b": frame}}, compression="xz")
    assert "'herd/b'" in refusal(tmp_path / "a.RData")
    assert_holds(kmjax.read(tmp_path / "a.RData", key="herd/*"), [expected, expected], 0.05)
    rdata.write_rds(tmp_path / "a.rds", U, compression=None)
    assert_holds(kmjax.read(tmp_path / "a.rds"), [U])


@pytest.mark.parametrize("kind", ["category", object])
def test_r_labels_separate_trajectories(kind, tmp_path):
    rdata.write_rds(
        tmp_path / "a.rds", pd.DataFrame({"fish": pd.Series(np.repeat([*"abc"], 100), dtype=kind), "u": U})
    )
    assert_holds(kmjax.read(tmp_path / "a.rds"), np.split(U, 3))


def serialized(value, **attributes):
    """A word or a vector of doubles, laid out as "R Internals" describes under Serialization Formats."""

    def word(text):
        return struct.pack(">ii", 0x40009, len(text)) + text.encode()

    if isinstance(value, str):
        return struct.pack(">ii", 16, 1) + word(value)
    pairs = [
        struct.pack(">ii", 0x402, 1) + word(name.rstrip("_")) + item for name, item in attributes.items()
    ]
    vector = struct.pack(f">ii{len(value)}d", 14 + 0x300 * bool(pairs), len(value), *value)
    return vector + b"".join(pairs) + struct.pack(">i", 254) * bool(pairs)


@pytest.mark.parametrize(
    ("kind", "times", "dt"),
    [
        ("ts", {"tsp": serialized([2000, 2000 + (ROWS - 1) / 12, 12])}, 1 / 12),
        ("zoo", {"index": serialized(19_000 + np.arange(ROWS), class_=serialized("Date"))}, 86400),
        ("zoo", {"index": serialized(1.7e9 + TIME, class_=serialized("POSIXct"))}, 0.05),
    ],
    ids=["ts", "Date", "POSIXct"],
)
def test_r_time_series_give_dt(kind, times, dt, tmp_path):
    head = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)
    (tmp_path / "a.rds").write_bytes(head + serialized(U, **times, class_=serialized(kind)))
    assert_holds(kmjax.read(tmp_path / "a.rds"), [U], dt)


def test_r_integers_of_64_bits(tmp_path):
    integers = 5 * 10**9 * RAW.astype(np.int64) - 1954  # a negative one has the bits of a NaN
    bits = np.where(HOLE, np.iinfo(np.int64).min, integers).view(float)
    head = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)
    (tmp_path / "a.rds").write_bytes(head + serialized(bits, class_=serialized("integer64")))
    assert_holds(kmjax.read(tmp_path / "a.rds"), [np.where(HOLE, np.nan, integers)])


def test_a_dimension_without_a_variable_in_a_file_of_an_old_netcdf_4(tmp_path):
    """Those have no attribute that tells them from other HDF5 files."""
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["u"], dimension = U, file.create_dataset("time", (ROWS,), "f4")
        dimension.make_scale(f"This is a netCDF dimension but not a netCDF variable.{ROWS:10}")
        file["u"].dims[0].attach_scale(dimension)
    assert_holds(kmjax.read(tmp_path / "a.nc", dt=0.05), [U], 0.05)


def test_merged_ids_in_ods(tmp_path):
    def row(i):
        label = (
            f'<table:table-cell office:value-type="string" table:number-rows-spanned="100"><text:p>no. {i}'
        )
        first = "<table:covered-table-cell/>" if i % 100 else f"{label}</text:p></table:table-cell>"
        value = f'<table:table-cell office:value-type="float" office:value="{U[i]}"/>'
        empty = '<table:table-cell table:number-columns-repeated="2"/>'
        return f"<table:table-row>{empty}{first}{value}</table:table-row>"

    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            '<table:table table:name="a"><table:table-row table:number-rows-repeated="3"><table:table-cell/>'
            f"</table:table-row>{''.join(map(row, range(ROWS)))}</table:table>"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert_holds(kmjax.read(tmp_path / "a.ods"), np.split(U, 3))
