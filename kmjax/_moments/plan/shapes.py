"""The equations of a fit, which are the shapes that it is compiled for."""

import numpy as np

from kmjax._errors import InputError
from kmjax._model.model import Model
from kmjax._moments.design.limits import check_equations
from kmjax._moments.equations.base import Equations
from kmjax._moments.options import FitOptions
from kmjax._moments.sampling.lags import fewest_lags, lags_of_noise
from kmjax._moments.sums.layout import Layout

# The most equations whose whole covariance is estimated. With more, that costs time and gains nothing.
_MOST_DENSE = 800
_CROWDING = 1.3  # a power that crowds the equations toward the first lags, which say most about the noise
_BESIDE_MEMORY = 4  # lags that give equations beyond those that a finite memory takes


def equations_for(method: type[Equations], layout: Layout, model: Model, options: FitOptions) -> Equations:
    equations = method.of(layout, model, options.order)
    check_equations(equations)
    return equations


def chosen_lags(equations: Equations, options: FitOptions) -> np.ndarray:
    """The positions of the lags that give equations. The integrals run over all of them."""
    rows, lags, noise = len(equations.components), equations.layout.lags, equations.model.noise
    number, fewest = lags, fewest_lags(equations.model, options)
    if options.max_equations is not None:
        number = min(lags, options.max_equations // rows)
        if number < fewest:
            raise InputError(
                f"max_equations is {options.max_equations}, and this fit needs {rows * fewest}: {rows} at "
                f"each of {fewest} lags. Raise it, or use fewer weights."
            )
    elif not options.uniform:
        number = min(
            lags, max(fewest, equations.lags_worth_weighting(), lags_of_noise(noise) + _BESIDE_MEMORY)
        )
    first = min(noise.free_lags, number - 1)
    others = (lags - first - 1) * np.linspace(0, 1, number - first) ** _CROWDING
    return np.maximum(np.arange(number), np.pad(first + others.round(), (first, 0))).astype(np.int32)


def dense_count(equations: Equations, options: FitOptions) -> int:
    """The number of equations if their whole covariance is estimated, and otherwise 0."""
    count = len(equations.components) * len(chosen_lags(equations, options))
    is_weighted = not options.uniform or equations.finds_noise  # the noise is chosen under a weighting
    return count if is_weighted and count <= _MOST_DENSE else 0
