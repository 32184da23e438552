"""LabVIEW's TDMS and Axon's ABF."""

import gzip
import struct
import subprocess
import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

import kmjax
from tests.data.files.samples import ROWS, SERIES, assert_holds, refusal, saved

U, V = SERIES.T.copy()
RAW = np.rint(1000 * SERIES).astype("i2")


def write_tdms(path, *channels, segments=1):
    """Each channel is its group, its name, its values and its properties."""
    with TdmsWriter(path) as writer:
        for part in range(segments):
            writer.write_segment(
                [ChannelObject(g, n, np.array_split(x, segments)[part], more) for g, n, x, more in channels]
            )
    return path


def waveform(step=0.05, **more):
    return {"wf_increment": step, "wf_start_offset": 0.0, **more}


def test_tdms_gives_names_units_dt_and_scaled_values(tmp_path):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 0.25, "NI_Scale[0]_Linear_Y_Intercept": 3.0}
    path = write_tdms(
        tmp_path / "a.tdms",
        ("settings", "gain", np.array([1.0, 2.0, 5.0]), {}),
        ("run", "Dev1/ai0", U, waveform(unit_string="Volts")),
        ("run", "Dev2/ai0", RAW[:, 1].copy(), waveform(**scale)),
        segments=3,
    )
    recording = kmjax.read(path)
    assert_holds(recording, [np.c_[U, RAW[:, 1] / 4 + 3]], 0.05, ("Dev1/ai0", "Dev2/ai0"))
    assert recording.time_unit == "s" and "Units: column 'Dev1/ai0' is in 'Volts'." in recording.notes
    assert "contradicts" in refusal(path, dt=0.1)


def test_tdms_groups_are_chosen_by_key(tmp_path):
    timing = waveform(50.0, wf_xunit_string="ms")
    path = write_tdms(tmp_path / "a.tdms", ("run 1", "u", U, timing), ("run 2", "u", V, timing))
    assert "'run 2'" in refusal(path)
    assert_holds(kmjax.read(path, key="run*", time_unit="s"), [U, V], 0.05)


@pytest.mark.parametrize("rows", [ROWS, ROWS // 2])
def test_tdms_channels_of_two_rates_are_never_put_side_by_side(rows, tmp_path):
    path = write_tdms(tmp_path / "a.tdms", ("g", "u", U, waveform()), ("g", "v", V[:rows], waveform(0.1)))
    assert "not sampled together" in refusal(path) and "step 0.1" in refusal(path, columns="u,v")
    assert_holds(kmjax.read(path, columns="v"), [V[:rows]], 0.1)
    assert_holds(kmjax.read(path, columns="u"), [U], 0.05)


def test_a_tdms_channel_of_time_overrules_the_step(tmp_path):
    stamps = np.datetime64("2024-03-01", "us") + np.arange(ROWS) * np.timedelta64(250, "ms")
    path = write_tdms(tmp_path / "a.tdms", ("g", "when", stamps, {}), ("g", "u", U, waveform(1.0)))
    recording = kmjax.read(path)
    np.testing.assert_array_equal(recording.trajectories, [U[:, None]])
    assert recording.dt == pytest.approx(0.25, rel=1e-6)


def test_a_tdms_file_cut_short_is_read_as_far_as_it_goes(tmp_path):
    path = write_tdms(tmp_path / "a.tdms", ("g", "u", U, waveform()), ("g", "v", V, waveform()), segments=3)
    path.write_bytes(path.read_bytes()[: -8 * 40])
    recording = kmjax.read(path)
    assert_holds(recording, [np.c_[U, np.r_[V[:-40], [np.nan] * 40]]], 0.05)
    assert any("cut short" in note for note in recording.notes)
    assert "index" in refusal(saved(tmp_path, b"TDSh" + path.read_bytes()[4:]))


def abf2(mode, microseconds, lengths):
    """An ABF 2 file of two channels, whose unit is 1/1024 of a count. No library writes this version."""
    strings = b"\0\0Im\0pA\0Vm\0mV\0"
    content = bytearray(5 * 512)
    struct.pack_into("<4s4BII", content, 0, b"ABF2", 0, 0, 6, 2, 512, len(lengths))
    # For each section, at its place in the header: its block, the size of an entry, and their number.
    sections = {76: (1, 512, 1), 92: (2, 128, 2), 220: (3, len(strings), 1), 316: (4, 8, len(lengths))}
    for place, section in (sections | {236: (5, 2, RAW.size)}).items():
        struct.pack_into("<IIi", content, place, *section)
    struct.pack_into("<hf104xf4xi", content, 512, mode, microseconds, 32.0, 2**15)
    for channel in range(2):
        fields = (1.0, 1.0, 1.0, 2 * channel + 1, 2 * channel + 2)  # three gains, the name and the unit
        struct.pack_into("<28xf8xf4xf22xii", content, 1024 + 128 * channel, *fields)
    content[1536 : 1536 + len(strings)] = strings
    for sweep, length in enumerate(lengths):
        struct.pack_into("<ii", content, 2048 + 8 * sweep, 0, 2 * length)
    return bytes(content) + RAW.astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("mode", "lengths"),
    [(3, [300]), (5, [100] * 3), (1, [50, 180, 70])],
    ids=["gap-free", "sweeps", "events"],
)
@pytest.mark.parametrize("microseconds", [30, 300_000])  # neither is a whole number of hertz
def test_abf_gives_channels_sweeps_units_and_the_exact_dt(mode, lengths, microseconds, tmp_path):
    recording = kmjax.read(saved(tmp_path, gzip.compress(abf2(mode, microseconds, lengths))))
    assert_holds(recording, np.split(RAW / 1024, np.cumsum(lengths)[:-1]), microseconds / 1e6, ("Im", "Vm"))
    assert recording.time_unit == "s"
    assert "Units: column 'Im' is in 'pA', column 'Vm' is in 'mV'." in recording.notes


def test_abf_sweeps_are_chosen_by_key_and_a_file_cut_short_is_refused(tmp_path):
    content = abf2(5, 100, [100] * 3)
    assert_holds(kmjax.read(saved(tmp_path, content), key=1, columns="Vm"), [RAW[100:200, 1] / 1024], 1e-4)
    assert "cut short" in refusal(saved(tmp_path, content[:-400]))


def test_abf_1_and_that_reading_it_changes_no_setting_of_python(tmp_path):
    """In a new process, since the settings are changed by the first import of pyabf."""
    write = "import numpy as np, pyabf; pyabf.abfWriter.writeABF1(np.load('a.npy'), 'a.abf', 2e4)"
    read = (
        "import sys, numpy as np, kmjax; before = list(sys.path), np.get_printoptions(); "
        "found = kmjax.read('a.abf'); assert before == (sys.path, np.get_printoptions()); "
        "assert found.dt == 5e-5; np.save('b.npy', found.trajectories)"
    )
    np.save(tmp_path / "a.npy", sweeps := np.tile(SERIES.T, 10))
    for program in (write, read):
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "b.npy")[..., 0], sweeps, atol=10 / 2**15 * 1.01)


@pytest.mark.parametrize(("start", "module"), [(b"TDSm\x0e\0\0\0", "nptdms"), (b"ABF2\0\0\6\2", "pyabf")])
def test_a_missing_library_names_its_extra(start, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install ".[instruments]"' in refusal(saved(tmp_path, start))
