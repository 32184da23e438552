"""Text as people and instruments save it gives what a clean file gives, or a message with the remedy."""

import csv
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kmjax
from kmjax._data.files import limits
from kmjax._data.files import text as text_reader
from tests.data.files.samples import CLEAN, SERIES, assert_holds, refusal, saved, text

BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons and decimal commas": GERMAN,
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.rstrip().replace(";", '","').replace("\n", '"\n"') + '"\n',
    "one column with the other mark": text(
        "time;u;v\n", lambda i, t, x, y: f"{t:.3f};".replace(".", ",") + f"{x};{y}"
    ),
    "declared separator": "sep=;\n" + GERMAN,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "Fortran exponents": text("time u v\n", lambda i, t, x, y: f"{t} {x:.8E} {y:.8E}".replace("E", "D")),
    "titles": "Run 7, second try\nRate,20\n\n" + CLEAN,
    "comments": "# made 2024-03-01\n"
    + text("time,u,v\n", lambda i, t, x, y: "# 1,2\n" * (i == 9) + f"{t},{x},{y}"),
    "remark after a value": text("time,u,v\n", lambda i, t, x, y: f"{t},{x},{y}" + " # bump" * (i == 9)),
    "commented header": "# time u v\n" + BODY.replace(",", " "),
    "row of units": "time,u,v\ns,µm,µm\n" + BODY,
    "blank lines around": "\n\ntime,u,v\n\n" + BODY + "\n,,\n",
    "totals": CLEAN + "Total,1.5,2.5\nExported by hand\n",
    "cut short": CLEAN + "15.0,1",
    "time last": text("u,v,time\n", "{x},{y},{t}"),
    "pandas index": text(",time,u,v\n", "{i},{t},{x},{y}"),
    "R row names": text('"time" "u" "v"\n', lambda i, t, x, y: f'"{i + 1}" {t} {x} {y}'),
    "remarks, status and a flag": text(
        "time,u,note,v,gain,ok\n", lambda i, t, x, y: f'{t},{x},"a, b",{y},5,{i % 2}'
    ),
    "results at the side": text(
        "time,u,v,,\n", lambda i, t, x, y: f"{t},{x},{y}," + ("mean,0.3" if i == 2 else ",")
    ),
    "PLUMED": "#! FIELDS time u v\n#! SET min_u -pi\n" + BODY.replace(",", " "),
    "Campbell": '"TOA5","a","CR1000"\n"time","u","v"\n"TS","m/s","m/s"\n"","Smp","Smp"\n' + BODY,
    "LabVIEW": "Samples,300,300\nTime,10:00:00.1,10:00:00.1\nX_Dimension,Time,Time\nDelta_X,0.05,0.05\n"
    "***End_of_Header***,,\nX_Value,u,v,Comment\n" + BODY,
    "HOBO": text('"Title: 1"\n"#","Time","u","v"\n', "{i},{t},{x},{y}"),
    "header repeated": text("time,u,v\n", lambda i, t, x, y: "time,u,v\n" * (i == 99) + f"{t},{x},{y}"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_result(form, tmp_path):
    assert_holds(kmjax.read(saved(tmp_path, SAME[form])), [SERIES], 0.05, ("u", "v"))


@pytest.mark.parametrize("head", ["", "0,1\n", "1,2\n", "300,2\n", "nan,nan\n", "@ title x\n@TYPE xy\n"])
def test_without_names_no_row_is_lost_or_gained(head, tmp_path):
    assert_holds(kmjax.read(saved(tmp_path, text(head, "{x},{y}"))), [SERIES], names=("x", "y"))


def test_a_whole_first_row_near_the_rest_is_data(tmp_path):
    assert_holds(kmjax.read(saved(tmp_path, text("3,0\n", "{x},{y}"))), [np.r_[[[3, 0]], SERIES]])


def test_one_column_of_decimal_commas_and_one_row_are_one_series(tmp_path):
    for content in (text("", "{x}").replace(".", ","), ",".join(map(str, SERIES[:, 0]))):
        assert_holds(kmjax.read(saved(tmp_path, content)), [SERIES[:, 0]])


def test_repeated_names_take_their_group(tmp_path):
    content = text("part,nose,,tail,\ncoords,x,y,x,y\n", "{i},{x},{y},{y},{x}")
    recording = kmjax.read(saved(tmp_path, content), columns=["tail_y", "tail_x"])
    assert_holds(recording, [SERIES], names=("tail_y", "tail_x"))


def test_legacy_encodings(tmp_path):
    western = kmjax.read(saved(tmp_path, text("Höhe (µm)\n", "{x}").encode("cp1252")))
    assert_holds(western, [SERIES[:, 0]], names=("Höhe (µm)",))
    russian = saved(tmp_path, text("Высота\n", "{x}").encode("cp1251"))
    assert_holds(kmjax.read(russian), [SERIES[:, 0]])
    assert "pass its encoding" in kmjax.read(russian).notes[0]
    assert kmjax.read(russian, encoding="cp1251").names == ("Высота",)


@pytest.mark.parametrize(("thousands", "decimal"), [(",", "."), (".", ","), ("\xa0", ","), ("'", ".")])
def test_thousands_separators(thousands, decimal, tmp_path):
    marks = str.maketrans({",": thousands, ".": decimal})
    content = text("n;u\n", lambda i, t, x, y: f"{i};{1500 + x:,.3f}".translate(marks))
    np.testing.assert_allclose(
        kmjax.read(saved(tmp_path, content)).trajectories[0], 1500 + SERIES[:, :1], atol=6e-4
    )


@pytest.mark.parametrize("word", ["", "NaN", "nan", "NA", "N/A", "null", "None", "-", "#N/A", "#DIV/0!", "?"])
def test_a_missing_value_is_a_gap(word, tmp_path):
    content = text("u,v\n", lambda i, t, x, y: f"{x},{word if i == 100 else y}")
    expected = SERIES.copy()
    expected[100, 1] = np.nan
    assert_holds(kmjax.read(saved(tmp_path, content)), [expected])


@pytest.mark.parametrize(
    ("row", "blank"), [("{0}", ""), ("{0}", '""'), ("{0},{1}", ""), ("{0},{1}", ","), ("{0} {1}", " ")]
)
def test_an_empty_row_does_not_close_up_the_series(row, blank, tmp_path):
    content = text("", lambda i, t, x, y: blank if i in (50, 51, 200) else row.format(x, y))
    expected = SERIES[:, : row.count("{")].copy()
    expected[[50, 51, 200]] = np.nan
    assert_holds(kmjax.read(saved(tmp_path, content)), [expected])


@pytest.mark.parametrize("mark", ["-9999", "-999.25", "9.9e+37", "ERR"])
def test_an_unknown_mark_is_refused_until_it_is_named(mark, tmp_path):
    path = saved(tmp_path, text("u\n", lambda i, t, x, y: mark if i == 70 else x))
    assert mark in refusal(path) and "--missing" in refusal(path)
    assert_holds(kmjax.read(path, missing=mark), [np.where(np.arange(300) == 70, np.nan, SERIES[:, 0])])


def test_an_ambiguous_comma_names_the_flag_that_settles_it(tmp_path):
    whole = np.rint(100 * SERIES[:, 0]) + 5000
    path = saved(tmp_path, "n,u\n" + "".join(f'{i},"{value:,.0f}"\n' for i, value in enumerate(whole)))
    assert "--decimal" in refusal(path)
    assert_holds(kmjax.read(path, decimal="."), [whole])
    assert_holds(kmjax.read(path, decimal=","), [whole / 1000])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,u\n", "no numbers"),
        (text("u,v\n", lambda i, t, x, y: f"{x},{y}" + ",1" * (i == 50)), "Line 52 has 3 cells"),
        (text("u,v\n", lambda i, t, x, y: f"{x}," + '"' * (i == 50) + f"{y}"), "quotation mark"),
        ('{"u": [\n' + text("", "{x},") + "0]}", "JSON"),
        (bytes(range(256)) * 9, "not text"),
        (b"\x80\x04K\x01.", "pickle"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_what_is_no_table_is_refused_with_the_cause(content, cause, tmp_path):
    message = refusal(saved(tmp_path, content))
    assert cause in message and "data.csv" in message


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.sampled_from([*'0159,,;.-e \t"#:/\n\n\n', "time", "id", "nan", "2024-03-01", "1.5,2\n" * 9]))
)
def test_no_text_crashes_the_reader(tmp_path_factory, pieces):
    try:
        recording = kmjax.read(saved(tmp_path_factory.getbasetemp(), "".join(pieces)))
    except kmjax.InputError:
        return
    assert {trajectory.shape[1] for trajectory in recording.trajectories} == {len(recording.names)}


