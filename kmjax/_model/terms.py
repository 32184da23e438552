"""One function of a basis, as data from which its name follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose, tau
from typing import NamedTuple

from kmjax._model.monomials import Powers, monomial_name


@dataclass(frozen=True)
class Wave:
    """The cosine or the sine of 2π · harmonic · x / period."""

    axis: int
    harmonic: int
    sine: bool
    period: float

    def name(self, variables: Sequence[str]) -> str:
        phase = f"{2 * self.harmonic}*pi*{variables[self.axis]}/{self.period:.6g}"
        if isclose(self.period, tau, rel_tol=1e-5):
            phase = f"{self.harmonic}*" * (self.harmonic > 1) + variables[self.axis]
        return f"{'sin' if self.sine else 'cos'}({phase})"


@dataclass(frozen=True)
class Knot:
    """The spline that is 1 at this knot and 0 at the others. Its coefficient is the function's value here."""

    axis: int
    position: float

    @property
    def position_text(self) -> str:
        is_round = float(f"{self.position:.10g}") == self.position  # the knots of an angle are not
        return f"{self.position:.{10 if is_round else 4}g}"

    def name(self, variables: Sequence[str]) -> str:
        return f"knot({variables[self.axis]}={self.position_text})"


@dataclass(frozen=True)
class Named:
    """A function of the user's. It may depend on every variable."""

    text: str

    def name(self, variables: Sequence[str]) -> str:
        return self.text


Factor = Wave | Knot | Named


class BasisTerm(NamedTuple):
    """A monomial times further factors."""

    powers: Powers
    factors: tuple[Factor, ...] = ()

    def name(self, variables: Sequence[str]) -> str:
        monomial = [monomial_name(self.powers, variables)] if any(self.powers) or not self.factors else []
        return "*".join([*monomial, *(factor.name(variables) for factor in self.factors)])

    def involves(self, axis: int) -> bool:
        """Whether it is known to depend on a variable."""
        return self.powers[axis] > 0 or any(getattr(each, "axis", None) == axis for each in self.factors)
