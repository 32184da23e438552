"""A column that is named as an input is kept, whatever its values suggest."""

from functools import partial

import numpy as np
import pytest

import kmjax
from kmjax._data.files import as_recording, read_for_fit
from tests.data.files.samples import ROWS, SERIES, TIME, assert_holds, saved, text

U, ROW = SERIES[:, 0], np.arange(ROWS)
DRIVES = {"ramp": 3 * TIME - 7, "falling": -TIME, "switch": ROW // 7 % 2, "stairs": ROW // 50, "count": ROW}


@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize("name", ["trap", "step", "run"])
def test_an_input_is_neither_time_nor_an_id_nor_left_out(name, drive, tmp_path):
    values = DRIVES[drive]
    timed = saved(tmp_path, text(f"time,{name},u\n", lambda i, t, x, y: f"{t},{values[i]},{x}"))
    assert_holds(read_for_fit(timed, [name]), [np.c_[values, U]], 0.05, (name, "u"))
    assert_holds(read_for_fit(timed, [name, "time"], columns="u"), [np.c_[U, values]], 0.05, ("u", name))
    assert_holds(as_recording({name: values, "u": U}, 0.3, inputs=[name]), [np.c_[values, U]], 0.3)


def test_fit_and_fit_each_hand_their_inputs_to_the_reader():
    """The reader lists the ramp among the columns, which the check of the keyword alone would not."""
    table = {"time": TIME, "trap": 3 * TIME, "u": U}
    for call in (kmjax.fit, partial(kmjax.fit_each, window=100), kmjax.fit_each):
        with pytest.raises(kmjax.InputError, match="The columns are 'time', 'trap', 'u'"):
            call(table, inputs="tarp")


def test_an_input_among_named_arrays_and_one_that_is_misspelled(tmp_path):
    np.savez(tmp_path / "a.npz", u=U, v=SERIES[:, 1], trap=3 * TIME, time=TIME)
    assert_holds(read_for_fit(tmp_path / "a.npz", ["trap"], columns="u"), [np.c_[U, 3 * TIME]], 0.05)
    with pytest.raises(kmjax.InputError, match=r"no column 'tarp'.*'trap'"):
        read_for_fit(tmp_path / "a.npz", ["tarp"])


@pytest.mark.parametrize("drive", ["ramp", "falling", "switch"])
def test_an_input_at_a_position_that_no_other_column_fills_is_kept(drive, tmp_path):
    values = DRIVES[drive]
    timed = saved(tmp_path, text("time,trap,u\n", lambda i, t, x, y: f"{t},{values[i]},{x}"))
    assert_holds(read_for_fit(timed, ["0"]), [np.c_[values, U]], 0.05, ("trap", "u"))
    for place in (1, -1):
        assert_holds(as_recording({"u": U, "trap": values}, 0.3, [place]), [np.c_[U, values]], 0.3)


def test_a_position_never_makes_a_variable_of_the_clock():
    assert_holds(as_recording({"a": TIME, "u": U}, None, [1]), [U[:, None]], 0.05)
    assert_holds(as_recording({"a": TIME, "u": U, "b": 3 * TIME}, None, [1]), [np.c_[U, 3 * TIME]], 0.05)


def test_true_and_false_are_one_and_zero(tmp_path):
    on = DRIVES["switch"] == 0  # the first row is True, so the texts' own codes would be the reverse
    timed = saved(tmp_path, text("time,u,on\n", lambda i, t, x, y: f"{t},{x},{on[i]}"))
    for data in (timed, {"time": TIME, "u": U, "on": on}):
        for wanted in ("on", 1):
            assert_holds(as_recording(data, None, [wanted]), [np.c_[U, on]], 0.05)
        assert_holds(as_recording(data), [U[:, None]], 0.05)


def test_an_angle_that_only_rises_is_not_time():
    angle = 20 * TIME + 0.01 * np.sin(ROW)
    assert_holds(as_recording({"psi": angle}, 0.3, (), [6.0]), [angle[:, None]], 0.3)
    assert_holds(as_recording({"time": TIME, "psi": angle}, None, (), [6.0]), [angle[:, None]], 0.05)
    for data in ({"u": U, "psi": angle}, np.c_[U, angle]):
        assert_holds(as_recording(data, 0.3, (), [None, 6.0]), [np.c_[U, angle]], 0.3)
    assert_holds(as_recording({"a": TIME, "u": U}, None, (), [6.0]), [U[:, None]], 0.05)
