"""The command as a whole, and the demo."""

import re

import pytest

import kmjax
from tests.cli.running import refusal, run, run_apart, succeed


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
