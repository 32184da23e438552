"""Each real recording, fitted by the very command that docs/data.md gives for it."""

import json
import os
import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import kmjax
from tests.cli.running import succeed

PAGE = Path(__file__).parents[2] / "docs" / "data.md"
pytestmark = pytest.mark.skipif(
    not os.environ.get("KMJAX_DATA"), reason="KMJAX_DATA names no folder of real data"
)
COMMANDS = re.findall(r'^kmjax (fit "\$KMJAX_DATA/(.+?)".*)$', PAGE.read_text(encoding="utf-8"), re.MULTILINE)


@cache
def run(line):
    return json.loads(succeed(*map(os.path.expandvars, shlex.split(line)), "--json").stdout)


def fitted(name):
    """By the file's first command."""
    return run(next(line for line, file in COMMANDS if file == name))


def term(terms, component, powers):
    return next(term for term in terms if (term["component"], term["powers"]) == (component, powers))


@pytest.mark.parametrize("line", [line for line, _ in COMMANDS], ids=[name for _, name in COMMANDS])
def test_every_command_on_the_page_runs(line):
    assert run(line)["kind"] == "fit"


def test_every_file_on_the_page_exists_and_is_in_an_example():
    """The folder may hold other files too."""
    table, _, examples = PAGE.read_text(encoding="utf-8").partition("## Real recordings")[2].partition("```")
    first_cells = "".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))
    used = set(re.findall(r'(?:\$KMJAX_DATA|\{folder\})/(.+?)"', examples))
    assert set(re.findall("`(.+?)`", first_cells)) == used <= set(os.listdir(os.environ["KMJAX_DATA"]))


@pytest.mark.parametrize(
    ("name", "scale"), [("optical-trap-dataset2.xlsx", 1), ("optical-trap.xlsx", 1.13137)]
)
def test_the_optical_trap_agrees_with_whittle_likelihood(name, scale):
    """That independent method gives a rate of 145 ± 6 and D2 = 0.182; ignoring the noise, 252 and 0.346."""
    document = fitted(name)
    rate, diffusion = term(document["drift"], [0], [1]), term(document["diffusion"], [0, 0], [0])
    assert abs(rate["value"] + 145) < 2 * 6
    assert abs(diffusion["value"] - 0.182 * scale**2) < 2 * diffusion["stderr"] < 0.03
    assert document["noise"]["model"] == "correlated"


def test_the_fish_have_a_restoring_drift_and_a_diffusion_that_falls_from_the_centre():
    document = fitted("ectropus.csv")
    for i, unit in enumerate(([1, 0], [0, 1])):
        assert term(document["drift"], [i], unit)["value"] < 0
        centre, *squares = (term(document["diffusion"], [i, i], p)["value"] for p in ([0, 0], [2, 0], [0, 2]))
        assert centre > 0 > max(squares)


@pytest.mark.parametrize(
    ("name", "dt", "trajectories", "codes"),
    [
        ("trajectories_x_pattern5.txt", 1 / 6, 149, {"too-smooth"}),
        ("example_input_file.zip", 0.05, 1, {"too-smooth"}),
        ("bus_voltage_freq_A.npz", 0.05, 1, {"model-rejected", "not-stationary"}),
    ],
)
def test_data_outside_the_model_get_the_right_warning(name, dt, trajectories, codes):
    document = fitted(name)
    assert (document["dt"], document["trajectories"]) == (dt, trajectories)
    assert codes <= {warning["code"] for warning in document["warnings"]}


@pytest.mark.parametrize(
    ("name", "rate", "diffusion"),
    [("NGRIP_10yr.csv", 0.0018, 0.0138), ("tweezepy-trajectory.csv", 63.3, 8.17e5), ("VIX.csv", 0.015, None)],
)
def test_rates_agree_with_other_estimators(name, rate, diffusion):
    """Whittle likelihood for the ice core and the VIX, and Tweezepy's own fit, which allows for blur."""
    document = fitted(name)
    slope, level = term(document["drift"], [0], [1]), term(document["diffusion"], [0, 0], [0])
    assert abs(slope["value"] + rate) < 2 * slope["stderr"] < rate
    assert diffusion is None or abs(level["value"] - diffusion) < 2 * level["stderr"] < diffusion / 2


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("region_8_7ms_trajs.csv", {"columns": "x,y", "dt": 0.00748}),
        ("Cell1_spots.csv", {}),
        ("tr_example.mat", {"columns": [0, 1], "frame_column": 2, "id_column": 3, "dt": 1}),
        ("track_processor_ICY.xls", {"key": "Tracks"}),
    ],
)
def test_tracks_are_mixed_populations_and_near_the_covariance_estimator(name, reading):
    """That estimator is ⟨Δ²⟩ + 2⟨Δ Δ'⟩ over successive steps, which neither white noise nor blur biases."""
    document, recording = fitted(name), kmjax.read(Path(os.environ["KMJAX_DATA"]) / name, **reading)
    steps = np.vstack([np.diff(track, axis=0, append=np.nan) for track in recording.trajectories])
    expected = (np.nanmean(steps**2, axis=0) + 2 * np.nanmean(steps[1:] * steps[:-1], axis=0)) / recording.dt
    for i in range(2):
        found = term(document["diffusion"], [i, i], [0, 0])
        assert abs(found["value"] - expected[i]) < 3.5 * found["stderr"] < 1.5 * found["value"]
    assert "trajectories-differ" in [warning["code"] for warning in document["warnings"]]


def test_the_star_agrees_with_a_kalman_filter():
    """With the same errors, that gives a rate of 0.093 ± 0.016 a day and D2 = 2.4e-5."""
    document = fitted("OGLE-LMC-LPV-00007.dat")
    slope, level = term(document["drift"], [0], [1]), term(document["diffusion"], [0, 0], [0])
    assert (slope["value"], slope["stderr"]) == pytest.approx((-0.093, 0.016), abs=0.002)
    assert level["value"] == pytest.approx(2.4e-5, abs=1e-6) and document["warnings"] == []


def test_the_buffalo_has_the_two_times_of_its_published_fit():
    """The vignette of ctmm has about 6 days for the position, and about an hour for the velocity."""
    (point,) = fitted("buffalo.rda")["derived"]["fixed_points"]
    velocity, position = sorted(-1 / np.array(point["eigenvalues"]["real"]))
    assert 0.5 < velocity < 2 and 4 < position / 24 < 9


def test_the_seals_have_inertia_and_no_restoring_force():
    """Their squared displacement grows faster than the lag from 0.16 to 8 days."""
    drift = fitted("sese.rda")["drift"]
    friction, spring = term(drift, [1], [0, 1]), term(drift, [1], [1, 0])
    assert 1 / 8 < -friction["value"] < 1 / 0.16 and abs(spring["value"]) < 2 * spring["stderr"] < 0.01
