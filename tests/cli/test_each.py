"""`kmjax fit --each` and `--window`."""

import json

import numpy as np
import pytest

from tests.cli.running import refusal, succeed
from tests.fit.cases import relaxing
from tests.release import forms
from tests.release.cases import recorded

LINEAR = "--dt", 0.1, "--drift-degree", 1, "--diffusion-degree", 0


@pytest.fixture
def files(tmp_path):
    series = [relaxing(6000, np.exp(-0.1 * rate), 1, rate) for rate in (1, 3)]
    for number, each in enumerate([*series, np.ones(6000)]):
        np.save(tmp_path / f"{number}.npy", each)
    return sorted(tmp_path.glob("*.npy"))


def test_each_file_has_its_own_fit_and_a_bad_one_its_reason(files, tmp_path):
    result = succeed(
        "fit", *files, *LINEAR, "--each", "--out", tmp_path / "fits.json", "--plot", tmp_path / "a.png"
    )
    saved = json.loads((tmp_path / "fits.json").read_text())
    column = saved["names"].index("D1[x]: x")
    for rate, member in zip((1, 3), saved["fits"], strict=False):
        assert abs(member["values"][column] + rate) < 4 * member["stderr"][column] < 0.4 * rate
    assert len(result.stdout.splitlines()) == 4 and (tmp_path / "a.png").stat().st_size
    assert "Warning [no-convergence]: 1 of 3 fits (2)" in result.stderr and "constant" in result.stderr


def test_windows(files):
    printed = json.loads(
        succeed("fit", files[0], *LINEAR, "--window", "4e3", "--step", 1000, "--json").stdout
    )
    assert [member["start"] for member in printed["fits"]] == [0, 1000, 2000]
    released = recorded("fits.json", forms.SAMPLES)
    assert (printed["format"], printed["kind"]) == (released["format"], released["kind"])
    assert released.keys() <= printed.keys() and released["fits"][0].keys() <= printed["fits"][0].keys()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--step", 5], "--window too"),
        (["--each"], "cut it up with --window"),
        (["--window", 7000], "--window 7000 is longer"),
        (["--window", 900, "--diagnostics", "a.png"], "one fit"),
    ],
)
def test_refusals(files, flags, message):
    assert message in refusal("fit", files[0], *LINEAR, *flags)
