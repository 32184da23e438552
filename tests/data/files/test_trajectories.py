"""Several trajectories, and the choice of columns."""

import numpy as np
import pytest

import kmjax
from tests.data.files.samples import CLEAN, ROWS, SERIES, assert_holds, refusal, saved, text

THIRDS = np.split(SERIES, 3)
ROW = np.arange(ROWS)


def test_several_files_are_matched_by_name(tmp_path):
    paths = [saved(tmp_path, CLEAN), saved(tmp_path, text("v,time,u\n", "{y},{t},{x}"), "other.csv")]
    assert_holds(kmjax.read(paths), [SERIES, SERIES], 0.05, ("u", "v"))


@pytest.mark.parametrize(
    ("other", "cause"),
    [(text("time,u,w\n", "{t},{x},{y}"), "variables are"), (text("time,u,v\n", "{i},{x},{y}"), "dt is 0.05")],
    ids=["names", "dt"],
)
def test_files_that_do_not_match_are_refused(other, cause, tmp_path):
    assert cause in refusal([saved(tmp_path, CLEAN), saved(tmp_path, other, "other.csv")])


def test_a_file_given_twice_is_refused(tmp_path):
    assert "twice" in refusal([saved(tmp_path, CLEAN), tmp_path / "." / "data.csv"])


@pytest.mark.parametrize("order", [ROW, np.argsort(ROW % 100, kind="stable")], ids=["stacked", "interleaved"])
@pytest.mark.parametrize(("name", "label"), [("track_id", "{}"), ("fish", "{}"), ("animal", "no. {}")])
def test_an_id_column_separates_trajectories(name, label, order, tmp_path):
    lines = [f"{label.format(i // 100)},{i % 100 / 2},{SERIES[i, 0]},{SERIES[i, 1]}\n" for i in order]
    path = saved(tmp_path, f"{name},time,u,v\n" + "".join(lines))
    assert_holds(kmjax.read(path, id_column=name), THIRDS, 0.5, ("u", "v"))
    if name != "fish" or order is ROW:
        assert_holds(kmjax.read(path), THIRDS, 0.5, ("u", "v"))
    else:  # a number that cycles within one stamp may also count samples
        assert "--id-column" in refusal(path)


def test_variables_in_long_form_are_not_pooled_unasked():
    table = {"time": np.repeat(ROW, 2), "variable": ["u", "v"] * ROWS, "value": SERIES.ravel()}
    assert "a column of its own" in refusal(table)
    assert_holds(kmjax.read(table, id_column="variable"), list(SERIES.T), 1)


def test_tracks_in_no_order_are_sorted():
    order = np.r_[0, 100, 200, np.random.default_rng(0).permutation(np.delete(ROW, [0, 100, 200]))]
    table = {"track": order // 100, "frame": order % 100, "u": SERIES[order, 0], "v": SERIES[order, 1]}
    assert_holds(kmjax.read(table), THIRDS)


@pytest.mark.parametrize("between", ["\n\n", "time,u,v\n"])
def test_time_may_start_again_after_a_marked_break(between, tmp_path):
    content = text("time,u,v\n", lambda i, t, x, y: between * (i in (100, 200)) + f"{i % 100 / 2},{x},{y}")
    assert_holds(kmjax.read(saved(tmp_path, content)), THIRDS, 0.5)


@pytest.mark.parametrize("padding", ["", " nan"])
def test_one_trajectory_to_a_row(padding, tmp_path):
    parts = np.split(SERIES[:, 0], [110, 220])
    path = saved(tmp_path, "".join(" ".join(map(str, p)) + padding * (110 - len(p)) + "\n" for p in parts))
    assert "--layout" in refusal(path)
    assert_holds(kmjax.read(path, layout="trajectory-per-row"), parts)


def test_the_other_layouts(tmp_path):
    assert_holds(kmjax.read(saved(tmp_path, CLEAN), layout="trajectory-per-column"), list(SERIES.T), 0.05)
    rows = zip(*(line.split(",") for line in CLEAN.splitlines()), strict=True)
    path = saved(tmp_path, "".join(",".join(row) + "\n" for row in rows))
    assert_holds(kmjax.read(path, layout="variable-per-row"), [SERIES], 0.05, ("u", "v"))


@pytest.mark.parametrize("columns", [["v", "u"], [2, 1], ["2", "1"], "v,u", ["V", "U"]])
def test_columns_are_chosen_by_name_or_position_and_reported(columns, tmp_path):
    recording = kmjax.read(saved(tmp_path, CLEAN), columns=columns)
    assert_holds(recording, [SERIES[:, ::-1]], 0.05, ("v", "u"))
    assert "Variables: column 'v', column 'u'." in recording.notes


def test_an_unknown_column_is_answered_with_the_known_ones(tmp_path):
    assert "'time', 'u', 'v'" in refusal(saved(tmp_path, CLEAN), columns="w")


@pytest.mark.parametrize(
    "lengths", [[1] * 250 + [2] * 10 + [3] * 10, [1, 2] * 100], ids=["1 to 3", "1 and 2"]
)
def test_the_shortest_tracks_are_all_kept(lengths):
    track = np.repeat(np.arange(len(lengths)), lengths)
    frame = 7 * track % 50 + np.concatenate([np.arange(length) for length in lengths])
    values, order = np.c_[SERIES, SERIES.sum(axis=1)], np.argsort(frame, kind="stable")
    table = dict(zip("xyz", values[order].T, strict=True)) | {
        "frame": frame[order],
        "trajectory": track[order],
    }
    expected = [values[track == each] for each in dict.fromkeys(track[order])]
    assert_holds(kmjax.read(table), expected)


def test_an_id_written_only_in_the_first_row_of_its_track(tmp_path):
    content = text("track,u,v\n", lambda i, t, x, y: f"{'' if i % 100 else i},{x},{y}")
    assert_holds(kmjax.read(saved(tmp_path, content)), THIRDS)


def test_a_title_above_each_track_separates_them_though_time_runs_on(tmp_path):
    def row(i, t, x, y):
        return f",,,,\ntrack #,{i},,,\n,,t,u,v\n" * (i in (0, 5, 100)) + f",,{t},{x},{y}"

    assert_holds(kmjax.read(saved(tmp_path, text("", row))), np.split(SERIES, [5, 100]), 0.05, ("u", "v"))
