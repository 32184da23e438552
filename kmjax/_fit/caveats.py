"""The doubts that a result may carry. docs/warnings.md gives the rule of each."""

from collections.abc import Callable
from math import factorial

import numpy as np

from kmjax._fit.case import Case, noise_time
from kmjax._result import Caveat
from kmjax._solve.choice import NEGATIVE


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
        f"The data contradict the model (p = {max(case.reading.p_value, 1e-99):.1g}), so the error bars are "
        f"too small. {remedy}{noise}. If that does not help, a variable may be missing or the noise of "
        "another kind."
    )


def _slow_noise(case: Case) -> str | None:
    time, reach = noise_time(case.plan, case.outcome), case.plan.passes[0].max_lag
    if time < 1 or not case.shows_noise:
        return None
    if not (time > reach / 3 or (case.rates is not None and time * case.rates[1] > 0.25)):
        return None
    return (
        f"The noise relaxes in {time:.3g} samples, which is not short beside the process or the largest lag "
        f"({reach}), so the two may be mixed up. Raise max_lag, or measure the noise apart and pass it as a "
        "Noise."
    )


def _coarse(case: Case) -> str | None:
    z = case.outcome.z[0]
    memory = abs(np.linalg.eigvals(np.eye(len(z)) + np.linalg.solve(case.covariance, z.T))).min()
    if memory < max(0.05, 4 / np.sqrt(case.table[:, 0].sum())):
        cause = "Successive samples are nearly independent"
    elif np.linalg.eigvals(np.linalg.solve(case.covariance, case.noise_variance)).real.max() > 0.95:
        cause = "Nearly all of the fluctuation passes for noise"
    elif case.rates is not None and case.rates[1] > 0.5:
        cause = f"The process relaxes within {1 / case.rates[1]:.2g} samples"
    else:
        return None
    return f"{cause}, so the process is not resolved, and may be mixed up with the noise. Sample faster."


def _truncated(case: Case) -> str | None:
    """The first term that a series in τ leaves out, beside the precision of the best known coefficient."""
    step, order = case.plan.passes[-1], case.plan.options.order
    if case.rates is None or case.plan.options.method == "integral":
        return None
    count = step.problem.equations.coefficients
    values, variances = case.outcome.theta[:count], np.diag(case.outcome.covariance)[:count]
    omitted = (case.rates[1] * step.max_lag) ** order / factorial(order + 1)
    if not (omitted**2 * values**2 > 9 * variances)[variances > 0].any():
        return None
    return (
        f"At order {order} in the lag, coefficients may be off by about {min(omitted, 1):.1%}, well beyond "
        "their error bars. Use method='integral', a higher order or a lower max_lag."
    )


def _short(case: Case) -> str | None:
    samples = case.table[:, 0].sum()
    size = int((np.diag(case.reading.covariance) > 0).sum())
    times = np.inf if case.rates is None else samples * case.rates[0]
    if samples < max(2000, 100 * size):
        cause = f"The series has only {samples:.0f} usable samples for {size} parameters"
    elif case.outcome.strength < 0.3:
        cause = "Parts of the series disagree on what its terms do, as when the noise hides them"
    elif times < 40:
        cause = f"The series spans only about {times:.2g} relaxation times"
    else:
        return None
    return f"{cause}, so the estimate is biased and its errors are rough. Record more, or lower the degrees."


