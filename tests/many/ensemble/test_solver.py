"""Studies and Optax's optimisers. No member is run, since only the settings are in question."""

import json
import pickle
from dataclasses import replace

import optax
import pytest

import kmjax
from kmjax._many.ensemble import calls
from kmjax._moments.gmm.solver_identity import fingerprint, solver_label
from tests.fit.cases import quiet_fit, well


def test_the_fingerprint_tells_kinds_and_settings_apart():
    solvers = optax.adam(0.01), optax.adam(0.011), optax.adam(0.01, b1=0.8), optax.sgd(0.01), optax.lbfgs()
    assert len(set(map(fingerprint, solvers))) == len(solvers)
    assert fingerprint(optax.adam(0.01)) == fingerprint(solvers[0])


def test_a_folder_notices_another_solver_unless_an_old_release_began_it(tmp_path, monkeypatch):
    def begin(solver):
        with pytest.raises(KeyboardInterrupt):
            kmjax.ensemble(process, 10**5, dt, noise, 2, out=tmp_path, solver=solver)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    process, noise, dt = kmjax.system("ou")
    monkeypatch.setattr(calls, "make_plans", lambda *arguments: {})
    monkeypatch.setattr(calls, "run_here", interrupt)
    begin(optax.adam(0.01)), begin(optax.adam(0.01))
    with pytest.raises(kmjax.InputError, match="solver"):
        begin(optax.adam(0.03))
    manifest = json.loads((tmp_path / "study.json").read_text())
    manifest["settings"]["estimators"]["default"]["solver"] = "optax"
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    begin(optax.adam(0.03))


def test_a_bootstrap_keeps_the_solver_or_says_that_it_cannot(tmp_path, monkeypatch):
    monkeypatch.setattr(calls, "ensemble", lambda *arguments, estimators, **options: estimators["default"])
    solver, fit = optax.lbfgs(), quiet_fit(well())
    fit = replace(fit, settings=fit.settings | {"solver": solver_label(solver)})
    assert kmjax.bootstrap(fit)["solver"] is solver
    assert pickle.loads(pickle.dumps(fit.settings)) == fit.settings
    fit.save(tmp_path / "fit.json")
    loaded = kmjax.load(tmp_path / "fit.json")
    with pytest.warns(kmjax.FitWarning, match="give it again as solver"):
        assert kmjax.bootstrap(loaded)["solver"] is None
    assert kmjax.bootstrap(loaded, solver=solver) == kmjax.bootstrap(fit)
