"""The design for polynomials in ordinary variables, whose sums are exact."""

from dataclasses import replace

import numpy as np

from kmjax._data.frame import axis_frame
from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._model.monomials import count, pairs
from kmjax._moments.design.base import EquationDesign, model_of
from kmjax._moments.design.limits import MOST_COEFFICIENTS, MOST_DEGREE, MOST_TERMS, check_size
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.integral import moment_degree
from kmjax._moments.equations.lag_grid import USUAL_COUNT
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions
from kmjax._moments.sums.layout import Layout
from kmjax._moments.weights.family import Family
from kmjax._moments.weights.polynomial import usual_window

_DEPENDENT = 1e-11  # the relative singular value below which powers repeat each other, as a switch's do


def has_round_frame(family: Family, options: FitOptions) -> bool:
    """Whether the sums take a frame that makes the data round, and not one that scales each axis alone."""
    return family._round and not options.uniform


class PolynomialDesign(EquationDesign):
    allows_regression = True
    finest_step = 1e-3
    tolerance = 0.5

    @classmethod
    def check(cls, observation: Observation, options: FitOptions) -> None:
        super().check(observation, options)
        model = model_of(observation, options, options.bases, options.instrument)
        method, order, n = options.method, options.order, model.arguments
        degree, lower = max(*method.sum_degrees(model, order), order), "Lower the degrees or the order."
        check_size("as the degree of its moments", degree, MOST_DEGREE, lower)
        size = model.process_part.stop + method.nuisance(model, order) * model.has_process
        check_size("coefficients", size, MOST_COEFFICIENTS, "Lower the degrees, or select fewer columns.")
        terms = count(2 * n, degree) * count(n, degree) * (USUAL_COUNT if method.exact else 1)
        check_size("terms that remove the noise", terms, MOST_TERMS, lower)

    @staticmethod
    def method(options: FitOptions) -> type[Equations]:
        return options.method

    @property
    def bases(self) -> tuple[Basis, Basis]:
        return self.options.bases

    def frame(self, family: Family) -> Frame:
        return self.pilot.frame if has_round_frame(family, self.options) else axis_frame(self.pilot.points)

    def expanded(self, layout: Layout, model: Model, frame: Frame, reach: float) -> tuple[Layout, None]:
        layout.family._check_on(frame.of(self.pilot.points), frame, layout.origin_degree)
        return layout, None

    def stepwise(self, layout: Layout, model: Model) -> Layout:
        degree = moment_degree(model.degrees, model.instrument.blurs, True)
        return replace(layout, lag_degree=degree, origin_degree=degree, inputs=len(self.observation.inputs))

    def later_functions(self, layout: Layout, z: np.ndarray) -> np.ndarray:
        return PolynomialBasis(moment_degree(self.options.degrees, False, True)).values(z)

    def projection(self, layout: Layout, z: np.ndarray) -> np.ndarray:
        """The least-squares matrices onto the later monomials, one for each test function.

        The equations of the drift have weights of one degree more, and so later powers of one less.
        """
        window = np.exp(-((z / usual_window(z.shape[1])) ** 2).sum(axis=1) / 4)
        values, n = self.later_functions(layout, z) * window[:, None], self.observation.dimension
        lower = np.arange(values.shape[1]) < count(
            z.shape[1], moment_degree(self.options.degrees, False, True) - 1
        )
        first, second = (np.linalg.pinv(each, _DEPENDENT) * window for each in (values * lower, values))
        return np.array([first] * n + [second] * len(pairs(n)))

    def redundant(self, reported: Model) -> list[int]:
        process = reported.parameters[reported.process_part]
        return [place for place, each in enumerate(process) if self.observation.lacks(each.powers)]


class PaperDesign(PolynomialDesign):
    """The design of the paper's model, which has only variables and keeps its form in any frame."""

    is_free_of_units = True

    def typical_points(self, frame: Frame) -> None:
        return None
