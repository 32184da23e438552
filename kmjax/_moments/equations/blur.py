"""Removing the blur of a diffusion that depends on the state.

Averaging in time acts like a noise of autocovariance −ρ(k) D2(X). The constant part of D2 is removed with
the true noise, to all orders. The rest, δD2, is removed here to first order in ρ:

    E[Ψ g(X)] gains ½ ρ(0) E[Ψ δD2_ab ∂_a ∂_b g] + ρ(k) E[∂_a Ψ δD2_ab ∂_b g]

The second term is left out of the integrand of Dynkin's formula, where it would take sums of a higher degree
and is of second order in the instrument's time.

Other terms of second order arise where the samples at t and t + k overlap in time. They are small, but the
first lags are very precise. They vanish from the equations of second moments, since averaging leaves a
quadratic autocovariance as it is. All other equations therefore count from the first lag past the overlap.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.monomials import count, monomials, positions, shifted, symmetric_index
from kmjax._moments.equations.generator import generator

if TYPE_CHECKING:
    from jaxtyping import Float


def slope_moments(
    derivatives: Float[Array, "*strata nodes weights derivatives"],
    hermite: Float[Array, "nodes derivatives monomials"],
    n: int,
    degree: int,
) -> Float[Array, "*strata nodes weights N slopes"]:
    """E[∂_a Ψ X^γ] up to a degree in γ, free of the noise."""
    where = positions(2 * n, degree + 1)
    index = np.array(
        [[where[shifted(powers, axis)] for powers in monomials(2 * n, degree)] for axis in range(n)]
    )
    return jnp.einsum(
        "...kwaj,kjg->...kwag", derivatives[..., index], hermite[:, : index.shape[1], : count(n, degree)]
    )


def own_correction(
    moments: Float[Array, "*batch monomials"],
    varying: Float[Array, "pairs terms"],
    n: int,
    degree: int,
    top: int,
) -> Float[Array, "*batch lower"]:
    """½ E[Ψ δD2_ab ∂_a ∂_b X^α] for α up to `top`. δD2 has this `degree`, and the coefficients `varying`."""
    matrix = generator(jnp.pad(varying.ravel(), (n, 0)), n, (0, degree), top)
    return moments[..., : len(matrix)] @ matrix


def cross_correction(
    slopes: Float[Array, "*batch N slopes"], varying: Float[Array, "pairs terms"], n: int, degree: int
) -> Float[Array, "*batch tests"]:
    """E[∂_a Ψ δD2_ab ∂_b f] for the monomials f of degree 1 and 2."""
    matrix = jnp.einsum("abt,btgf->agf", varying[symmetric_index(n)], _times_gradient(n, degree))
    return jnp.tensordot(slopes, matrix, 2)


@cache
def _times_gradient(n: int, degree: int) -> np.ndarray:
    """A table whose entry [b, t, γ, f] is the coefficient of z^γ in monomial t times ∂_b f."""
    tests, where = monomials(n, 2)[1:], positions(n, degree + 1)
    table = np.zeros((n, count(n, degree), len(where), len(tests)))
    for f, powers in enumerate(tests):
        for b in np.flatnonzero(powers).tolist():
            for t, term in enumerate(monomials(n, degree)):
                table[b, t, where[tuple(np.add(shifted(powers, b, -1), term).tolist())], f] = powers[b]
    return table
