"""Each block's residuals, by every way of taking them, beside the equations of that block alone."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

import kmjax
from kmjax._data.stream import Stream
from kmjax._moments.estimate.tables import take_tables
from kmjax._moments.gmm.blocks import block_residuals
from kmjax._moments.options import fit_options
from kmjax._runtime import stage
from tests.fit.planning import make_plan


@pytest.mark.parametrize(("platform", "rows"), [("cpu", 64), ("gpu", 64), ("cpu", 1024)])
def test_the_blocks_residuals_are_those_of_their_own_sums(platform, rows, float64, monkeypatch):
    process, noise, dt = kmjax.system("double-well")
    stream = Stream([kmjax.simulate(process, 30_000, dt, noise)])
    plan = make_plan(stream, fit_options(), ("x",), dt)
    (table,), equations, grid = take_tables(plan, stream, False), plan.main.equations, plan.main.grid
    table, total, wanted = table[:rows], table.sum(axis=0), np.arange(rows) >= 32
    theta = np.random.default_rng(0).uniform(0.1, 0.5, equations.model.size)

    def alone(row):
        return equations.residuals(theta, equations.moments(total, row), grid)

    expected = jax.jit(jax.vmap(alone))(table) * wanted[:, None, None]
    monkeypatch.setattr(stage, "default_devices", lambda: [SimpleNamespace(platform=platform)])
    found = jax.jit(lambda: block_residuals.function(equations, theta, table, total, grid, wanted))()
    # The sums have float32's rounding already. It is far below the scatter of the blocks.
    assert (abs(found - expected) <= 1e-4 * expected[32:64].std(axis=0)).all()
