"""Check kmjax on a GPU against the CPU, and time a part of the paper's study.

Run it from a clone, with the extra "cuda13" or "cuda" installed: python -m benchmarks.on_gpu

Each step runs twice, since the first run includes compilation. The results go to a JSON file after every
step, and a step that fails does not stop the others. The exit status is 1 if any failed. Without a card, the
code that a card would run is run on the CPU, at a small size.
"""

import argparse
import json
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import kmjax
from benchmarks.common import hardware
from benchmarks.gpu_model.cards import CARDS
from kmjax import Noise, Process, bases
from kmjax._cli.check import AGREEMENT, largest_difference, timed
from kmjax._runtime import stage

Work = Callable[[], Any]  # gives a result with `values` and `stderr`


class Size(NamedTuple):
    samples: int  # of a single fit
    series: int  # of 10⁴ samples each, for `fit_each`
    members: int  # of the ensemble, each as long as a single fit
    study_members: int
    study_samples: int


ON_A_CARD, WITHOUT_ONE = Size(10**6, 256, 16, 250, 10**7), Size(50_000, 8, 2, 2, 10**5)
WHOLE_STUDY = 1000 * 10**7  # samples in the study that benchmarks.gpu_model estimates

DT, WHITE, CORRELATED = 0.05, Noise(0.04), Noise(0.04, 0.6)
LINE = Process(-kmjax.variables("x"), 1)
LINEAR = {"drift_degree": 1, "diffusion_degree": 0}


def _relaxing(size: Size, noise: Noise | None = CORRELATED, **instrument: Any) -> np.ndarray:
    return kmjax.simulate(LINE, size.samples, DT, noise, **instrument)


def _linear_fit(data: Any, **keywords: Any) -> Work:
    return partial(kmjax.fit, data, DT, **LINEAR, **keywords)


def _system(name: str, size: Size, **keywords: Any) -> Work:
    process, noise, dt = kmjax.system(name)
    return partial(kmjax.fit, kmjax.simulate(process, size.samples, dt, noise), dt, **keywords)


def _gaps(size: Size) -> Work:
    data = _relaxing(size)
    data[np.random.default_rng(0).random(len(data)) < 0.05] = np.nan
    return _linear_fit(data)