def test_a_file_of_many_blocks_keeps_its_gaps_and_holds_little_beyond_its_values(tmp_path, monkeypatch):
    monkeypatch.setattr(text_reader, "_BLOCK", 2**15)
    values = np.random.default_rng(1).normal(size=(100_000, 2))
    lines = [f"{x!r},{y!r}\n" for x, y in values.tolist()]
    for row in range(1000, len(values), 17_001):
        lines[row], values[row] = "\n", np.nan
    path = saved(tmp_path, "u,v\n" + "".join(lines))
    tracemalloc.start()
    recording = kmjax.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_holds(recording, [values])
    assert peak < 5 * values.nbytes  # the lines as Python strings would take six times as much


@pytest.mark.parametrize("limit", ["VALUES", "TEXT_BYTES"])
def test_a_file_past_a_limit_is_refused_with_the_limit(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 500)
    assert "limit of 500" in refusal(saved(tmp_path, CLEAN))


def test_reading_text_imports_no_heavy_library(tmp_path):
    code = "import sys, kmjax; kmjax.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, saved(tmp_path, CLEAN)], text=True).split()
    assert "numpy" in loaded
    assert not {"pandas", "jax", "scipy", "matplotlib", "pyarrow", "h5py"} & set(loaded)


@pytest.mark.parametrize("large", [0, 2**40], ids=["pyarrow", "NumPy"])
@pytest.mark.parametrize(
    ("form", "mark"),
    [("%Y-%m-%d %H:%M:%S.%f", ","), ("%Y-%m-%dT%H:%M:%S.%fZ", "\t"), ('"%Y-%m-%dT%H:%M:%S.%f%z"', ";")],
)
def test_compiled_parsers_read_stamps_and_gaps_as_pandas_wrote_them(large, form, mark, tmp_path, monkeypatch):
    monkeypatch.setattr(text_reader, "_BLOCK", 2**15)
    monkeypatch.setattr(text_reader, "_LARGE", large)
    rng = np.random.default_rng(5)
    values = np.where(rng.random((8000, 3)) < 0.1, np.nan, rng.normal(size=(8000, 3)))
    zone = "Europe/Berlin" if "%z" in form else None  # summer time begins halfway
    table = pd.DataFrame(values, columns=[*"uvw"])
    table.insert(
        1, "time", pd.date_range("2024-03-31 01:56", periods=8000, freq="50ms", tz=zone).strftime(form)
    )
    path = tmp_path / "data.csv"
    table.to_csv(path, sep=mark, index=False, quoting=csv.QUOTE_NONE)
    by_cell, add_rows = [], text_reader.TableBuilder.add_rows
    monkeypatch.setattr(
        text_reader.TableBuilder,
        "add_rows",
        lambda self, *a, **k: (by_cell.extend(a[0]), add_rows(self, *a, **k)),
    )
    assert_holds(kmjax.read(path), [values], 0.05, ("u", "v", "w"))
    assert len(by_cell) < 2000  # only the first and the last block
    lines = path.read_text().splitlines(keepends=True)
    lines[4000] = mark.join(["1", "2024", "1", "1\n"])
    assert "line 4001 has '2024'" in refusal(saved(tmp_path, "".join(lines)))


