"""`benchmarks.on_gpu`, as it runs without a card."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from benchmarks import on_gpu

long_run = pytest.mark.skipif(
    not os.environ.get("KMJAX_SLOW"), reason="it compiles for long: set KMJAX_SLOW=1"
)


@pytest.mark.parametrize(
    "steps", [["white-noise"], pytest.param(list(on_gpu.STEPS), marks=long_run)], ids=["one", "all"]
)
def test_the_accelerators_path_agrees_with_the_cpus(steps, tmp_path):
    """It needs a process of its own, since JAX would keep that path's code for later tests."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.on_gpu", "--out", tmp_path / "out.json", "--only", *steps],
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads((tmp_path / "out.json").read_text())
    assert not report["card"] and list(report["steps"]) == steps
    # The two paths add in different orders. No difference at all would mean that one of them ran twice.
    assert 0 < report["steps"]["white-noise"]["difference"] < 1e-3


def off_by(error):
    """A step whose result on the device is off by so many standard errors."""

    def work():
        shift = error if jax.default_device.value is None else 0
        return SimpleNamespace(values=np.array([1, 1 + 2 * shift]), stderr=np.array([0, 2]))

    return lambda size: work


def test_a_failed_step_is_reported_and_does_not_stop_the_rest(tmp_path, monkeypatch, capsys):
    steps = {
        "cubic": lambda size: 1 / 0,
        "gaps": off_by(0.2),
        "tracks": off_by(np.nan),
        "angle": off_by(0.01),
    }
    monkeypatch.setattr(on_gpu, "COMPARED", steps)
    assert on_gpu.main(["--out", str(tmp_path / "out.json"), "--only", *steps]) == 1
    found = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)["steps"]
    assert "ZeroDivisionError" in found["cubic"]["failure"]
    assert [found[name]["difference"] for name in ("gaps", "angle")] == pytest.approx([0.2, 0.01])
    assert "Failed: cubic, gaps, tracks." in capsys.readouterr().out