def _smooth(case: Case) -> str | None:
    """For a diffusion with any noise, the mean squared increment grows no faster than the lag."""
    z, ratio, pushed = case.stretches, 0.0, 0.0
    one, two = (z[1:-1] - z[:-2]), (z[2:] - z[1:-1])
    whole = ~np.isnan(one + two).any(axis=1)
    if whole.sum() > 100:
        one, two = (np.compress(whole, step.T, axis=1).T for step in (one, two))
        cross, square = (one.T @ two + two.T @ one) / 2, (one.T @ one + two.T @ two) / 2
        if case.process is not None:  # a drift that turns or relaxes makes successive steps alike too
            drift = case.process.drift(case.points)
            pushed = drift.T @ drift / len(drift) * len(one) * (len(cross) > 1 or case.trajectories > 1)
        excess, beyond = (
            np.linalg.eigvals(np.linalg.lstsq(square, c)[0]).real.max() for c in (cross, cross - pushed)
        )
        ratio = 1 + excess if beyond > 0.08 + 5 / np.sqrt(len(one)) else 0.0
    if case.outcome.lowest > NEGATIVE and not ratio:
        return None
    sign = (
        f"squared steps over two samples are {ratio:.2f} times twice those over one"
        if ratio
        else "the noise would need a negative variance"
    )
    return (
        f"The data are smoother than a diffusion: {sign}. Inertia, a filter or motion blur does that, and "
        "the diffusion comes out wrong. Keep only every n-th sample, or add the velocity as a variable."
    )


def _not_stationary(case: Case) -> str | None:
    remedy = "Fit shorter parts on their own, or remove the trend."
    if case.trajectories == 1:
        sums = case.plain_sums(False)
        counts = sums[:, 0, 0]
        eighth = (8 * (np.cumsum(counts) - counts / 2) // counts.sum()).clip(0, 7)
        parts = np.array([sums[eighth == i].sum(axis=0) for i in np.unique(eighth[counts > 0])])
        weights, parts = parts[:, 0, 0] / counts.sum(), parts / parts[:, :1, :1]
        within = parts[:, 1:, 1:] - parts[:, 0, 1:, None] * parts[:, :1, 1:]
        relative = np.linalg.solve(case.covariance, within)
        share = 1 - np.linalg.eigvals(np.tensordot(weights, relative, 1)).real.min()
        if share > 0.4:
            return f"The series wanders: {share:.0%} of its variance lies between its eighths. {remedy}"
        variances = np.trace(relative, axis1=1, axis2=2)
        if (usual := np.median(variances)) > 0 and variances.max() > 4 * usual and counts.sum() > 4000:
            return f"One eighth has {variances.max() / usual:.2g} times the variance of the others. {remedy}"
    if _short(case):
        return None
    # If the parameters are constant, each one's running sum of influences is a Brownian bridge.
    variance = np.diag(case.outcome.covariance)
    influence = case.outcome.influence.T[variance > 0]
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
        f"The fitted diffusion is not positive at {share:.0%} of the data. Change diffusion_degree, hold "
        "terms that are not needed at zero, or record for longer."
    )


def _outliers(case: Case) -> str | None:
    squares = (np.diff(case.stretches, axis=0) ** 2).sum(axis=1)
    squares = squares[~np.isnan(squares)]
    usual = np.quantile(squares, 0.9) if len(squares) else 0
    far = usual > 0 and squares[squares > 100 * usual].sum() > 0.3 * squares.sum()
    # The sample may miss a rare spike, but the block that holds it does not.
    shares, length = case.outcome.goodness.shares, case.plan.passes[-1].block_length
    if shares.max() > 0.25 + 10 / np.count_nonzero(shares):
        start = int(shares.argmax()) * length
        cause = f"Samples {start} to {start + length}, counted through all trajectories, outweigh the rest"
    elif far:
        cause = "A few very large steps carry much of the series' motion"
    else:
        return None
    return (
        f"{cause}. If there are spikes or marks for missing values, replace them by NaN; if the series "
        "jumps, a diffusion does not describe it."
    )


_CHECKS: dict[str, Callable[[Case], str | None]] = {
    "no-convergence": _not_converged,
    "outliers": _outliers,
    "too-smooth": _smooth,
    "not-stationary": _not_stationary,
    "sampling-too-coarse": _coarse,
    "lags-too-long": _truncated,
    "noise-too-slow": _slow_noise,
    "series-too-short": _short,
    "model-rejected": _rejected,
    "diffusion-not-positive": _not_positive,
}


def caveats(case: Case) -> list[Caveat]:
    return [Caveat(code, message) for code, check in _CHECKS.items() if (message := check(case))]
