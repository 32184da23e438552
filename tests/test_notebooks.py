"""The notebooks run at their reduced size, each in a fresh kernel."""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import jax
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A cache that the kernels share, since compiling takes most of their time."""
    return os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(tmp_path_factory.mktemp("compiled"))


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_a_notebook_is_stored_with_the_outputs_of_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" for output in outputs)
    texts = [output.get("text") or output.data["text/plain"] for output in outputs]
    assert not re.search(r"(?<![\w)])/\w+/\w+", " ".join(texts)), "an output names a local path"


@each_notebook
@pytest.mark.parametrize(
    ("platform", "driver", "plugin", "extra"),
    [
        ("linux", None, None, ""),
        ("linux", "nvidia-smi", "jax_cuda12_plugin", "[cuda]"),
        ("linux", "nvidia-smi", "jax_cuda13_plugin", "[cuda13]"),
        ("win32", "nvidia-smi.exe", None, ""),
        ("darwin", "nvidia-smi", None, ""),
    ],
)
def test_the_first_cell_installs_a_missing_kmjax_and_keeps_the_imported_numpy(
    path, platform, driver, plugin, extra, monkeypatch
):
    def run(command, **options):
        commands.append(command)
        return SimpleNamespace(returncode=0)

    commands, source = [], code_cells(nbformat.read(path, as_version=4))[0].source
    with monkeypatch.context() as patch:
        patch.setattr("subprocess.run", run)
        exec(source, {})
        patch.setattr("shutil.which", lambda _: driver)
        patch.setattr("importlib.util.find_spec", lambda name: name == plugin or None)
        patch.setattr("sys.platform", platform)
        exec(source, {})
    (command,) = commands
    assert command[1:4] == ["-m", "pip", "install"] and command[4].startswith(f"kmjax{extra} @ file:")
    assert f"numpy=={np.__version__}" in command


@each_notebook
def test_a_notebook_runs_and_shows_its_device_and_figures(path, compiled, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    if any("KMJAX_DATA" in cell.source for cell in code_cells(notebook)):
        if not os.environ.get("KMJAX_DATA"):
            pytest.skip("needs the real data: set KMJAX_DATA")
        monkeypatch.setenv("KMJAX_DATA", os.path.abspath(os.environ["KMJAX_DATA"]))
    monkeypatch.setenv("KMJAX_QUICK", "1")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", compiled)
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": str(tmp_path)}}).execute()

    cells = code_cells(notebook)
    assert jax.devices()[0].device_kind in cells[1].outputs[-1].get("text", "")
    images = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in cells]
    assert max(images) == 1, "figures must appear, and each only once"
