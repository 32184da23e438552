"""Telling one Optax optimiser from another. An optimiser is a pair of functions, and has no name."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kmjax._runtime.stage import standard_numerics

_UPDATES = 8  # enough for momentum and a line search to show
_CURVATURES = np.array([0.3, 1.0, 2.5])


class SolverLabel(str):
    """The word "optax" in a fit's settings. Until the fit is saved, it also leads to the optimiser."""

    solver: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def solver_label(solver: Any) -> SolverLabel | None:
    if solver is None:
        return None
    label = SolverLabel("optax")
    label.solver = solver
    return label


def fingerprint(solver: Any) -> str:
    """Where the optimiser's first updates lead on a fixed problem."""
    import optax

    solver = optax.with_extra_args_support(solver)

    def cost(x: jax.Array) -> jax.Array:
        return (_CURVATURES * (x - 1) ** 2 + (x - 2) ** 4 / 10).sum()

    def update(carry: Any, _: None) -> tuple[Any, jax.Array]:
        x, state = carry
        value, gradient = jax.value_and_grad(cost)(x)
        change, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=cost)
        return (x + change, state), x + change

    with standard_numerics():
        start = jnp.zeros(len(_CURVATURES))
        path = np.asarray(jax.lax.scan(update, (start, solver.init(start)), length=_UPDATES)[1])
    return " ".join(f"{value:.5g}" for value in path.mean(axis=0))
