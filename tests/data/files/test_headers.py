"""What the headers of instruments and programs say about names, ids, quality and dt."""

import numpy as np
import pytest

import kmjax
from tests.data.files.samples import SERIES, assert_holds, saved, text

GRACE = '# gmx distance\n@    xaxis  label "Time (ps)"\n@    yaxis  label "Distance (nm)"\n@ legend on\n'
TRACKMATE = (
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_T,FRAME,MEAN_INTENSITY_CH1\n"
    "Label,Spot ID,Track ID,Quality,X,Y,T,Frame,Mean ch1\n"
    ",,,(quality),(micron),(micron),(sec),,(counts)\n"
)


def test_grace_legends_name_the_columns(tmp_path):
    legends = '@ s0 legend "end to end"\n@ s1 legend "radius"\n'
    recording = kmjax.read(saved(tmp_path, text(GRACE + legends, " {t} {x} {y}")))
    assert_holds(recording, [SERIES], 0.05, ("end to end", "radius"))
    assert recording.time_unit == "ps"
    assert kmjax.read(saved(tmp_path, text(GRACE, " {t} {x}"))).names == ("Distance (nm)",)


@pytest.mark.parametrize("columns", [None, "X,Y", "POSITION_X,POSITION_Y"])
def test_trackmate_gives_the_same_by_any_of_its_names(columns, tmp_path):
    def row(i, t, x, y):
        return f"ID{i},{7 * i % 300},{i // 100},{50 + x * y},{x},{y},{i % 100 / 20},{i % 100},{99 + x}"

    recording = kmjax.read(saved(tmp_path, text(TRACKMATE, row)), columns=columns)
    assert_holds(recording, np.split(SERIES, 3), 0.05)
    assert recording.time_unit == "s"


def test_a_likelihood_is_no_variable_but_air_quality_is(tmp_path):
    head = "scorer,net,net,net\nbodyparts,nose,nose,nose\ncoords,x,y,likelihood\n"
    content = text(head, lambda i, t, x, y: f"{i},{x},{y},{1 - abs(x) / 100}")
    assert_holds(kmjax.read(saved(tmp_path, content)), [SERIES], names=("x", "y"))
    assert_holds(kmjax.read(saved(tmp_path, text("ozone,air quality\n", "{x},{y}"))), [SERIES])


@pytest.mark.parametrize(
    ("head", "row", "dt"),
    [
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6e-03,4e-06\n", "{i},{x},{y},", 4e-6),
        ("Model,TBS\nSample Interval,4e-06\nCH1,CH2\n", "{x},{y}", 4e-6),
        ("Sampling rate,250000,Hz\nCH1,CH2\n", "{x},{y}", 4e-6),
        ("Sampling rate,250,kHz\nCH1,CH2\n", "{x},{y}", None),
        ("Sample Interval,4e-06\ntime,CH1,CH2\n", "{t},{x},{y}", 0.05),
    ],
)
def test_a_setting_gives_dt_where_nothing_else_does(head, row, dt, tmp_path):
    assert_holds(kmjax.read(saved(tmp_path, text(head, row))), [SERIES], dt, ("CH1", "CH2"))


def test_a_zero_far_from_the_whole_numbers_below_it_is_their_header(tmp_path):
    counts = np.rint(10 * SERIES[:, 0]).astype(int)
    for values, expected in [(counts + 2000, counts + 2000), (counts, np.r_[0, counts])]:
        assert_holds(kmjax.read(saved(tmp_path, "\n".join(map(str, [0, *values])))), [expected])


def test_plumed_gives_the_periods_of_its_angles(tmp_path):
    head = "#! FIELDS time d psi\n#! SET min_psi -pi\n#! SET max_psi pi\n"
    path = saved(tmp_path, text(head, " {t} {x} {y}"), "COLVAR")
    assert kmjax.read(path).periods == (None, 2 * np.pi)
    assert kmjax.read(path, columns="d").periods is None
