"""The stationary state of one angle that goes all the way round.

In the notation of `line`, let Φ be the rise of φ over one turn. The density is proportional to the weight
times ∫ exp(−φ) over the turn that begins at x. The current J is the same everywhere, and J Φ is the rate of
entropy production.
"""

import numpy as np

from kmjax._result.analysis.line import NODES, log_running_integral, phi_and_log_weight
from kmjax._result.analysis.local import LocalModel


def one_turn(local: LocalModel) -> np.ndarray:
    """Nodes over one turn. Raises unless the diffusion is positive at all of them."""
    nodes = np.linspace(local.low[0], local.high[0], NODES)
    if not local.diffuses(nodes[:, None]).all():
        raise local.not_positive()
    return nodes


def log_density(local: LocalModel, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    logs, log_total, _ = _solved(local, values, nodes)
    return logs - log_total


def root_of_entropy_production(local: LocalModel, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The root √(J Φ) of the entropy production, with the sign of Φ so that it is smooth at equilibrium."""
    _, log_total, rise = _solved(local, values, nodes)
    twice_current = -np.expm1(-abs(rise)) * np.exp(max(-rise, 0) - log_total)
    return np.sign(rise) * np.sqrt(twice_current * abs(rise) / 2)


def _solved(local: LocalModel, values: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The logarithms of the unnormalised density and of its integral, and Φ."""
    phi, weight = phi_and_log_weight(local, values, nodes)
    behind, ahead = log_running_integral(-phi, nodes), log_running_integral(-phi[::-1], nodes[::-1])[::-1]
    logs = weight + np.logaddexp(ahead, behind - phi[-1])
    return logs, log_running_integral(logs, nodes)[-1], phi[-1]
