"""What a basis provides, and the sum of bases."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._model.coordinates import Frame
from kmjax._model.monomials import Powers
from kmjax._model.parameters import Coefficient
from kmjax._model.terms import BasisTerm

if TYPE_CHECKING:
    from jaxtyping import Float


class Domain(NamedTuple):
    """Where the data lie, with one entry for each variable that the functions take."""

    names: tuple[str, ...]
    periods: tuple[float | None, ...]
    limits: Float[np.ndarray, "N 2"]  # the interval in which the bulk of the process stays
    finest: Float[np.ndarray, " N"]  # the least spacing of knots that the data resolve; inf if it is unused
    samples: int
    is_diffusion: bool = False


class Basis(ABC):
    """A set of functions. Subclasses are frozen dataclasses, since compiled code is looked up by them.

    A user's basis may leave things to the data, such as a spline's knots. `placed` settles those.
    """

    is_placed: ClassVar[bool] = True

    @abstractmethod
    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        """A description of each function, for points with so many coordinates."""

    @abstractmethod
    def values(self, points: Float[Any, "*batch N"]) -> Float[Any, "*batch terms"]:
        """The functions at points, which may be an array of NumPy or of JAX."""

    def placed(self, domain: Domain) -> Basis:
        return self

    def size(self, dimension: int) -> int:
        return len(self.terms(dimension))

    def parameters(self, kind: str, component: tuple[int, ...], dimension: int) -> tuple[Coefficient, ...]:
        """The coefficients of one component of the drift or the diffusion."""
        return tuple(Coefficient(kind, component, *term) for term in self.terms(dimension))

    @property
    def parts(self) -> tuple[Basis, ...]:
        return (self,)

    @property
    def total_degree(self) -> int | None:
        """The total degree of a polynomial basis, and None for any other basis."""
        return None

    @property
    def is_polynomial(self) -> bool:
        """Whether the basis is a polynomial. Those have exact sums, and all others are expanded in waves."""
        return self.total_degree is not None

    @property
    def highest_degree(self) -> int:
        """A polynomial's total degree. Any other basis counts as 1, since it is not constant."""
        return 1 if self.total_degree is None else self.total_degree

    def richer(self, count: int) -> tuple[Basis, ...]:
        """`count` ever larger bases that a check may try, or none. Each extends the one before it."""
        return ()

    def as_keyword(self, kind: str) -> tuple[str, Any]:
        """The keyword of `kmjax.fit` and its value that ask for this basis as the "drift" or "diffusion"."""
        return kind, self

    def highest_frequency(self, axis: int) -> float:
        """The highest angular frequency along an axis that a Fourier series of its functions must have."""
        return 0.0

    def roughness(self, dimension: int) -> Float[np.ndarray, "rows terms"]:
        """Combinations of the coefficients that are small for a smooth function. Most bases have none."""
        return np.zeros((0, self.size(dimension)))

    @property
    def adapts(self) -> bool:
        """Whether the data choose how strongly its `roughness` is penalised."""
        return False

    def from_frame(self, frame: Frame) -> Float[np.ndarray, "*members terms terms"]:
        """The matrix from the coefficients that are fitted in a frame to those that are reported."""
        return np.eye(self.size(frame.centre.shape[-1]))

    def to_frame(self, frame: Frame) -> Float[np.ndarray, "*members terms terms"]:
        return np.linalg.inv(self.from_frame(frame))

    @property
    def in_words(self) -> str:
        """How the short text of a fit names this basis."""
        return repr(self)

    def settings(self, name: str) -> dict[str, Any]:
        """The entries that describe this basis in a result's settings. `name` is "drift" or "diffusion"."""
        return {name: repr(self)}

    @property
    def shape(self) -> Basis:
        """A stand-in for the basis that keeps only what compiled code depends on."""
        return self

    @property
    def reported(self) -> Basis:
        """The basis whose coefficients a fit of this one reports."""
        return self

    def reported_powers(self, powers: Powers, axes: Sequence[int], arguments: int) -> Powers:
        """The powers of a term among all `arguments`, if this basis was fitted with only the `axes`."""
        return tuple(powers[axes.index(axis)] if axis in axes else 0 for axis in range(arguments))

    def plus_linear(self, linear: Basis) -> Basis:
        """This basis, enlarged so that it also holds the functions in `linear`, which are of degree 1."""
        return self + linear

    def __add__(self, other: Basis) -> Basis:
        return Sum((*self.parts, *other.parts)) if isinstance(other, Basis) else NotImplemented


class Unplaced(Basis):
    """A basis that has no functions until it has seen the data."""

    is_placed = False

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        raise InputError(f"{self!r} gets its functions from the data. Pass it to kmjax.fit.")

    def values(self, points: Any) -> Any:
        return self.terms(points.shape[-1])

    @abstractmethod
    def placed(self, domain: Domain) -> Basis: ...


@dataclass(frozen=True, repr=False)
class Sum(Basis):
    """The functions of all summands. One that several of them have, such as the constant, counts once."""

    summands: tuple[Basis, ...]

    @property
    def parts(self) -> tuple[Basis, ...]:
        return self.summands

    def _first_places(self, dimension: int) -> dict[BasisTerm, int]:
        terms = [term for part in self.summands for term in part.terms(dimension)]
        return {term: terms.index(term) for term in dict.fromkeys(terms)}

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return tuple(self._first_places(dimension))

    def values(self, points: Any) -> Any:
        joined = points.__array_namespace__().concatenate([p.values(points) for p in self.summands], axis=-1)
        return joined[..., np.array(list(self._first_places(points.shape[-1]).values()))]

    def placed(self, domain: Domain) -> Basis:
        return Sum(tuple(part.placed(domain) for part in self.summands))

    def highest_frequency(self, axis: int) -> float:
        return max(part.highest_frequency(axis) for part in self.summands)

    def roughness(self, dimension: int) -> np.ndarray:
        from scipy.linalg import block_diag

        rows = block_diag(*(part.roughness(dimension) for part in self.summands))
        return rows[:, list(self._first_places(dimension).values())]

    @property
    def adapts(self) -> bool:
        return any(part.adapts for part in self.summands)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.summands))
