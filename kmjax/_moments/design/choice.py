"""The one place where a fit asks whether its model is polynomial."""

from kmjax._data.dataset import Dataset
from kmjax._errors import UnsuitedError
from kmjax._model.model import Model
from kmjax._model.noise import Exponential
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.design.limits import MOST_VARIABLES, check_size
from kmjax._moments.design.polynomials import PaperDesign, PolynomialDesign
from kmjax._moments.design.waves import WaveDesign
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions, require_default_method


def design_for(model: Model) -> type[EquationDesign]:
    if model.is_overdamped_polynomial:
        return PaperDesign
    return PolynomialDesign if model.is_polynomial and not model.periods else WaveDesign


def design_kind(data: Dataset, options: FitOptions) -> type[EquationDesign]:
    """The design that serves these data and options. What none can serve is refused, with the data unread."""
    if data.errors.names:
        raise UnsuitedError("The moments take no errors of single samples.")
    if not options.is_noise_additive:
        raise UnsuitedError("The moments need a noise that is independent of the signal. Choose another.")
    for feature in (["another basis than polynomials"] if options.not_polynomial else []) + data.features:
        require_default_method(options, feature)
    noise, inputs = Exponential(len(data.variables.names)), data.inputs.names
    kind = design_for(Model(*options.bases, noise, inputs=inputs, periods=data.periods, inertia=data.inertia))
    check_size("variables", data.dimension, MOST_VARIABLES, "Select fewer columns.")
    kind.check(Observation(data.variables.names, inputs), options)
    return kind
