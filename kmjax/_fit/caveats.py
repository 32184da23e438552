"""The doubts that a result may carry. docs/warnings.md gives the rule of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmjax._fit.pipeline import Outcome
from kmjax._fit.plan import Plan
from kmjax._fit.units import Reading
from kmjax._model.monomials import count, pairs
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._result import Caveat
from kmjax._solve.choice import NEGATIVE
from kmjax._solve.problem import CORRELATED


def noise_time(plan: Plan, outcome: Outcome) -> float:
    """The longest relaxation time of a fitted noise, in samples."""
    n = len(plan.names)
    if (
        outcome.model != CORRELATED
        or isinstance(plan.options.noise, Noise)
        or not np.isfinite(outcome.theta).all()
    ):
        return 0.0
    return float(Noise._unchecked(np.eye(n), outcome.theta[-n * n :].reshape(n, n)).relaxation_times[-1])


@dataclass(frozen=True, eq=False)
class Case:
    """What the checks look at. They work in the frame's coordinates, with the sample as the unit of time."""

    plan: Plan
    table: np.ndarray
    outcome: Outcome
    reading: Reading
    sample: tuple[np.ndarray, ...]
    trajectories: int

    @cached_property
    def stretches(self) -> np.ndarray:
        """The sample's stretches end to end, with a gap after each."""
        frame, gap = self.plan.passes[-1].recipe.frame, np.full((1, len(self.plan.names)), np.nan)
        joined = np.concatenate([part for stretch in self.sample for part in (stretch, gap)])
        return (np.where(np.isfinite(joined), joined, np.nan) - frame.centre) @ frame.whiten.T

    @cached_property
    def points(self) -> np.ndarray:
        points = self.stretches[~np.isnan(self.stretches).any(axis=1)]
        return points[:: max(1, len(points) // 2048)]

    @cached_property
    def process(self) -> Process | None:
        step, n = self.plan.passes[-1], len(self.plan.names)
        equations = step.problem.equations
        if not equations.coefficients or not len(self.points):
            return None
        values, split = (
            self.outcome.theta[: equations.coefficients] / step.reach,
            n * count(n, equations.degrees[0]),
        )
        return Process._from_arrays(
            self.plan.names, values[:split].reshape(n, -1), values[split:].reshape(len(pairs(n)), -1)
        )

    @cached_property
    def rates(self) -> np.ndarray | None:
        """How fast the diffusion fills the data's spread along each axis, or the drift turns; per sample."""
        if self.process is None:
            return None
        n = len(self.plan.names)
        noise = self.outcome.theta[-n * n - len(pairs(n)) : -n * n]
        variance = np.zeros((n, n))
        variance[np.triu_indices(n)] = noise
        spread = np.atleast_2d(np.cov(self.points.T))
        signal = spread - variance - np.triu(variance, 1).T
        values, axes = np.linalg.eigh(signal)
        root = axes / np.sqrt(np.maximum(values, 0.02 * np.linalg.eigvalsh(spread)[0]))
        filling = (
            abs(np.linalg.eigvalsh(root.T @ self.process.diffusion(self.points).mean(axis=0) @ root)) / 2
        )
        design = np.column_stack([self.points, np.ones(len(self.points))])
        slope = np.linalg.lstsq(design, self.process.drift(self.points))[0][:n]
        return np.array([filling.min(), max(filling.max(), abs(np.linalg.eigvals(slope)).max())])

    def plain_sums(self, lagged: bool) -> np.ndarray:
        """By block: Σ (1, z)(1, z)ᵀ, or Σ Δz (1, z)ᵀ at the first lag."""
        layout = self.plan.passes[-1].recipe.layout
        if lagged:
            return self.table[:, layout.lag_start + layout.plain_index[:-1]]
        return self.table[:, 1 + layout.lags + layout.plain_index]


def _not_converged(case: Case) -> str | None:
    if case.reading.converged:
        return None
    if not case.reading.determined:
        return (
            "The equations leave some combination of the parameters open, so values and errors mean little. "
            "Lower the degrees, or use more weights or lags."
        )
    return (
        "The solver stopped short of the minimum, so values and errors may be far off. Try a simpler model: "
        "lower degrees, or noise='white'."
    )


def _rejected(case: Case) -> str | None:
    options = case.plan.options
    if options.method == "noise" or not case.reading.p_value < 1e-3:
        return None
    remedy = (
        "Try higher degrees"
        if options.method == "integral"
        else "Try method='integral', a lower max_lag, higher degrees"
    )
    noise = "" if options.noise == "auto" else " or noise='auto'"
    return (
        f"The data contradict the model (p = {max(case.reading.p_value, 1e-99):.1g}), so the error bars are too small. "
        f"{remedy}{noise}. If that does not help, a variable may be missing or the noise of another kind."
    )


def _slow_noise(case: Case) -> str | None:
    time, reach = noise_time(case.plan, case.outcome), case.plan.passes[0].reach
    if time < 1 or not (time > reach / 3 or (case.rates is not None and time * case.rates[1] > 0.5)):
        return None
    return (
        f"The noise relaxes in {time:.3g} samples, which is not short beside the process or the largest lag "
        f"({reach}), so the two may be mixed up. Raise max_lag, or measure the noise apart and pass it as a Noise."
    )


def _coarse(case: Case) -> str | None:
    z, layout = case.outcome.z, case.plan.passes[-1].recipe.layout
    second = case.plain_sums(False).sum(axis=0) / case.table[:, 0].sum()
    covariance = second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:])
    memory = abs(np.linalg.eigvals(np.eye(layout.dimension) + np.linalg.solve(covariance, z[0].T))).min()
    if memory < max(0.05, 4 / np.sqrt(case.table[:, 0].sum())):
        cause = "Successive samples are nearly independent"
    elif case.rates is not None and case.rates[1] > 0.5:
        cause = f"The process relaxes within {1 / case.rates[1]:.2g} samples"
    else:
        return None
    return f"{cause}, so its motion is not resolved, and process and noise may be mixed up. Sample faster."


