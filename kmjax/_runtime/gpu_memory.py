"""Dividing the memory of a GPU between processes.

Left alone, JAX claims three quarters of every card that it sees. It reads other wishes from the environment,
and only once, when it starts. So nothing here imports JAX, and the cards are found through nvidia-smi.
"""

import os
import subprocess
from collections.abc import Mapping
from contextlib import suppress

from kmjax._runtime.fork import jax_has_started

_JAX_SHARE = 0.75
_SHARE_VARIABLES = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"  # JAX refuses both at once


def visible_gpus() -> dict[str, float]:
    """The NVIDIA cards that JAX would use here, by UUID, each with the part of its memory that is free."""
    platforms, visible = os.environ.get("JAX_PLATFORMS"), os.environ.get("CUDA_VISIBLE_DEVICES")
    if platforms and not {"cuda", "gpu"} & set(platforms.split(",")):
        return {}
    query = "--query-gpu=index,uuid,memory.free,memory.total", "--format=csv,noheader,nounits"
    try:
        table = subprocess.run(["nvidia-smi", *query], capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    names, cards = (visible or "").replace(",", " ").split(), {}
    for line in table.splitlines():
        with suppress(ValueError):  # a card may not state its memory
            index, uuid, free, total = line.split(", ")
            if visible is None or index in names or uuid.startswith(tuple(names)):
                cards[uuid] = int(free) / int(total)
    return cards


def claim_share(cards: Mapping[str, float], processes: int) -> float:
    """Make JAX claim only this process's share of what is free on `cards`, unless the user has set a share.

    Returns:
        The part of JAX's memory that the process may fill. It is less than 1 if JAX has started already, and
        so counts on more than the share.
    """
    if any(map(os.environ.get, _SHARE_VARIABLES)):
        return 1
    if jax_has_started():
        return 1 / processes
    os.environ[_SHARE_VARIABLES[0]] = f"{_JAX_SHARE * min(cards.values()) / processes:.4g}"
    return 1


def allocate_on_demand() -> None:
    """Make JAX take a GPU's memory only as it needs it, unless it has started or the user has chosen."""
    if not jax_has_started():
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
