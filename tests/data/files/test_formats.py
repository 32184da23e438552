"""Archives, workbooks and files of arrays, each written by the library that owns the format."""

import bz2
import gzip
import lzma
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io

import kmjax
from kmjax._data.files import limits
from tests.data.files.samples import CLEAN, SERIES, TIME, assert_holds, refusal, saved

COLUMNS = {"time": TIME, "u": SERIES[:, 0], "v": SERIES[:, 1]}


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = values
            file[name].attrs.update(attributes)


TABLE = [["A title"], [], list(COLUMNS), *np.c_[TIME, SERIES].tolist()]
WRITERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.encode())),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(CLEAN.encode())),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(CLEAN.encode())),
    "zip": lambda path: write_zip(path, {"a/data.csv": CLEAN, "README": "1", "__MACOSX/._data.csv": "2"}),
    "xlsx": lambda path: write_workbook(path, {"notes": [["gain", 3]], "run": TABLE}),
    "npy": lambda path: np.save(path, np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))),
    "npz": lambda path: np.savez_compressed(path, settings=[1.0, 2.0], **COLUMNS),
    "h5": lambda path: write_hdf5(path, {f"run/{name}": values for name, values in COLUMNS.items()}),
    "mat": lambda path: scipy.io.savemat(path, {"run": COLUMNS | {"note": "text"}}, do_compression=True),
    "v4.mat": lambda path: scipy.io.savemat(path, COLUMNS, format="4"),
    "parquet": lambda path: pyarrow.parquet.write_table(pyarrow.table(COLUMNS), path),
}


@pytest.fixture
def written(tmp_path):
    def write(suffix):
        WRITERS[suffix](tmp_path / f"data.{suffix}")
        return tmp_path / f"data.{suffix}"

    return write


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_whatever_its_name(suffix, written, tmp_path):
    assert_holds(kmjax.read(written(suffix).rename(tmp_path / "data.txt")), [SERIES], 0.05, ("u", "v"))


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_short_is_refused(suffix, written):
    path = written(suffix)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "cut short" in refusal(path)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"), [("h5", "h5py", "hdf5"), ("parquet", "pyarrow.parquet", "parquet")]
)
def test_a_missing_extra_names_its_install_command(suffix, module, extra, written, monkeypatch):
    path = written(suffix)
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in refusal(path)


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.xz", "zip", "npz", "xlsx"])
def test_an_archive_that_expands_past_the_limit_is_refused(suffix, written, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 2000)
    monkeypatch.setattr(limits, "SHEET_BYTES", 2000)
    assert "limit of 2,000" in refusal(written(suffix))


def test_a_npy_file_stays_on_disk(tmp_path):
    np.save(tmp_path / "data.npy", np.c_[TIME, SERIES])
    recording = kmjax.read(tmp_path / "data.npy")
    assert_holds(recording, [SERIES], 0.05)
    assert isinstance(recording.trajectories[0], np.memmap)


def test_a_transposed_array_is_refused_until_the_layout_is_given(tmp_path):
    np.save(tmp_path / "data.npy", SERIES.T)
    assert "--layout" in refusal(tmp_path / "data.npy")
    assert_holds(kmjax.read(tmp_path / "data.npy", layout="variable-per-row"), [SERIES])


def test_pickled_objects_are_never_loaded(tmp_path):
    np.save(tmp_path / "data.npy", np.array([{}, 1], dtype=object))
    np.savez(tmp_path / "data.npz", u=np.array([{}, 1], dtype=object))
    assert "never loaded" in refusal(tmp_path / "data.npy") and "never loaded" in refusal(
        tmp_path / "data.npz"
    )


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.zip", lambda path: write_zip(path, {"run1": CLEAN, "run2": CLEAN})),
        ("a.xlsx", lambda path: write_workbook(path, {"run1": TABLE, "run2": TABLE})),
        ("a.npz", lambda path: np.savez(path, run1=SERIES, run2=SERIES, dt=0.05)),
        ("a.h5", lambda path: write_hdf5(path, {"run1": SERIES, "run2": SERIES}, **{"Sample rate (Hz)": 20})),
    ],
)
def test_a_key_chooses_among_several_tables(name, write, tmp_path):
    write(tmp_path / name)
    assert all(word in refusal(tmp_path / name) for word in ("--key", "'run1'", "'run2'"))
    assert_holds(kmjax.read(tmp_path / name, key="run2"), [SERIES], 0.05)
    assert_holds(kmjax.read(tmp_path / name, key="run*"), [SERIES, SERIES], 0.05)


def test_a_stored_dt_is_overruled_only_on_request(tmp_path):
    np.savez(tmp_path / "a.npz", u=SERIES, dt=0.001)
    assert "contradicts" in refusal(tmp_path / "a.npz", dt=0.05)
    assert kmjax.read(tmp_path / "a.npz", dt=0.05, ignore_time=True).dt == 0.05


def test_matlab_7_3_stores_its_arrays_transposed(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["position"], file["Fs"] = SERIES.T, [[20.0]]
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_holds(kmjax.read(tmp_path / "a.mat"), [SERIES], 0.05)


def test_packed_netcdf_values_are_unpacked(tmp_path):
    raw = np.rint(100 * SERIES[:, 0]).astype("i2")
    raw[7] = -32000
    write_hdf5(tmp_path / "a.nc", {"u": raw}, scale_factor=0.25, add_offset=3.0, _FillValue=-32000)
    assert_holds(kmjax.read(tmp_path / "a.nc"), [np.where(raw == -32000, np.nan, raw / 4 + 3)])


def test_empty_cells_and_rows_of_a_sheet_are_gaps(tmp_path):
    rows, expected = SERIES.tolist(), SERIES.copy()
    rows[10], rows[20][0], expected[10], expected[20, 0] = [], None, np.nan, np.nan
    write_workbook(tmp_path / "a.xlsx", {"run": rows})
    assert_holds(kmjax.read(tmp_path / "a.xlsx"), [expected])


def test_a_path_that_is_no_file(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.csv")
    assert "folder" in refusal(saved(tmp_path, CLEAN).parent)
