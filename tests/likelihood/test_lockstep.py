"""Members of `fit_each` that share their calls of the filter, as they do on an accelerator."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax._fit.estimators import MomentsFirst
from kmjax._likelihood import estimator
from kmjax._runtime import lockstep
from kmjax._runtime.stage import stage
from tests.fit.cases import relaxing


@pytest.fixture
def batches(monkeypatch):
    """The number of different members in each merged call."""
    sizes, original = [], lockstep._merged
    monkeypatch.setattr(
        lockstep, "_merged", lambda *args: sizes.append(len(set(map(id, args[2])))) or original(*args)
    )
    return sizes


@stage(static=1)
def _power(exponent, base):
    return jnp.linalg.matrix_power(base, exponent)


def test_members_of_other_shapes_and_paces_each_get_their_own_result(batches):
    def work(number):
        value = np.eye(1 + number % 2) * (1 + number / 10)
        for _ in range(number):
            value = lockstep.shared(_power)(2, value)
        return float(value[0, 0])

    found = list(lockstep.in_lockstep(work, range(6), 4))
    assert found == pytest.approx([(1 + number / 10) ** 2**number for number in range(6)])
    assert sum(batches) == sum(range(6)) > len(batches)


def test_a_failure_of_a_stage_or_of_a_member_reaches_the_caller_and_leaves_nobody_waiting():
    with pytest.raises((TypeError, ValueError)):
        list(lockstep.in_lockstep(lambda size: lockstep.shared(_power)(2, np.ones((2, size))), [2, 3, 2], 4))
    with pytest.raises(ZeroDivisionError):
        list(
            lockstep.in_lockstep(lambda size: 1 / size + lockstep.shared(_power)(2, np.eye(2)), [1, 0, 1], 4)
        )


def test_a_batch_gives_the_fits_that_members_get_in_turn(monkeypatch, batches):
    series = [relaxing(length, 0.8, 1.0, length) + relaxing(length, 0, 0.3, 1) for length in (300, 500, 900)]
    options = {"method": "likelihood", "drift_degree": 1, "diffusion_degree": 0, "noise": "white"}
    alone = kmjax.fit_each(series, 0.1, **options)
    assert not batches
    monkeypatch.setattr(estimator, "default_platform", lambda: "gpu")
    monkeypatch.setattr(estimator, "MOST_TOGETHER", 4)
    with pytest.warns(kmjax.FitWarning, match="constant"):
        together = kmjax.fit_each([*series, np.ones(300)], 0.1, **options)
    np.testing.assert_allclose(together.values[:3], alone.values, atol=1e-6)
    np.testing.assert_allclose(together.stderr[:3], alone.stderr, atol=1e-6)
    assert np.mean(batches) > 2


def test_members_that_the_moments_refuse_share_a_batch_beside_one_that_they_fit(monkeypatch, batches):
    series = [relaxing(length, 0.8, 1.0, length) + relaxing(length, 0, 0.3, 1) for length in (150, 170, 5000)]
    options = {"drift_degree": 1, "diffusion_degree": 0, "noise": "white"}
    monkeypatch.setattr(MomentsFirst, "estimate_together", lambda *_: iter(()))
    with warnings.catch_warnings(action="ignore", category=kmjax.FitWarning):
        alone = kmjax.fit_each(series, 0.1, **options)
        monkeypatch.setattr(estimator, "default_platform", lambda: "gpu")
        monkeypatch.setattr(estimator, "MOST_TOGETHER", 4)
        together = kmjax.fit_each(series, 0.1, **options)
    assert [fit.settings["method"] for fit in together] == ["likelihood", "likelihood", "integral"]
    np.testing.assert_allclose(together.values, alone.values, atol=1e-6)
    assert max(batches) == 2
