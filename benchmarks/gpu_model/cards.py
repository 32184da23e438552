"""The cards: what XLA's compiler is told of them, and the rates that turn counts into times."""

from functools import cache
from typing import Any, NamedTuple

# Seconds. All are added up, as if the host never ran ahead of the device.
TRIP = 10e-6  # one turn of a loop, which XLA drives from the host
LAUNCH = 10e-6  # a kernel or a transfer outside a loop
LAUNCH_IN_LOOP = 3e-6  # a kernel within one, beyond the trip
WAIT = 20e-6  # the host stops until the device has answered
CALL = 100e-6  # Python calls a compiled stage
COLUMN = 2e-6  # one column of a factorisation, which must follow the one before
# The shares of a card's peak rates that kernels are taken to reach.
OF_BANDWIDTH, OF_ARITHMETIC = 0.6, 0.5
PRODUCT_TILE = 32  # a matrix product costs as if its result were filled up to whole tiles of this size
USABLE_MEMORY = 0.75  # the share that JAX takes by default


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    cores: int
    gigahertz: float
    memory: int  # bytes
    bandwidth: int  # bytes a second
    cache: int  # bytes
    shared_memory: tuple[int, int]  # bytes of a core, and the most for a block
    threads: int  # of a core
    float64_share: float  # of the rate of float32 operations
    link: float  # bytes a second to and from the host, for memory that is not pinned
    units: int = 64  # for float32, in each core

    @property
    def float32_rate(self) -> float:
        """Operations a second. A fused multiply-add counts as two."""
        return 2 * self.units * self.cores * self.gigahertz * 1e9


# The SXM form. The H200 is the same processor with more and faster memory.
_H100 = Card(
    "H100", (9, 0), 132, 1.98, 85017493504, 3352320000000, 52428800, (233472, 232448), 2048, 1 / 2, 10e9, 128
)
CARDS = {
    "a100": Card(
        "A100", (8, 0), 108, 1.41, 42298834944, 1555200000000, 41943040, (167936, 166912), 2048, 1 / 2, 10e9
    ),
    "t4": Card("T4", (7, 5), 40, 1.59, 15828320256, 320064000000, 4194304, (65536, 65536), 1024, 1 / 32, 5e9),
    "h100": _H100,
    "h200": _H100._replace(name="H200", memory=150109880320, bandwidth=4814304000000, cache=62914560),
}

_TARGET = """
platform_name: "CUDA"
device_description_str: "{0.name}"
dnn_version_info {{ major: 9 minor: 10 }}
runtime_version {{ major: 12 minor: 9 }}
gpu_device_info {{
  cuda_compute_capability {{ major: {0.capability[0]} minor: {0.capability[1]} }}
  core_count: {0.cores}  fpus_per_core: {0.units}  clock_rate_ghz: {0.gigahertz}
  device_memory_size: {0.memory}  memory_bandwidth: {0.bandwidth}  l2_cache_size: {0.cache}
  shared_memory_per_core: {0.shared_memory[0]}  shared_memory_per_block_optin: {0.shared_memory[1]}
  threads_per_core_limit: {0.threads}
  threads_per_block_limit: 1024  threads_per_warp: 32  shared_memory_per_block: 49152
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}}
"""


@cache
def device_of(card: Card) -> Any:
    """A device that can be compiled for, though nothing can run on it."""
    from jax.experimental.topologies import get_topology_desc

    return get_topology_desc(platform="cuda", target_config=_TARGET.format(card), topology="1x1x1").devices[0]
