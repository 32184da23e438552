"""One drawn system, and how its fit compares with the truth."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import kmjax

_MOST_MAPPINGS = 45_000  # of memory. Linux allows 65,530, and each compiled shape of fit takes about 1000.
_ROUNDING = 1e-10  # an error below this is that of a term which is rightly held


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def spare_mappings() -> None:
    """Free the compiled code before it uses up the memory maps that a process may have."""
    maps = Path("/proc/self/maps")
    if maps.exists() and len(maps.read_bytes().splitlines()) > _MOST_MAPPINGS:
        jax.clear_caches()


class Compared(NamedTuple):
    fit: Any
    errors: np.ndarray  # estimate less truth, for each coefficient of the drift and the diffusion
    more: dict[str, Any]  # further entries of the outcome


class Trial(NamedTuple):
    seed: int
    description: str
    shape: str  # trials with the same one share most of their compiled code
    run: Callable[[], Compared]

    def outcome(self) -> dict[str, Any]:
        row = {"seed": self.seed, "system": self.description}
        try:
            fit, errors, more = self.run()
        except kmjax.InputError as error:
            return row | {"refused": str(error)}
        except Exception as error:
            return row | {"crashed": repr(error)}
        stderr = fit.stderr[: len(errors)]
        counted = np.flatnonzero((stderr != 0) | ~(abs(errors) < _ROUNDING))
        with np.errstate(divide="ignore"):
            scores = np.nan_to_num(abs(errors[counted]) / stderr[counted], nan=np.inf)
        return row | {
            "score": float(scores.max()),
            "term": fit.names[counted[scores.argmax()]],
            "covered": float(np.mean(scores < 1.96)),
            "chosen": f"{fit.noise_model}, rival {fit.settings.get('rival_noise')}",
            "warnings": [caveat.code for caveat in fit.warnings],
            **more,
        }
