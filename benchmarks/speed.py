"""The time and memory of long fits, and kmjax beside other tools on identical series.

Run it from a clone, on a quiet machine, after `pip install ".[peers]"`: python -m benchmarks.speed

A peer that is not installed is left out, with a note.
"""

import argparse
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.common import hardware, rms, unit_time
from benchmarks.contenders import CONTENDERS
from benchmarks.isolated import Measured, measure

DT = 0.005
PAPER = "kmjax, the paper's procedure"
# (noise, samples, tool, stride). kramersmoyal's stride, None here, is the best of STRIDES for each series.
# SFI takes minutes, so it runs at one stride. Under correlated noise, 10 would raise its error in the drift,
# and 40 that in the diffusion. Without noise it gets a shorter series, which it need not thin.
STRIDES = (1, 2, 5, 10, 20, 50, 100, 200)
RUNS: list[tuple[str, int, str, int | None]] = [
    *(("correlated", 10**7, tool, 1) for tool in ("kmjax", "kramersmoyal")),
    ("correlated", 10**7, "kramersmoyal", None),
    *(
        (noise, samples, tool, stride)
        for noise, samples, thinned in (("correlated", 10**6, 20), ("white", 10**6, 20), ("none", 10**5, 1))
        for tool, stride in (("kmjax", 1), ("kramersmoyal", None), ("SFI", thinned))
    ),
]
_loaded: dict[Path, np.ndarray] = {}


def run_tool(tool: str, path: Path, stride: int, mapped: bool = False) -> np.ndarray:
    if path not in _loaded:
        _loaded[path] = np.load(path, mmap_mode="r" if mapped else None)
    return CONTENDERS[tool](_loaded[path], DT, stride)


def series_file(folder: Path, system: str, noise: str, samples: int) -> Path:
    import kmjax

    path, (process, correlated, dt) = folder / f"{system}-{noise}-{samples}.npy", kmjax.system(system)
    if not path.exists():
        added = {"correlated": correlated, "white": kmjax.Noise(correlated.covariance), "none": None}[noise]
        np.save(path, kmjax.simulate(process, samples, dt, added, seed=0, progress=False))
    return path


def errors(values: np.ndarray, system: str = "paper-2d") -> tuple[float, float]:
    import kmjax

    process = kmjax.system(system).process
    drift, diffusion = process._drift.ravel(), process._diffusion.ravel()
    return rms(values[: drift.size] - drift), rms(values[drift.size :][: diffusion.size] - diffusion)


def peak_share(path: Path, seconds: float, unit: float) -> float:
    """The default fit's useful matrix products per second, over those of the product that defines U."""
    from kmjax._data.stream import Stream
    from kmjax._moments.options import fit_options
    from tests.fit.planning import make_plan

    series = np.load(path, mmap_mode="r")
    options = fit_options(drift_degree=2)
    plan = make_plan(Stream([series]), options, "xyzw"[: series.shape[1]], DT)
    return plan.fits[0].spec.layout.size * len(series) / seconds / (4096**3 / unit)


def show(label: str, found: Measured, system: str = "paper-2d") -> None:
    drift, diffusion = errors(found.result, system)
    times = f"{found.cold:.1f} | {found.warm:.2f}"
    print(f"| {label} | {times} | {found.peak:.2f} | {drift:.3g} | {diffusion:.3g} |", flush=True)


def compare(folder: Path, unit: float) -> None:
    print("| Noise | Samples | Tool | Stride | Cold, s | Warm, s | GB | D1 error | D2 error |")
    for noise, samples, tool, stride in RUNS:
        if tool in ("kramersmoyal", "SFI") and find_spec(tool) is None:
            print(f"{tool} is not installed")
            continue
        path = series_file(folder, "paper-2d", noise, samples)
        if tuned := stride is None:
            series, tried = np.load(path), [s for s in STRIDES if samples // s <= 10**6]
            stride = min(tried, key=lambda s: np.hypot(*errors(CONTENDERS[tool](series, DT, s))))
        repeats = 4 if tool == "kmjax" else int(tool != "SFI" and (tuned or samples < 10**7))
        found = measure(run_tool, tool, path, stride, repeats=repeats)
        show(f"{noise} | {samples:.0e} | {tool} | {stride}", found)


def fits(folder: Path, unit: float) -> None:
    print("| Work | Cold, s | Warm, s | GB | Drift error | Diffusion error |")
    for system, tool, repeats in (
        ("paper-2d", "kmjax", 3),
        ("paper-2d", PAPER, 3),
        ("paper-2d", "NumPy reference", 1),
        ("paper-4d", "kmjax", 1),
        ("paper-4d", PAPER, 1),
    ):
        path = series_file(folder, system, "correlated", 10**7)
        found = measure(run_tool, tool, path, 1, repeats=repeats)
        show(f"{system}, {tool}", found, system)
        if tool == "kmjax":
            print(f"  {peak_share(path, found.warm, unit):.0%} of the matrix-product peak")
    path, long = series_file(folder, "paper-2d", "correlated", 10**7), folder / "long.npy"
    mapped = np.lib.format.open_memmap(long, "w+", float, (10**8, 2))
    mapped.reshape(10, -1, 2)[:] = np.load(path)  # the pass's time does not depend on the values
    mapped.flush()
    for label, file, repeats in (("10⁷ samples, mapped", path, 3), ("10⁸ samples, mapped", long, 1)):
        show(label, measure(run_tool, "kmjax", file, 1, True, repeats=repeats))


def small(folder: Path, unit: float) -> None:
    import jax

    import kmjax

    process, noise, dt = kmjax.system("double-well")
    series, compiled, times = kmjax.simulate(process, 32_000, dt, noise), [], []
    kmjax.fit(series, dt)
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append("compile" in event)
    )
    for length in range(29_000, 31_000, 400):
        start = time.perf_counter()
        kmjax.fit(series[:length], dt)
        times.append(time.perf_counter() - start)
    print(f"1D, 3·10⁴ samples, at new lengths: {np.median(times):.3f} s, {sum(compiled)} compilations")


def main() -> None:
    parts = {"small": small, "fits": fits, "compare": compare}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    chosen, unit = parser.parse_args().only, unit_time()
    print(f"{hardware()}\nU = {unit:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            parts[name](Path(folder), unit)


if __name__ == "__main__":
    main()
