"""The plan of a fit, without the fit."""

from kmjax._data.dataset import Dataset
from kmjax._model.recording import Recording
from kmjax._moments.plan.planner import Planner
from kmjax._moments.sampling.even import Even


def make_plan(stream, options, names, dt, length=None):
    data = Dataset(Recording(tuple(stream.pieces), tuple(names), dt))
    return Planner(data, options, length and Even(dt, length, strata=False)).plan()
