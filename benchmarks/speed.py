"""kmjax against its speed targets, and beside other tools on identical series.

Run it from a clone, on a quiet machine, after `pip install ".[peers]"`: python -m benchmarks.speed

A peer that is not installed is left out, with a note.
"""

import argparse
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import hardware, rms, unit_time
from benchmarks.contenders import CONTENDERS
from benchmarks.isolated import Measured, measure

ROOT, DT = Path(__file__).parents[1], 0.005
PAPER = "kmjax, the paper's procedure"
# (noise, samples, tool, stride). kramersmoyal's stride, None here, is the best of STRIDES for each series.
# SFI takes minutes, so it runs at one stride. Under correlated noise, 10 would raise its error in the drift,
# and 40 that in the diffusion. Without noise it gets a shorter series, which it need not thin.
STRIDES = (1, 2, 5, 10, 20, 50, 100, 200)
RUNS: list[tuple[str, int, str, int | None]] = [
    *(("correlated", 10**7, tool, 1) for tool in ("kmjax", PAPER, "NumPy reference", "kramersmoyal")),
    ("correlated", 10**7, "kramersmoyal", None),
    *(("correlated", 10**6, tool, 1) for tool in (PAPER, "NumPy reference")),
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


def show(label: str, found: Measured, unit: float, system: str = "paper-2d") -> None:
    drift, diffusion = errors(found.result, system)
    times = f"{found.cold:.1f} | {found.warm:.2f} | {found.warm / unit:.2f}"
    print(f"| {label} | {times} | {found.peak:.2f} | {drift:.3g} | {diffusion:.3g} |", flush=True)


def compare(folder: Path, unit: float) -> None:
    print("| Noise | Samples | Tool | Stride | Cold, s | Warm, s | Warm, U | GB | D1 error | D2 error |")
    points = []
    for noise, samples, tool, stride in RUNS:
        if tool in ("kramersmoyal", "SFI") and find_spec(tool) is None:
            print(f"{tool} is not installed")
            continue
        path = series_file(folder, "paper-2d", noise, samples)
        if tuned := stride is None:
            series, tried = np.load(path), [s for s in STRIDES if samples // s <= 10**6]
            stride = min(tried, key=lambda s: np.hypot(*errors(CONTENDERS[tool](series, DT, s))))
        repeats = (
            4 if "kmjax" in tool else int(tool != "SFI" and (tuned or samples < 10**7 or "NumPy" in tool))
        )
        found = measure(run_tool, tool, path, stride, repeats=repeats)
        show(f"{noise} | {samples:.0e} | {tool} | {stride}", found, unit)
        if noise == "correlated":
            points.append((tool, samples, found, errors(found.result)))
        if (tool, samples) == ("kmjax", 10**7):
            print(f"  {peak_share(path, found.warm, unit):.0%} of the matrix-product peak")
    plot(points, ROOT / "docs" / "figures" / "speed.png")


def plot(points: list[Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for part, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for tool, samples, found, error in points:
            colour, marker = f"C{list(CONTENDERS).index(tool)}", "o" if samples == 10**7 else "s"
            axes.plot([found.warm, found.cold], [error[part]] * 2, color=colour, lw=1)
            axes.plot(found.warm, error[part], marker, color=colour)
            axes.plot(found.cold, error[part], marker, color=colour, mfc="white")
        axes.set(xscale="log", yscale="log", xlabel="seconds (filled: warm, open: cold)")
        axes.set_title(("Drift", "Diffusion")[part])
    first = figure.axes[0]
    first.set_ylabel("RMS error of the coefficients")
    for index, tool in enumerate(CONTENDERS):
        first.plot([], [], color=f"C{index}", label=tool)
    for marker, label in (("s", "10⁶ samples"), ("o", "10⁷ samples")):
        first.plot([], [], marker, color="grey", label=label)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def large(folder: Path, unit: float) -> None:
    print("| Work | Cold, s | Warm, s | Warm, U | GB | Drift error | Diffusion error |")
    path = series_file(folder, "paper-4d", "correlated", 10**7)
    for tool in ("kmjax", PAPER):
        found = measure(run_tool, tool, path, 1)
        show(f"4D, {tool}", found, unit, "paper-4d")
        if tool == "kmjax":
            print(f"  {peak_share(path, found.warm, unit):.0%} of the matrix-product peak")
    path, long = series_file(folder, "paper-2d", "correlated", 10**7), folder / "long.npy"
    mapped = np.lib.format.open_memmap(long, "w+", float, (10**8, 2))
    mapped.reshape(10, -1, 2)[:] = np.load(path)  # the pass's time does not depend on the values
    mapped.flush()
    for label, file, repeats in (("10⁷ samples, mapped", path, 3), ("10⁸ samples, mapped", long, 1)):
        show(label, measure(run_tool, "kmjax", file, 1, True, repeats=repeats), unit)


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
    print(f"1D, 3·10⁴ samples, at new lengths: {np.median(times) / unit:.3f} U, {sum(compiled)} compilations")


def main() -> None:
    parts = {"small": small, "large": large, "compare": compare}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    chosen, unit = parser.parse_args().only, unit_time()
    print(f"{hardware()}\nU = {unit:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            parts[name](Path(folder), unit)


if __name__ == "__main__":
    main()
