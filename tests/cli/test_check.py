"""`kmjax check`. Without a card, the device is the CPU."""

import re
from dataclasses import replace

import jax

import kmjax
from tests.cli.running import run, succeed

SMALL = "check", "--samples", "1e5", "--realizations", 2


def test_it_prints_times_and_agreement():
    printed = succeed(*SMALL).stdout
    rows = re.findall(r"^(Fit|Ensemble) .*?(?: +\d+\.\d\d){4} +(\S+)$", printed, re.MULTILINE)
    is_cpu = jax.default_backend() == "cpu"
    differences = [(name, float(difference) == 0) for name, difference in rows]
    assert differences == [("Fit", is_cpu), ("Ensemble", is_cpu)]
    assert ("no accelerator" in printed) == is_cpu and printed.endswith("agree.\n")


def test_a_device_that_is_off_by_a_fifth_of_an_error_is_noticed(monkeypatch):
    def skewed(*arguments, fit=kmjax.fit, **keywords):
        found = fit(*arguments, **keywords)
        return replace(found, values=found.values + 0.2 * found.stderr * (jax.default_device.value is None))

    monkeypatch.setattr(kmjax, "fit", skewed)
    result = run(*SMALL)
    assert result.exit_code == 1 and "DISAGREE" in result.stdout and "2.0e-01" in result.stdout
