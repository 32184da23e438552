"""The array shapes in the source's annotations are true.

While fits of every kind are traced, each call of an annotated function is checked: its arguments, its result
and the fields of the records among them must agree on the size of every named axis.
"""

import ast
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxtyping
import numpy as np

import kmjax
from kmjax._fit.procedure import Procedure
from kmjax._moments.estimate.pipeline import run
from kmjax._moments.plan.planner import Planner
from kmjax._moments.sums.kernel import accumulate, overhang, tiling_for
from kmjax.bases import Spline
from tests.fit.cases import DT, quiet_fit, relaxing


def array_type(node):
    """jaxtyping's type for an annotation such as Float[Array, "L N N"], and otherwise None."""
    match node:
        case ast.Subscript(
            ast.Name("Float" | "Int" | "Bool" | "Real" as kind), ast.Tuple([_, ast.Constant(axes)])
        ):
            return getattr(jaxtyping, kind)[Any, axes]
        case ast.Subscript(ast.Name("tuple"), ast.Tuple(items)) if any(map(array_type, items)):
            return None if isinstance(items[-1], ast.Constant) else [array_type(item) for item in items]
        case ast.BinOp(left, ast.BitOr()):
            return array_type(left)


def annotations(paths):
    """The annotated names of each function, by its file and first line, and those of each class, by name."""
    functions, records = {}, {}
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                named = {each.arg: each.annotation for each in node.args.args} | {"return": node.returns}
                own = functions[str(path), min(each.lineno for each in [node, *node.decorator_list])] = {}
            elif isinstance(node, ast.ClassDef):
                named = {
                    each.target.id: each.annotation for each in node.body if isinstance(each, ast.AnnAssign)
                }
                own = records.setdefault(node.name, {})
            else:
                continue
            own |= {name: kind for name, each in named.items() if (kind := array_type(each))}
    return functions, records


def misfits(values, kinds):
    """The names whose arrays contradict their annotation, or an earlier one."""

    def fits(value, kind):
        if isinstance(kind, list):
            return all(map(fits, value, kind))
        return kind is None or not hasattr(value, "shape") or isinstance(value, kind)

    with jaxtyping.jaxtyped("context"):
        return [name for name, kind in kinds.items() if not fits(values[name], kind)]


@contextmanager
def checked_calls(paths):
    """Gives the set of faults, and that of the annotated functions that ran."""
    (functions, records), faults, reached, given = annotations(paths), set(), set(), {}

    def watch(frame, event, result):
        place = frame.f_code.co_filename, frame.f_code.co_firstlineno
        if event not in ("call", "return") or (kinds := functions.get(place)) is None:
            return
        if event == "call":
            given[frame] = dict(frame.f_locals)
            return
        values = given.pop(frame) | {"return": result}
        if kinds and result is not None:
            reached.add(place)
            faults.update(f"{frame.f_code.co_qualname}: {name}" for name in misfits(values, kinds))
        for record in values.values():
            if own := records.get(kind := type(record).__name__):
                fields = {name: getattr(record, name, None) for name in own}
                faults.update(f"{kind}.{name}" for name in misfits(fields, own))

    sys.setprofile(watch)
    try:
        yield faults, reached
    finally:
        sys.setprofile(None)


def trace_fit(data, **keywords):
    """Plan a fit, and trace its pass and its estimate. Nothing is compiled."""
    procedure = Procedure.checked(**keywords)
    planner = Planner(
        procedure.dataset(data, None if "times" in keywords else DT), procedure.estimator.assumptions
    )
    plan = planner.plan()
    spec, tiling = plan.main.spec, tiling_for(plan.main.spec.layout, "cpu", 512)

    def work():
        samples = jnp.zeros((tiling.chunk + overhang(spec.layout), planner.stream(plan).dimension))
        table, view = jnp.zeros((4, spec.layout.size)), jax.tree.map(jnp.asarray, spec.view)
        allowed = jnp.ones(tiling.chunk, bool)
        accumulate(spec.layout, tiling, spec.across_gaps, table, samples, allowed, view, (0, 2048, 512))
        return run(plan, [jnp.zeros((each.capacity, each.spec.row_size)) for each in plan.fits])

    with jax.default_matmul_precision("highest"):  # under this setting, no earlier trace is reused
        jax.eval_shape(work)


def test_the_annotated_shapes_hold_in_fits_of_every_kind(float64):
    x, y, u = (relaxing(30_000, np.exp(-DT), 1, seed) for seed in range(3))
    stamps = np.cumsum(np.random.default_rng(0).exponential(DT, len(x)))
    with checked_calls(sorted(Path(kmjax.__file__).parent.rglob("*.py"))) as (faults, reached):
        trace_fit(np.c_[x, y, u], drift_degree=1, diffusion_degree=1, exposure=0.5, inputs=2)
        trace_fit(np.c_[x, u], drift=Spline(), exposure=0.5, inputs=1, noise="white+correlated")
        trace_fit(np.cumsum(x), inertia=True, drift_degree=1, diffusion_degree=0, noise="white")
        trace_fit(x, times=stamps, drift_degree=1, noise="none")
        quiet_fit(x, drift_degree=1, diffusion_degree=0).summary()
    assert not faults
    assert len(reached) > 50


def test_a_wrong_shape_is_found(tmp_path):
    source = (
        'from __future__ import annotations\ndef f(x: Float[Any, "N T"]) -> Float[Any, " T"]: return x[:, 0]'
    )
    (path := tmp_path / "wrong.py").write_text(source)
    exec(compile(source, str(path), "exec"), scope := {})
    with checked_calls([path]) as (faults, _):
        scope["f"](np.zeros((2, 3)))
    assert faults == {"f: return"}