def test_thousands_of_columns_are_refused_unread_unless_some_are_chosen(tmp_path, monkeypatch):
    values = np.tile(SERIES[:20], 600)
    np.savetxt(tmp_path / "wide.txt", values)
    assert_holds(kmjax.read(tmp_path / "wide.txt", columns=[0, 1]), [SERIES[:20]])
    monkeypatch.delattr(text_reader, "TableBuilder")
    assert "1200 columns" in refusal(tmp_path / "wide.txt")


def test_a_word_in_a_column_without_a_name_is_refused(tmp_path):
    content = text("", lambda i, t, x, y: f"{t},{'oops' if i == 33 else x}")
    assert "line 34 has 'oops'" in refusal(saved(tmp_path, content))


def test_classes_of_digits_and_letters_are_text_but_a_word_among_counts_is_a_fault(tmp_path):
    path = saved(tmp_path, text("lc,u,v\n", lambda i, t, x, y: f"{'32130121AB'[i % 10]},{x},{y}"))
    assert_holds(kmjax.read(path), [SERIES], None, ("u", "v"))
    assert "--missing" in refusal(path, columns="lc")
    path = saved(tmp_path, text("n,u,v\n", lambda i, t, x, y: f"{'ERR' if i == 50 else i % 7},{x},{y}"))
    assert "line 52 has 'ERR'" in refusal(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\n", ""])
def test_xml_is_refused_with_the_export_that_is_read(end, encoding, tmp_path):
    content = text('<?xml version="1.0"?>\n<Tracks>\n', '  <detection t="{i}" x="{x}" />', "</Tracks>\n")
    message = refusal(saved(tmp_path, content.replace("\n", end).encode(encoding)))
    assert "XML" in message and "Export to CSV" in message
    assert_holds(kmjax.read(saved(tmp_path, text("<u>,<v>\n", "{x},{y}"))), [SERIES])
