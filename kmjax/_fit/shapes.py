"""The weights and equations of a fit, and the limits on their size."""

import numpy as np

from kmjax._equations.base import Equations
from kmjax._equations.generator import coefficient_count
from kmjax._equations.integral import Integral
from kmjax._equations.noise_only import NoiseOnly
from kmjax._equations.series import Free, Full
from kmjax._errors import InputError
from kmjax._fit.lags import USUAL_REACH, fewest_lags
from kmjax._fit.options import Options
from kmjax._model.monomials import count
from kmjax._sums.layout import Layout
from kmjax._weights.family import Family
from kmjax._weights.polynomial import Polynomials

_KINDS: dict[str, type[Integral | Free | Full | NoiseOnly]] = {
    "integral": Integral,
    "linear": Free,
    "free": Free,
    "full": Full,
    "noise": NoiseOnly,
}
_HEAVY = 4.0  # kurtosis
_NOISY = 1 / 3  # of the variance
MOST_DENSE = 800  # equations. With more, estimating their whole covariance costs time and gains nothing.
_FEW_EQUATIONS, _USUAL_EQUATIONS = 256, 1800

MOST_VARIABLES, MOST_COEFFICIENTS, MOST_DEGREE, MOST_LAG = 6, 1500, 16, 16384
_MOST_SUMS = 2**20  # in a block
_MOST_TABLE = 2**25  # entries of the table that removes the noise
_MOST_JACOBIAN = 2**27


def default_weights(n: int, options: Options, kurtosis: float, noise_share: float) -> Family:
    """Polynomials about as rich as the model, mostly under a window.

    The window bounds them for heavy tails, and gives less weight to where the diffusion is large.
    """
    if options.method == "noise":
        return Polynomials(0)  # it needs only the plain sums, which every pass takes
    (drift, diffusion), window = options.degrees, round(2 * n**0.25, 1)
    if options.method == "integral":  # its drift equations get one degree more
        # Strong noise widens the data, which set the scale, but not the smoothed state that the weights see.
        return Polynomials(max(drift - 1, diffusion, 2), window / 2 if noise_share > _NOISY else window)
    # A series in τ takes many derivatives of the weights, which a window makes costly.
    degree = max(drift, diffusion, 3 if n <= 2 else 2)
    return Polynomials(degree, window if n == 1 or kurtosis > _HEAVY else None)


def _too_large(what: str, size: int, most: int, remedy: str) -> None:
    if size > most:
        raise InputError(
            f"The problem is too large: it has {size:,} {what}, and the limit is {most:,}. {remedy}"
        )


def check_model(n: int, options: Options) -> None:
    """The limits that need no look at the data."""
    _too_large("variables", n, MOST_VARIABLES, "Select fewer columns.")
    _too_large(
        "samples in its largest lag", options.max_lag or 1, MOST_LAG, "Lower max_lag, or thin the series."
    )
    degree = max(*_KINDS[options.method].needs(options.degrees, options.order), options.order)
    _too_large("as the degree of its moments", degree, MOST_DEGREE, "Lower the degrees or the order.")
    size = coefficient_count(n, options.degrees) * (options.order if options.method == "free" else 1)
    _too_large("coefficients", size, MOST_COEFFICIENTS, "Lower the degrees, or select fewer columns.")
    table = count(2 * n, degree) * count(n, degree) * (12 if options.method == "integral" else 1)
    _too_large("terms that remove the noise", table, _MOST_TABLE, "Lower the degrees or the order.")


def layout_for(n: int, options: Options, family: Family, lags: tuple[int, ...]) -> Layout:
    lag_degree, origin_degree = _KINDS[options.method].needs(options.degrees, options.order)
    family._check(n, origin_degree)
    halo = USUAL_REACH if lags[-1] <= USUAL_REACH else max(512, 2 ** (lags[-1] - 1).bit_length())
    products = options.method != "integral"
    degrees, every_lag = (lag_degree, origin_degree), lag_degree == 1 and lags[-1] == len(lags)
    layout = Layout(n, family, len(lags), *degrees, products, halo, options.precision, every_lag)
    remedy = "Use fewer weights or lags, or lower degrees."
    _too_large("weights", family._size(n, 0), _MOST_SUMS, remedy)
    _too_large("sums in a block", layout.size, _MOST_SUMS, remedy)
    return layout


def equations_for(layout: Layout, options: Options) -> Equations:
    equations = _KINDS[options.method](layout, options.degrees, options.order)
    if options.method == "noise":
        return equations
    for have, degree, part in zip(
        equations.weight_counts, options.degrees, ("drift", "diffusion"), strict=True
    ):
        if have < (need := count(layout.dimension, degree)):
            raise InputError(
                f"The weights are too few: each component of the {part} has {need} coefficients, and there "
                f"are {have} weights. Use more weights, or a lower degree."
            )
    jacobian = len(equations.components) * layout.lags * equations.size
    _too_large(
        "entries in its Jacobian", jacobian, _MOST_JACOBIAN, "Use fewer weights or lags, or lower degrees."
    )
    return equations


def chosen_lags(equations: Equations, options: Options) -> np.ndarray:
    """The positions of the lags that give equations. The integrals run over all of them."""
    rows, lags = len(equations.components), equations.layout.lags
    number = lags
    if options.max_equations is not None:
        number = min(lags, options.max_equations // rows)
        if number < fewest_lags(options):
            raise InputError(
                f"max_equations is {options.max_equations}, and this fit needs "
                f"{rows * fewest_lags(options)}: {rows} at each of {fewest_lags(options)} lags. Raise it, or "
                "use fewer weights."
            )
    elif options.weighting == "optimal" and (options.method == "integral" or rows * lags > _FEW_EQUATIONS):
        # With more, the errors of the estimated weighting and Jacobian cost more than the equations bring.
        most = 6 if options.method == "integral" else min(9, _USUAL_EQUATIONS // rows)
        number = min(lags, max(6, fewest_lags(options), most))
    # The first lags hold most of what is known of the noise.
    spaced = np.maximum(np.arange(number), ((lags - 1) * np.linspace(0, 1, number) ** 1.3).round())
    return spaced.astype(np.int32)
