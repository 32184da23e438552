"""The limits on the size of a problem. One past them is refused before anything is compiled."""

from kmjax._errors import UnsuitedError
from kmjax._moments.equations.base import Equations
from kmjax._moments.sums.layout import Layout

# Each lies one step past the largest case of benchmarks/scaling.py: minutes, and a few GB.
MOST_VARIABLES, MOST_COEFFICIENTS, MOST_DEGREE, MOST_LAG = 6, 1500, 16, 16384
MOST_WAVE_VARIABLES = 2  # the number of sums grows as the power 2N of the number of waves along an axis
MOST_TERMS = 2**25  # the most terms in the table that removes the noise
MOST_SUMS = 2**20  # the most sums in a block
_MOST_JACOBIAN = 2**27
_FEWER = "Use fewer weights or lags, or lower degrees."


def check_size(what: str, size: int, most: int, remedy: str) -> None:
    if size > most:
        raise UnsuitedError(
            f"The problem is too large: it has {size:,} {what}, and the limit is {most:,}. {remedy}"
        )


def check_layout(layout: Layout) -> None:
    layout.family._check(layout.dimension, layout.origin_degree)
    check_size("weights", layout.family._size(layout.dimension, 0), MOST_SUMS, _FEWER)
    check_size("sums in a block", layout.size, MOST_SUMS, _FEWER)


def check_equations(equations: Equations) -> None:
    equations.check_weights()
    jacobian = len(equations.components) * equations.layout.lags * equations.model.size
    check_size("entries in its Jacobian", jacobian, _MOST_JACOBIAN, _FEWER)