def _tracks(size: Size) -> Work:
    ends = np.cumsum(np.random.default_rng(0).integers(20, 400, size.samples // 20))
    return _linear_fit(np.split(_relaxing(size), ends[ends < size.samples - 20]))


def _input(size: Size) -> Work:
    (x, u), drive = kmjax.variables("x", "u"), np.sin(0.02 * np.arange(size.samples))
    data = kmjax.simulate(Process(u - x, 1, inputs=["u"]), size.samples, DT, WHITE, inputs={"u": drive})
    return _linear_fit({"x": data[:, 0], "u": drive}, inputs=["u"])


def _angle(size: Size) -> Work:
    process = Process(lambda x: 0.5 - jnp.sin(x), 1, period=2 * np.pi)
    return _linear_fit(kmjax.simulate(process, size.samples, DT, WHITE), period=2 * np.pi)


def _inertia(size: Size) -> Work:
    x, v = kmjax.variables("x", "x'")
    process = Process(-x - 0.5 * v, 1, inertia=True)
    return _linear_fit(kmjax.simulate(process, size.samples, DT, Noise(0.0004)), inertia=True)


def _uneven(size: Size) -> Work:
    fine, steps = DT / 8, np.random.default_rng(0).integers(1, 16, size.samples)
    kept = np.cumsum(steps)
    data = kmjax.simulate(LINE, kept[-1] + 1, fine, WHITE)[kept]
    # Stamps on a grid would give the fit of an even series with gaps.
    return partial(kmjax.fit, data, times=fine * (kept + 0.3 * np.sin(kept)), **LINEAR)


def _each(size: Size) -> Work:
    series = kmjax.simulate(LINE, 10**4, DT, CORRELATED, trajectories=size.series)
    return partial(kmjax.fit_each, list(series), DT, **LINEAR)


def _ensemble(system: str, samples: int, members: int) -> Work:
    process, noise, dt = kmjax.system(system)
    return lambda: kmjax.ensemble(process, samples, dt, noise, members).estimates["default"]


COMPARED: dict[str, Callable[[Size], Work]] = {
    "cubic": partial(_system, "double-well", diffusion_degree=0),
    "two-variables": partial(_system, "paper-2d", drift_degree=2),
    "no-noise": lambda size: _linear_fit(_relaxing(size, None), noise="none"),
    "white-noise": lambda size: _linear_fit(_relaxing(size, WHITE), noise="white"),
    "correlated-noise": lambda size: _linear_fit(_relaxing(size), noise="correlated"),
    "two-noises": lambda size: _linear_fit(_relaxing(size, WHITE + CORRELATED), noise="white+correlated"),
    "noise-memory": lambda size: _linear_fit(
        _relaxing(size, Noise.from_autocovariance([0.03, 0.02, 0.01])), noise_memory=2
    ),
    "noise-alone": lambda size: partial(kmjax.fit_noise, _relaxing(size), DT),
    "exposure": lambda size: _linear_fit(_relaxing(size, WHITE, exposure=1.0), exposure=1.0),
    "gaps": _gaps,
    "tracks": _tracks,
    "input": _input,
    "angle": _angle,
    "spline": partial(_system, "double-well", drift=bases.Spline(), diffusion_degree=0),
    "inertia": _inertia,
    "uneven-times": _uneven,
    "fit-each": _each,
    "ensemble": lambda size: _ensemble("double-well", size.samples, size.members),
}


def has_card() -> bool:
    return jax.default_backend() != "cpu"


@contextmanager
def _as_on_a_card() -> Iterator[None]:
    """kmjax takes its accelerator's path, but compiles it for the CPU."""
    options = stage.compiler_options("cpu", True)
    with (
        patch.object(stage, "default_devices", lambda: [SimpleNamespace(platform="gpu")]),
        patch.object(stage, "compiler_options", lambda *_: options),
    ):
        yield


def _on_device(work: Work) -> tuple[Any, dict[str, Any]]:
    with nullcontext() if has_card() else _as_on_a_card():
        result, seconds, first = timed(work)
    return result, {"seconds": seconds, "first_seconds": first}


def compared(name: str, size: Size) -> dict[str, Any]:
    """The times on both sides, and the largest difference of the results in standard errors."""
    work = COMPARED[name](size)
    found, times = _on_device(work)
    with jax.default_device("cpu"):  # JAX traces every stage anew under this setting
        expected, seconds, first = timed(work)
    difference = largest_difference(found, expected)
    entry = times | {"cpu_seconds": seconds, "cpu_first_seconds": first, "difference": difference}
    return entry if difference <= AGREEMENT else entry | {"failure": "The device and the CPU disagree."}


def study(size: Size) -> dict[str, Any]:
    """A part of the paper's study. It is too large for the CPU, so it is compared with the truth."""
    found, times = _on_device(_ensemble("paper-2d", size.study_samples, size.study_members))
    terms = np.char.startswith(found.names, "D")
    errors = ((found.values - found.true) / found.stderr)[:, terms]
    entry = times | {"coverage": np.mean(abs(errors) < 1.96)}
    failed = np.count_nonzero(found.failures)
    return entry | {"failure": f"{failed} members failed."} if failed else entry


def estimate(size: Size) -> dict[str, Any]:
    """What benchmarks.gpu_model expects of the study's second run, if it knows the card."""
    words = jax.devices()[0].device_kind.replace("-", " ").split()
    card = next((name for name, card in CARDS.items() if card.name in words), None)
    if card is None:
        return {"skipped": f"The model knows only {', '.join(card.name for card in CARDS.values())}."}
    command = [sys.executable, "-m", "benchmarks.gpu_model", "--only", "study", "--cards", card, "--json"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    if done.returncode:
        return {"failure": done.stderr[-2000:] or done.stdout}
    whole = json.loads(done.stdout)[card]["study_seconds"]
    return {"seconds": whole * size.study_members * size.study_samples / WHOLE_STUDY}


STEPS = {name: partial(compared, name) for name in COMPARED} | {"study": study, "study-estimate": estimate}
_COLUMNS = {
    "seconds": ("device, s", ".2f"),
    "first_seconds": ("first time", ".2f"),
    "cpu_seconds": ("CPU, s", ".2f"),
    "cpu_first_seconds": ("first time", ".2f"),
    "difference": ("difference", ".1e"),
}


def _outcome(name: str, size: Size) -> dict[str, Any]:
    try:
        entry = STEPS[name](size)
    except Exception:
        return {"failure": traceback.format_exc().strip()}
    return {key: value for key, value in entry.items() if value == value}  # JSON has no NaN


def _row(name: str, entry: dict[str, Any]) -> str:
    cells = (format(entry[key], form) if key in entry else "" for key, (_, form) in _COLUMNS.items())
    remark = (
        "FAILED: " + entry["failure"].splitlines()[-1] if "failure" in entry else entry.get("skipped", "")
    )
    return f"{name:<18}{''.join(f'{cell:>12}' for cell in cells)}  {remark}".rstrip()


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("on_gpu.json"), help="the default is on_gpu.json")
    parser.add_argument("--only", choices=STEPS, nargs="+", metavar="STEP", help=", ".join(STEPS))
    given = parser.parse_args(arguments)
    size, start, steps = ON_A_CARD if has_card() else WITHOUT_ONE, time.perf_counter(), {}
    about = {"kmjax": kmjax.__version__, "hardware": hardware(), "card": has_card(), "size": size._asdict()}
    print(f"kmjax {about['kmjax']}; {about['hardware']}")
    if not has_card():
        print("JAX sees no card, so its code runs on the CPU. The times say nothing about a GPU.")
    print(" " * 18 + "".join(f"{title:>12}" for title, _ in _COLUMNS.values()))
    for name in given.only or STEPS:
        steps[name] = _outcome(name, size)
        print(_row(name, steps[name]), flush=True)
        report = about | {"seconds": time.perf_counter() - start, "steps": steps}
        given.out.write_text(json.dumps(report, indent=1) + "\n")
    failed = [name for name, entry in steps.items() if "failure" in entry]
    print(f"The difference is the largest one, in standard errors. All of this is in {given.out}.")
    print(f"Failed: {', '.join(failed)}. Please send us that file." if failed else "No step failed.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
