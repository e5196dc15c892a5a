"""The course runs, and its saved outputs are fit to read."""

import importlib.util
import json
import sys
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

# Printed results that the text around them relies on.
CLAIMS = {
    "1_h_infinity": ["by hand: 0.229875\nbmictrl: 0.229875", "Riccati: 5.1875", "LMIs: 5.1875", "5.18757 <= optimum"],
    "2_why_low_order_is_hard": [" 3.3886 at", "-0.4434 at", "-0.9565 at", "alternating  -1.000", "centers      -2.000"],
    "3_low_order_and_pid": ["least order: 2; ruled out: (0, 1)", "Order 2, feasible", "Order 3, optimal", "Verified."],
    "4_codesign": ["{'k': 12.0, 'c': 1.5}", "formula 0.36106, controller 0.361", "<= optimum <= 0.36106"],
    "5_mu": ["robust performance:  between 5.78", "singular: True", "mu design, 6 states: peak of mu at most 0.9"],
    "6_your_own_bmi": ["<= optimum <= 0.4834", "infeasible", "The proof passes its check: True"],
}


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def printed(notebook, stream):
    return "".join("".join(output["text"]) for output in outputs(notebook) if output.get("name") == stream)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a kernel that is this interpreter, whatever kernels the user has installed."""
    folder = tmp_path / "kernels" / "under-test"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": folder.name, "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return folder.name


def test_every_notebook_has_claims():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)


@each_notebook
def test_saved_outputs_are_whole_and_clean(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    counts = [cell["execution_count"] for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not printed(notebook, "stderr")
    assert all(output["output_type"] != "error" for output in outputs(notebook))
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert [claim for claim in CLAIMS[path.stem] if claim not in printed(notebook, "stdout")] == []


@each_notebook
def test_notebook_runs(path, kernel, tmp_path):
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipykernel"))
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, kernel_name=kernel, timeout=120)
    # nbclient's stand-in for an output widget writes back to the busy kernel, and a run with it can stall.
    # Without it, what the slider draws lands in its cell.
    client.comm_open_handlers.clear()
    client.execute(cwd=str(tmp_path))

    assert "Warning" not in printed(notebook, "stderr")
    assert [claim for claim in CLAIMS[path.stem] if claim not in printed(notebook, "stdout")] == []
    for cell in notebook.cells:
        if "import ipywidgets" in cell.source and importlib.util.find_spec("ipywidgets"):
            # A slider swallows its function's errors, so look for the picture.
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
