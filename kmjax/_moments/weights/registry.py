"""The families of weights that have a name. Saved sums, study folders and the bootstrap find them here."""

import ast
from typing import Any

from kmjax._moments.weights.family import Family
from kmjax._moments.weights.fourier import Fourier
from kmjax._moments.weights.gaussian import GaussianGrid
from kmjax._moments.weights.polynomial import Polynomials
from kmjax._moments.weights.spline import BSplines

FAMILIES: dict[str, type[Family]] = {
    kind.__name__: kind for kind in (BSplines, Fourier, GaussianGrid, Polynomials)
}


def family_from_text(text: Any) -> Family | None:
    """A family from its repr, which is what a saved fit keeps. Only literals are read, and nothing is run."""
    try:
        call: Any = ast.parse(text, mode="eval").body
        return FAMILIES[call.func.id](**{each.arg: ast.literal_eval(each.value) for each in call.keywords})
    except (SyntaxError, KeyError, AttributeError, TypeError, ValueError, RecursionError, MemoryError):
        return None
