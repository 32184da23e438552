"""How stages are compiled, and the guard against forked processes."""

import subprocess
import sys
from concurrent.futures import wait

import jax
import numpy as np
import pytest

import kmjax
from kmjax._runtime import stage
from tests.fit.cases import relaxing

FORKS = """
import multiprocessing, warnings
import kmjax
from kmjax._runtime.stage import standard_numerics

def work():
    try:
        return kmjax.simulate(kmjax.system("ou").process, 10, 0.01).shape
    except kmjax.InputError as error:
        return error

warnings.simplefilter("ignore")
for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(work).get(120))
    __import__("jax").numpy.zeros(1)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_works_until_the_parent_has_used_jax_and_is_then_told_to_spawn():
    done = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True, timeout=300)
    before, after = done.stdout.splitlines()
    assert before == "(10, 1)" and '"spawn"' in after


def test_options_that_xla_does_not_know_are_passed_over(monkeypatch):
    known = {"xla_cpu_enable_fast_math": False}
    monkeypatch.setitem(stage.OPTIONS, "some", ({"xla_no_such_option": True}, known))
    assert stage.compiler_options.__wrapped__("some") == known


def test_a_stage_has_its_options_alone_or_batched_and_none_inside_a_program():
    double, ones = stage.Stage(lambda x: 2 * x, 0, ()), np.ones(3, np.float32)
    assert stage.batched(double)(ones).tolist() == double(ones).tolist() == [2, 2, 2]
    assert list(double._jitted) == [(jax.default_backend(), False)]
    assert jax.jit(stage.batched(double))(ones).tolist() == [2, 2, 2]
    assert list(double._jitted) == [(jax.default_backend(), False), (None, False)]


def test_what_is_compiled_ahead_is_not_compiled_again(compilations):
    first, second = (stage.Stage(lambda x, k=k: x + k, 0, ()) for k in (1, 2))

    def work():
        return second(second(first(np.ones(3, np.float32))))

    stage.compiler_options(jax.default_backend(), False)
    compilations.clear()
    stage.compile_ahead(work)
    wait(first._compiling + second._compiling)
    assert len(compilations) == 2
    assert work().tolist() == [6, 6, 6] and len(compilations) == 2


def test_a_first_fit_compiles_each_stage_once(compilations):
    """It would not if the dry run called a stage with other types than the fit itself."""
    series = relaxing(30_000, 0.97, 1, 0) + relaxing(30_000, 0, 0.1, 1)
    kmjax.fit(series, 1, drift_degree=1, diffusion_degree=1, max_lag=7)
    assert compilations.count("jit(solve)") == compilations.count("jit(newton_step)") == 1
