"""A process's share of a GPU, as JAX's own reading of the environment gives it."""

import os

import pytest
from jaxlib.xla_client import generate_pjrt_gpu_plugin_options as options_of_jax

from kmjax._runtime import gpu_memory
from tests.runtime.fake_gpus import fake_gpus

CARDS = {"GPU-aaaa-0": 0.8, "GPU-bbbb-1": 1}


@pytest.fixture(autouse=True)
def before_jax_starts(tmp_path, monkeypatch):
    fake_gpus(tmp_path, monkeypatch)
    monkeypatch.setattr(gpu_memory, "jax_has_started", lambda: False)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, CARDS),
        ({"CUDA_VISIBLE_DEVICES": "1"}, {"GPU-bbbb-1": 1}),
        ({"CUDA_VISIBLE_DEVICES": "GPU-aa,1", "JAX_PLATFORMS": "cuda,cpu"}, CARDS),
        ({"CUDA_VISIBLE_DEVICES": ""}, {}),
        ({"JAX_PLATFORMS": "cpu"}, {}),
        ({"PATH": "no-such-folder"}, {}),
    ],
)
def test_only_the_cards_that_jax_would_use_are_visible(variables, expected, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert gpu_memory.visible_gpus() == expected


def test_jax_is_given_a_share_of_the_fullest_card():
    assert gpu_memory.claim_share(CARDS, 4) == 1
    assert options_of_jax()["memory_fraction"] == pytest.approx(0.75 * 0.8 / 4)
    gpu_memory.allocate_on_demand()
    assert options_of_jax()["preallocate"] is False


@pytest.mark.parametrize("name", ["XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"])
def test_the_users_own_settings_stand(name):
    os.environ.update({name: "0.4", "XLA_PYTHON_CLIENT_PREALLOCATE": "true"})
    gpu_memory.allocate_on_demand()
    assert gpu_memory.claim_share(CARDS, 4) == 1
    assert (options_of_jax()["memory_fraction"], options_of_jax()["preallocate"]) == (0.4, True)


def test_once_jax_has_started_only_the_batches_shrink(monkeypatch):
    monkeypatch.setattr(gpu_memory, "jax_has_started", lambda: True)
    gpu_memory.allocate_on_demand()
    assert gpu_memory.claim_share(CARDS, 4) == 0.25
    assert not options_of_jax().keys() & {"memory_fraction", "preallocate"}
