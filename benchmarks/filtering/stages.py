"""The compiled stages of the likelihood, and whether they compile for a GPU. No card is needed."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import jax

import kmjax
from kmjax._runtime.stage import Stage, standard_numerics


def calls_of(work: Callable[[], object]) -> dict[str, tuple[Stage, tuple[Any, ...]]]:
    """The first call of each stage of the likelihood that some work makes."""
    found, original = {}, Stage.__call__

    def noted(stage: Stage, *arguments: Any) -> Any:
        if "_likelihood" in stage.function.__module__:
            found.setdefault(stage.function.__name__, (stage, arguments))
        return original(stage, *arguments)

    with patch.object(Stage, "__call__", noted):
        work()
    return found


def use_every_stage() -> None:
    (x,) = kmjax.variables("x")
    data = kmjax.simulate(kmjax.Process([x - x**3], [[0.5]]), 2000, 0.1, kmjax.Noise(0.09), progress=False)
    kmjax.fit(data, 0.1, diffusion_degree=0, noise="white", method="likelihood").smooth(data)


def compile_for_a_card() -> None:
    jax.config.update("jax_platforms", "cpu")  # before JAX looks for a driver
    from benchmarks.gpu_model import cards, recorder

    for name, call in calls_of(use_every_stage).items():
        with standard_numerics():
            result = recorder.compiled(recorder.call_of(*call), cards.CARDS["a100"])
        if isinstance(result, str):
            raise SystemExit(f"{name} does not compile: {result}")
        print(f"{name} compiles")
