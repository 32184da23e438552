"""Each real recording, fitted by the very command that docs/data.md gives for it."""

import json
import os
import re
import shlex
from pathlib import Path

import pytest

from tests.cli.running import succeed

PAGE = Path(__file__).parents[2] / "docs" / "data.md"
pytestmark = pytest.mark.skipif(
    not os.environ.get("KMJAX_DATA"), reason="KMJAX_DATA names no folder of real data"
)


def commands():
    lines = re.findall(
        r'^kmjax (fit "\$KMJAX_DATA/(.+?)".*)$', PAGE.read_text(encoding="utf-8"), re.MULTILINE
    )
    return {name: [os.path.expandvars(word) for word in shlex.split(line)] for line, name in lines}


def fitted(name):
    return json.loads(succeed(*commands()[name], "--json").stdout)


def term(terms, component, powers):
    return next(term for term in terms if (term["component"], term["powers"]) == (component, powers))


def test_every_file_has_its_command():
    assert set(commands()) == set(os.listdir(os.environ["KMJAX_DATA"])) - {"README.md"}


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
