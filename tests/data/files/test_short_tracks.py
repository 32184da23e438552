"""Thousands of tracks of a few rows, each stored on its own, are judged together."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import kmjax
from kmjax._data.files import named_arrays, reader
from tests.data.files.samples import SERIES, assert_holds, refusal

# The frames of each track. Read alone, the second would seem to have a step of two frames.
FRAMES = [np.array(each) for each in ([7], [1, 3], [4, 5], [2, 3, 4, 6, 7], [9], [5, 6, 7], range(20, 50))]
POINTS = [SERIES[40 * i : 40 * i + len(frames)] for i, frames in enumerate(FRAMES)]
TRACKS = [
    pd.DataFrame(points, frames).reindex(range(frames[0], frames[-1] + 1)).to_numpy()
    for frames, points in zip(FRAMES, POINTS, strict=True)
]


def write_structs(path, fields):
    """A struct array, from the values of each field."""
    structs = np.empty(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for name, values in fields.items():
        for i, value in enumerate(values):
            structs[name][i] = value
    scipy.io.savemat(path, {"tracks": structs})
    return path


def write_structs_7_3(path, fields):
    """MATLAB 7.3 stores each field as references to transposed arrays."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in fields.items():
            items = [
                file.create_dataset(f"#refs#/{name}{i}", data=np.atleast_2d(value).T)
                for i, value in enumerate(values)
            ]
            file.create_dataset(f"tracks/{name}", data=[[item.ref] for item in items], dtype=h5py.ref_dtype)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


@pytest.mark.parametrize("write", [write_structs, write_structs_7_3])
@pytest.mark.parametrize("along_rows", [False, True])
def test_a_struct_array_of_tracks(write, along_rows, tmp_path):
    points = [each.T if along_rows else each for each in POINTS]
    path = write(tmp_path / "a.mat", {"xy": points, "Frame": FRAMES, "TimeStamp": [0.01 * f for f in FRAMES]})
    assert "'tracks/*/xy'" in refusal(path)
    for key in ("tracks/*/xy", "tracks/*"):
        assert_holds(kmjax.read(path, key=key), TRACKS, 0.01, ("x", "y"))


def test_a_cell_array_of_time_and_positions(tmp_path):
    cells = np.empty(len(FRAMES), object)
    cells[:] = [np.c_[0.01 * frames, points] for frames, points in zip(FRAMES, POINTS, strict=True)]
    scipy.io.savemat(tmp_path / "a.mat", {"tracks": cells})
    assert_holds(kmjax.read(tmp_path / "a.mat", key="tracks/*"), TRACKS, 0.01)


def test_a_list_of_data_frames_and_a_list_of_files(tmp_path):
    tables = [
        pd.DataFrame({"frame": f, "x": p[:, 0], "y": p[:, 1]}) for f, p in zip(FRAMES, POINTS, strict=True)
    ]
    assert_holds(kmjax.read(tables, dt=0.01), TRACKS, 0.01, ("x", "y"))
    for number, table in enumerate(tables):
        table.assign(gain=2.5 * number).to_csv(tmp_path / f"{number}.csv", index=False)
    assert_holds(kmjax.read(sorted(tmp_path.iterdir()), dt=0.01), TRACKS, 0.01, ("x", "y"))


def test_the_work_grows_in_proportion_to_the_tracks(tmp_path, monkeypatch):
    calls = []
    for module, name in ((named_arrays, "dirname"), (named_arrays, "_size"), (reader, "assemble")):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, f=function, n=name: calls.append(n) or f(*given))
    work = []
    for copies in (5, 50):
        path = write_structs(tmp_path / "a.mat", {"xy": POINTS * copies, "Frame": FRAMES * copies})
        calls.clear()
        assert len(kmjax.read(path, key="tracks/*/xy").trajectories) == len(FRAMES) * copies
        assert calls.count("assemble") == 1
        work.append(len(calls))
    assert work[1] < 11 * work[0]
