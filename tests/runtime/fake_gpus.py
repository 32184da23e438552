"""A stand-in for nvidia-smi."""

import os

import pytest

_PROGRAM = """#!/bin/sh
echo "0, GPU-aaaa-0, 32000, 40000"
echo "1, GPU-bbbb-1, 40000, 40000"
echo "2, GPU-cccc-2, [N/A], [N/A]"
"""


def fake_gpus(folder, monkeypatch):
    """Show this process and its children three cards, in an environment that says nothing about them."""
    if os.name != "posix":
        pytest.skip("needs a shell")
    (folder / "nvidia-smi").write_text(_PROGRAM)
    (folder / "nvidia-smi").chmod(0o700)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    jax_memory = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_PREALLOCATE"
    for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES", *jax_memory):
        monkeypatch.setenv(name, "")  # so that whatever a test sets is undone
        monkeypatch.delenv(name)
