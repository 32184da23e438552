"""The command as a whole, and the demo."""

import re
from dataclasses import replace

import numpy as np
import pytest

import kmjax
from kmjax._cli.demo import _joint_verdict
from tests.cli.running import refusal, run, run_apart, succeed
from tests.result.builders import make_fit


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"]])
def test_help_imports_neither_jax_nor_numpy(arguments):
    result = run_apart(*arguments, PYTHONPROFILEIMPORTTIME=1)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert result.stdout.startswith("Usage: kmjax") and "click" in imported
    assert not imported & {"jax", "numpy", "scipy", "matplotlib"}


def test_version_and_unknown_command():
    assert succeed("--version").stdout == f"kmjax {kmjax.__version__}\n"
    assert "'fitt'" in refusal("fitt")


def test_an_interruption_ends_quietly(monkeypatch):
    def interrupted(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(kmjax, "simulate", interrupted)
    result = run("demo")
    assert (result.exit_code, result.stdout) == (130, "")


def test_the_demo_recovers_what_it_prints_as_true():
    result = succeed("demo", "--samples", "1e6")
    rows = re.findall(r"^  (\S.*?) +(\S+) +(\S+)  ± +(\S+)$", result.stdout, re.MULTILINE)
    table = {name: tuple(map(float, numbers)) for name, *numbers in rows}
    assert len(table) == 12 + 18 + 3 + 4
    assert [table[name][0] for name in ("D1[x]: x*y", "D1[y]: x^2", "D2[y,y]: x^2")] == [-1, 1, 0.5]
    assert all(abs(value - true) < 4 * error + 1e-4 < 0.4 for true, value, error in table.values())
    assert "Fitting" in result.stderr and "Fitting" not in result.stdout


def test_the_demo_judges_the_estimates_with_their_correlations():
    system, fit = kmjax.system("double-well"), make_fit()
    shifts = np.linalg.cholesky(fit.covariance)
    fits = [replace(fit, values=fit.values + shifts @ np.full(9, size)) for size in (2, 1)]
    assert "lie 2.0, 1.0 standard errors" in " ".join(_joint_verdict(system, fits))
