"""The one order of a fit's parameters, and their labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

from kmjax._model.monomials import Powers, monomials, pairs

SYMBOLS = {"drift": "D1", "diffusion": "D2", "noise_covariance": "V", "step_correlation": "M"}


@dataclass(frozen=True)
class Parameter:
    """One number of a model: a coefficient of D1 or D2, or an entry of V or M."""

    kind: str
    component: tuple[int, ...]
    powers: Powers = ()

    def name(self, variables: Sequence[str]) -> str:
        """The stable label, such as `D1[x]: x*y`, `D2[x,y]: 1` or `V[x,y]`."""
        head = component_name(self.kind, self.component, variables)
        if self.kind in ("drift", "diffusion"):
            return f"{head}: {monomial_name(self.powers, variables)}"
        return head


def component_name(kind: str, component: Sequence[int], variables: Sequence[str]) -> str:
    return f"{SYMBOLS[kind]}[{','.join(variables[axis] for axis in component)}]"


def monomial_name(powers: Powers, variables: Sequence[str]) -> str:
    factors = (
        name if power == 1 else f"{name}^{power}"
        for name, power in zip(variables, powers, strict=True)
        if power
    )
    return "*".join(factors) or "1"


@cache
def noise_parameters(dimension: int) -> tuple[Parameter, ...]:
    """The entries i ≤ j of V, then all of M row by row."""
    return (
        *(Parameter("noise_covariance", pair) for pair in pairs(dimension)),
        *(Parameter("step_correlation", entry) for entry in product(range(dimension), repeat=2)),
    )


@cache
def parameters(dimension: int, drift_degree: int, diffusion_degree: int) -> tuple[Parameter, ...]:
    """Drift by component, diffusion by pair i ≤ j, then the noise."""
    drift, diffusion = monomials(dimension, drift_degree), monomials(dimension, diffusion_degree)
    return (
        *(Parameter("drift", (axis,), powers) for axis in range(dimension) for powers in drift),
        *(Parameter("diffusion", pair, powers) for pair in pairs(dimension) for powers in diffusion),
        *noise_parameters(dimension),
    )
