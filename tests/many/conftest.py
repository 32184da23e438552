import pytest

from kmjax._fit.procedure import Procedure


@pytest.fixture
def single_fits(monkeypatch):
    """A list that gains an entry for each member that is fitted outside a batch."""
    calls, fit = [], Procedure.fit
    monkeypatch.setattr(Procedure, "fit", lambda *args: calls.append(1) or fit(*args))
    return calls
