"""Lowering for CUDA needs no GPU. It shows that every operation has a rule there, and no more."""

import re

import jax
import numpy as np
import optax
import pytest

import kmjax
from kmjax._data.stream import Stream
from kmjax._moments.estimate.pipeline import run
from kmjax._moments.options import fit_options
from kmjax._moments.sums.kernel import accumulate, overhang, tiling_for
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.spec import SumsSpec
from tests.fit.cases import relaxing
from tests.fit.planning import make_plan
from tests.moments.weights.families import FAMILIES, FRAME

pytestmark = pytest.mark.usefixtures("float64")


def lowered(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def faults(text):
    """Calls that leave the device, and float32 products that a GPU may round to TF32."""
    calls = re.findall(r"custom_call @(\w+)", text)
    products = [line for line in text.splitlines() if re.search(r"(dot_general|convolution).*f32>", line)]
    return [
        *(call for call in calls if re.search("callback|lapack", call)),
        *re.findall(r"stablehlo\.(?:send|recv|infeed|outfeed)", text),
        *(line for line in products if "[HIGHEST, HIGHEST]" not in line),
    ]


def test_the_search_finds_a_callback_and_a_loose_product():
    x = np.ones((3, 3), np.float32)
    assert faults(lowered(lambda x: x @ x, x))
    assert faults(jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).lower(x).as_text())


LAYOUTS = {
    f"{name}-{kind}": Layout(2, FAMILIES[name][0], 3, 2, 2, kind == "paper", 128, "mixed")
    for name in FAMILIES
    for kind in ("integral", "paper")
} | {"noise": Layout(2, kmjax.Polynomials(0), 3, 1, 1, True, 128, "mixed", True)}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_pass_lowers_for_cuda(name):
    layout = LAYOUTS[name]
    tiling, shaped = tiling_for(layout, "gpu", 500), jax.ShapeDtypeStruct
    text = lowered(
        lambda *arguments: accumulate(layout, tiling, not layout.every_lag, *arguments),
        shaped((64, layout.size), np.float64),
        shaped((tiling.chunk + overhang(layout), 2), np.float64),
        shaped((tiling.chunk,), bool),
        SumsSpec(layout, np.array([1, 2, 5]), FRAME, True).view,
        (0, 1000, 500),
    )
    assert re.search(r"dot_general.*f32>", text)
    assert faults(text) == []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "free", "weighting": "uniform", "weights": kmjax.GaussianGrid(3)},
        {"method": "full", "noise": kmjax.Noise(np.eye(2) / 100), "solver": optax.lbfgs()},
    ],
    ids=["default", "paper", "full with a known noise and L-BFGS"],
)
def test_every_stage_from_the_sums_to_the_estimate_lowers_for_cuda(options):
    series = np.column_stack([relaxing(20_000, 0.95, 1, seed) for seed in range(2)])
    plan = make_plan(Stream([series]), fit_options(drift_degree=2, **options), ("x", "y"), 1.0)
    tables = [jax.ShapeDtypeStruct((step.capacity, step.spec.layout.size), float) for step in plan.fits]
    text = lowered(lambda tables: run(plan, tables), tables)
    assert "stablehlo.while" in text
    assert faults(text) == []
