"""The functions that drift and diffusion are sums of. Each kind of basis is one file."""

from kmjax._model.bases.base import Basis, Domain, Sum
from kmjax._model.bases.fourier import Fourier
from kmjax._model.bases.functions import Functions
from kmjax._model.bases.polynomial import PolynomialBasis
from kmjax._model.bases.products import Products
from kmjax._model.bases.spline import PlacedSpline, Spline

# What `--drift NAME:SIZE` may name.
NAMED: dict[str, type[Basis]] = {"polynomial": PolynomialBasis, "spline": Spline, "fourier": Fourier}

__all__ = [
    "NAMED",
    "Basis",
    "Domain",
    "Fourier",
    "Functions",
    "PlacedSpline",
    "PolynomialBasis",
    "Products",
    "Spline",
    "Sum",
]
