"""Fixtures that several folders share."""

import gc
import os
import sys
from pathlib import Path

import pytest

# kmjax broadcasts as NumPy does, so every public call must override a user's strict setting. JAX reads this
# on import.
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")

gc.set_threshold(100_000)  # tracing makes many objects and little garbage

# The workers take the files in this order and then the rest, so that neither is left alone with a slow one.
_SLOWEST = ("test_docs", "test_core", "test_notebooks", "test_machine", "test_segments", "test_forms")


# Each of these compiles for half a minute or more, on top of what the others share. They run with
# KMJAX_SLOW=1, which .ci/run sets.
_LEFT_TO_THE_LONG_RUN = (
    "test_the_gradient_passes_through_the_choice_of_the_noise",
    "test_the_gradient_agrees_with_finite_differences",
    "test_the_examples_run[bases.md]",
    "test_the_examples_run[data.md]",
    "test_the_examples_run[equations.md]",
    "test_the_examples_run[ensembles.md]",
    "test_the_examples_run[examples.md]",
    "test_a_notebook_runs_and_shows_its_device_and_figures[2_the_paper]",
    "test_a_notebook_runs_and_shows_its_device_and_figures[3_ensemble]",
    "test_a_notebook_runs_and_shows_its_device_and_figures[4_real_data]",
    "test_members_are_sharded_over_all_devices_and_stay_the_same",
    "test_every_part_of_the_state_is_joined",
    "test_a_pendulum_has_an_angle_and_inertia",
    "test_under_vmap_each_member_has_its_own_result_and_status",
    "test_a_schedulers_address_gives_the_same_members",
    "test_a_worker_killed_midway_changes_nothing",
    "test_a_solver_that_stops_short_is_reported",
    "test_a_pendulum_that_goes_over_the_top",
    "test_an_angle_stands_beside_an_ordinary_variable",
    "test_two_variables_with_smoothing_and_a_clean_one_give_the_fit",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in _LEFT_TO_THE_LONG_RUN and not os.environ.get("KMJAX_SLOW"):
            item.add_marker(pytest.mark.skip(reason="it compiles for long: set KMJAX_SLOW=1"))
    items.sort(key=lambda item: (*_SLOWEST, item.path.stem).index(item.path.stem))


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_code():
    """Each compiled program keeps memory maps, of which Linux allows a process 65,530. XLA crashes beyond."""
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 50_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture
def float64():
    """What the public calls set up for the code beneath them."""
    from kmjax._runtime.stage import standard_numerics

    with standard_numerics():
        yield


@pytest.fixture
def compilations():
    """A list that gains an entry for each compilation, on any thread, even if a cache on disk serves it."""
    import jax

    seen = []

    def note(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        jax.jit(lambda: 0)()
        assert seen, "JAX no longer reports its compilations by this event"
        seen.clear()
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