def _short(case: Case) -> str | None:
    samples = case.table[:, 0].sum()
    size = int((np.diag(case.reading.covariance) > 0).sum())
    times = np.inf if case.rates is None else samples * case.rates[0]
    if samples < max(2000, 100 * size):
        cause = f"The series has only {samples:.0f} usable samples for {size} parameters"
    elif times < 40:
        cause = f"The series spans only about {times:.2g} relaxation times"
    else:
        return None
    return f"{cause}, so the estimate is biased and its errors are rough. Record for longer, or lower the degrees."


def _smooth(case: Case) -> str | None:
    """For a diffusion with any noise, the mean squared increment grows no faster than the lag."""
    z, ratio = case.stretches, 0.0
    one, two = (z[1:-1] - z[:-2]), (z[2:] - z[1:-1])
    whole = ~np.isnan(one + two).any(axis=1)
    if whole.sum() > 100:
        one, two = one[whole], two[whole]
        cross, square = (one.T @ two + two.T @ one) / 2, (one.T @ one + two.T @ two) / 2
        excess = np.linalg.eigvals(np.linalg.lstsq(square, cross)[0]).real.max()
        ratio = 1 + excess if excess > 0.08 + 5 / np.sqrt(len(one)) else 0.0
    explained = case.reading.p_value > 1e-3 and case.plan.options.method != "noise"  # as by a fast rotation
    if case.outcome.lowest > NEGATIVE and (not ratio or explained):
        return None
    sign = (
        f"squared steps over two samples are {ratio:.2f} times twice those over one"
        if ratio
        else "the noise would need a negative variance"
    )
    return (
        f"The data are smoother than a diffusion: {sign}. Inertia, a filter or motion blur does that, and the "
        "diffusion comes out wrong. Keep only every n-th sample, or add the velocity as a variable."
    )


def _not_stationary(case: Case) -> str | None:
    remedy = "Fit shorter parts on their own, or remove the trend."
    if case.trajectories == 1:
        sums = case.plain_sums(False)[:, 0]
        eighth = np.minimum(8 * np.cumsum(sums[:, 0]) // sums[:, 0].sum(), 7)
        parts = np.array([sums[eighth == i].sum(axis=0) for i in np.unique(eighth[sums[:, 0] > 0])])
        second = case.plain_sums(False).sum(axis=0) / sums[:, 0].sum()
        means = parts[:, 1:] / parts[:, :1] - second[0, 1:]
        between = (means.T * parts[:, 0]) @ means / parts[:, 0].sum()
        covariance = second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:])
        share = np.linalg.eigvals(np.linalg.solve(covariance, between)).real.max()
        if share > 0.4:
            return f"The series wanders: {share:.0%} of its variance lies between its eighths. {remedy}"
    # If the parameters are constant, each one's running sum of influences is a Brownian bridge.
    variance = np.diag(case.outcome.covariance)
    influence = case.outcome.influence[variance > 0]
    elapsed = np.cumsum(case.table[:, 0]) / case.table[:, 0].sum()
    bridge = np.cumsum(influence, axis=1) - influence.sum(axis=1, keepdims=True) * elapsed
    if (
        len(influence)
        and (bridge**2 / variance[variance > 0, None]).max() > np.log(2 * len(influence) / 1e-3) / 2
    ):
        return f"The parameters change along the series by more than chance allows. {remedy}"
    return None


def _not_positive(case: Case) -> str | None:
    if case.process is None:
        return None
    lowest = np.linalg.eigvalsh(case.process.diffusion(case.points))[:, 0]
    if (share := (lowest < 0).mean()) <= 0.01:
        return None
    return (
        f"The fitted diffusion is not positive at {share:.0%} of the data. Change diffusion_degree, hold terms "
        "that are not needed at zero, or record for longer."
    )


def _outliers(case: Case) -> str | None:
    steps = np.diff(case.stretches, axis=0)
    squares = (steps[~np.isnan(steps).any(axis=1)] ** 2).sum(axis=1)
    usual = np.quantile(squares, 0.9) if len(squares) else 0
    far = usual > 0 and squares[squares > 100 * usual].sum() > 0.3 * squares.sum()
    # The sample may miss a rare spike, but the block that holds it does not.
    blocks = -np.trace(case.plain_sums(True)[:, :, 1:], axis1=1, axis2=2)[case.table[:, 0] > 0]
    long_blocks = case.plan.passes[-1].block_length >= 64 and len(blocks) >= 200
    if not far and not (
        long_blocks and blocks.max() > max(0.1 * blocks.sum(), 50 * np.quantile(abs(blocks), 0.9))
    ):
        return None
    return (
        "A few very large steps carry much of the series' motion. If they are spikes or marks for missing "
        "values, replace them by NaN; if they are jumps, a diffusion does not describe them."
    )


_CHECKS: dict[str, Callable[[Case], str | None]] = {
    "no-convergence": _not_converged,
    "outliers": _outliers,
    "too-smooth": _smooth,
    "not-stationary": _not_stationary,
    "sampling-too-coarse": _coarse,
    "noise-too-slow": _slow_noise,
    "series-too-short": _short,
    "model-rejected": _rejected,
    "diffusion-not-positive": _not_positive,
}


def caveats(case: Case) -> list[Caveat]:
    return [Caveat(code, message) for code, check in _CHECKS.items() if (message := check(case))]
