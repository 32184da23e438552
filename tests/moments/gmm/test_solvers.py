import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import kmjax
from kmjax._data.stream import Stream
from kmjax._moments.estimate.pipeline import run
from kmjax._moments.estimate.tables import take_tables
from kmjax._moments.estimate.units import in_data_units
from kmjax._moments.options import fit_options
from tests.fit.cases import DT, assert_agree, codes, quiet_fit, well
from tests.fit.planning import make_plan


def test_lbfgs_reaches_the_same_minimum():
    fit, expected = kmjax.fit(well(), DT, solver=optax.lbfgs()), kmjax.fit(well(), DT)
    assert fit.settings["solver"] == "optax"
    assert (fit.values != expected.values).any()
    assert_agree(fit, expected, 0.02)
    assert_allclose(fit.stderr, expected.stderr, rtol=0.01)


def test_a_solver_that_stops_short_is_reported():
    assert "no-convergence" in codes(quiet_fit(well(), solver=optax.sgd(1e-9)))


def test_under_vmap_each_member_has_its_own_result_and_status(float64):
    series = [well(), well(noise=kmjax.Noise(0.09)), well(noise=None)]
    plan = make_plan(Stream([well()[:, None]]), fit_options(), ("x",), DT)
    tables = [take_tables(plan, Stream([member[:, None]]), False)[0] for member in series]
    tables.insert(1, tables[0] * np.nan)
    batch = jax.device_get(jax.jit(jax.vmap(lambda table: run(plan, [table])))(np.array(tables)))
    readings = [in_data_units(plan, jax.tree.map(lambda x, i=i: x[i], batch)) for i in range(len(tables))]
    assert [reading.converged for reading in readings] == [True, False, True, True]
    del readings[1], tables[1]
    chosen = np.array(list(plan.model.noise.nested))[np.delete(batch.noise.candidate, 1)]
    assert chosen.tolist() == ["correlated", "white", "none"]
    for reading, table in zip(readings, tables, strict=True):
        alone = in_data_units(plan, jax.device_get(run(plan, [jax.device_put(table)])))
        stderr = np.sqrt(np.diag(alone.covariance))
        assert (abs(reading.values - alone.values) <= 1e-3 * stderr).all()
        assert np.sqrt(np.diag(reading.covariance)) == pytest.approx(stderr, rel=1e-3)
