"""A second estimator, by the recipe in docs/architecture.md: Euler's regression of one variable's steps.

It fits a polynomial drift and a constant diffusion, and ignores any noise.
"""

import numpy as np

from kmjax._data.stream import Stream
from kmjax._estimator import BlockStatistics, Estimate, Estimator, FittedSeries, Standardised
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model

_BLOCKS = 100


class EulerRegression(Estimator):
    def estimate(self, data, progress=False):
        (series,), dt = data.variables.trajectories, data.variables.dt
        model = Model(*self.assumptions.bases, self.assumptions.noise_model(1))
        frame = Frame(series.mean(axis=0), 1 / series.std(keepdims=True), series.std(keepdims=True))
        z = frame.of(series[: 1 + (len(series) - 1) // _BLOCKS * _BLOCKS])
        functions, steps = model.drift.values(z[:-1]), np.diff(z[:, 0])
        solver = np.linalg.pinv(functions)
        errors = steps - functions @ (solver @ steps)

        def by_block(values):
            return values.reshape(_BLOCKS, -1, *values.shape[1:]).sum(axis=1)

        theta = model.join(np.r_[solver @ steps, errors.var()], np.zeros(model.noise.size))
        scores = np.c_[(solver * errors).T, (errors**2 - errors.var()) / len(errors)]
        influence = np.pad(by_block(scores), ((0, 0), (0, model.noise.size)))
        covariance, to_data, stream = influence.T @ influence, model.from_frame(frame, dt), Stream([series])
        raw, shares = np.c_[np.ones(len(steps)), z[:-1]], by_block(errors**2) / (errors**2).sum()
        moments, first = by_block(raw[:, None] * raw[..., None]), steps @ z[:-1] / len(steps)
        return Estimate(
            model=model,
            variables=data.variables.names,
            dt=dt,
            values=to_data @ theta,
            covariance=to_data @ covariance @ to_data.T,
            noise_model="none",
            settings={"method": "euler"},
            assumptions=self.assumptions,
            series=FittedSeries(stream.stretches(), 1, stream, len(steps)),
            standardised=Standardised(frame, model, theta, covariance),
            blocks=BlockStatistics(
                len(steps) // _BLOCKS, moments[:, 0, 0], moments, influence, shares, first[None]
            ),
        )
