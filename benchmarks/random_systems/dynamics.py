"""A family of processes in two coordinates, and an integrator that shares no code with kmjax."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

SUBSTEPS = (
    32  # to a sample. The relative errors of the scheme, and of a blur taken on this grid, are under 10⁻³.
)
_CHUNK = 1 << 16  # steps to a compiled call


class Dynamics(NamedTuple):
    """Coordinate i has the drift below, and kicks of its own with a D2 that depends on it alone.

        D1 = constant + slope · s + cubic s_i³ + sine sin(s_0) + gain u
        D2 = diffusion (1 + square s_i² + cosine cos(s_i))

    Here s is the state and u the input. All fields have the shape (2,), but `slope` has (2, 2).
    """

    constant: Any
    slope: Any
    cubic: Any
    sine: Any
    gain: Any
    diffusion: Any
    square: Any
    cosine: Any

    @classmethod
    def zero(cls) -> "Dynamics":
        return cls(*(np.zeros((2, 2) if name == "slope" else 2) for name in cls._fields))

    def d1(self, s: Any, u: Any) -> Any:
        """At states (..., 2) and inputs (..., 1)."""
        linear = self.slope[:, 0] * s[..., :1] + self.slope[:, 1] * s[..., 1:]
        waves = self.sine * s.__array_namespace__().sin(s[..., :1])
        return self.constant + linear + self.cubic * s**3 + waves + self.gain * u

    def d2(self, s: Any) -> Any:
        """The diagonal."""
        return self.diffusion * (1 + self.square * s**2 + self.cosine * s.__array_namespace__().cos(s))


@jax.jit
def _advance(dynamics: Dynamics, start: Any, rows: Any) -> Any:
    """Platen's explicit scheme of weak order 2. A row is a step, the input at its ends, and two normals."""

    def step(s: Any, row: Any) -> tuple[Any, Any]:
        h, normals = row[0], row[3:]
        drift, size = dynamics.d1(s, row[1]), jnp.sqrt(h * dynamics.d2(s))
        ahead = s + h * drift
        up, down = (jnp.sqrt(h * dynamics.d2(ahead + sign * size)) for sign in (1, -1))
        drift = (drift + dynamics.d1(ahead + size * normals, row[2])) / 2
        s = s + h * drift + (up + down + 2 * size) * normals / 4 + (up - down) * (normals**2 - 1) / 4
        return s, s

    return jax.lax.scan(step, start, rows)[1]


def fine_path(
    dynamics: Dynamics, times: np.ndarray, drive: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The state from the origin on, at the times and at `SUBSTEPS` − 1 points between each two of them.

    The input has the values `drive` at the times, and runs straight between them.
    """
    steps = SUBSTEPS * (len(times) - 1)
    places = np.arange(1 + steps + -steps % _CHUNK) / SUBSTEPS
    clock, drive = (np.interp(places, np.arange(len(times)), each) for each in (times, drive))
    rows = np.c_[np.diff(clock), drive[:-1], drive[1:], rng.standard_normal((len(places) - 1, 2))]
    parts = [np.zeros((1, 2))]
    with jax.enable_x64():
        for chunk in rows.reshape(-1, _CHUNK, rows.shape[1]):
            parts.append(np.asarray(_advance(dynamics, parts[-1][-1], chunk)))
    return np.concatenate(parts)[: 1 + steps]
