"""The course runs, and its saved outputs are fit to read."""

import importlib.util
import json
import re
import sys
from pathlib import Path

import pytest

COURSE = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = {
    folder + path.stem: path for folder in ("", "solutions/") for path in sorted(COURSE.glob(folder + "*.ipynb"))
}
each_notebook = pytest.mark.parametrize("name", NOTEBOOKS)

# Printed results that the text around them relies on.
CLAIMS = {
    "01_sensitivity": ["hinfnorm: 25.0050", "by hand: 0.229875\nbmictrl: 0.229875"],
    "02_riccati_and_lmis": ["Riccati: 5.1875", "LMIs: 5.1875", "5.18757 <= optimum"],
    "03_why_low_order_is_hard": [
        " 3.3886 at",
        "-0.4434 at",
        "-0.9565 at",
        "alternating  -1.000",
        "centers      -2.000",
    ],
    "04_low_order_and_pid": [
        "least order: 2; ruled out: (0, 1)",
        "Order 2, optimal",
        "cut short, feasible",
        "Verified.",
    ],
    "05_proof_with_no_box": [
        "optimal: gamma 60.",
        "optimal: gamma 0.61",
        "g = 1.0: no PI",
        "no controller of order 2 has",
    ],
    "06_goals_and_limits": ["optimal, gamma=3.07", "status=infeasible", "passes its check: True", "infeasible: Proved"],
    "07_codesign": ["{'k': 12.0, 'c': 1.5}", "formula 0.36106, controller 0.361", "at n = 10.0", "gamma 4.589"],
    "08_uncertain_parameters": ["between 3.35", "up to 2.", "optimal: 1.04", "passes its check: True"],
    "09_mu": ["robust performance:  between 5.78", "singular: True", "mu design, 6 states: peak of mu at most 0.9"],
    "10_your_own_bmi": ["<= optimum <= 0.4834", "infeasible", "The proof passes its check: True"],
    "solutions/01_sensitivity": ["0.181818, and 2/11 = 0.181818", "optimum 21.0000, formula 21.0000", "260: 90%"],
    "solutions/02_riccati_and_lmis": ["optimum 1.6236", "noise 0      1.0000 <= optimum"],
    "solutions/03_why_low_order_is_hard": ["products: [5.5, 8, 9.5, 2]", "optimal: Proved", "infeasible: Proved"],
    "solutions/04_low_order_and_pid": ["pole at -0.008", "gamma 0.8286", "least order: 2"],
    "solutions/05_proof_with_no_box": ["order 0, infeasible", "order 1, optimal"],
    "solutions/06_goals_and_limits": ["0.500 <= best rate", "kp = 0.250, ki = 0.18", "gamma=6.14"],
    "solutions/07_codesign": ["formula 0.5486", "optimal: 0.265", "0.3607 <= optimum <= 0.361"],
    "solutions/08_uncertain_parameters": ["stable: False, at k = 2.", "m known: 1.0"],
    "solutions/09_mu": ["diagonal 5.782, full 5.782", "error 0.4%: peak 0.9", "Real     between 2.69"],
    "solutions/10_your_own_bmi": ["x1 only: 0.4840", "sampled: 0.4838", "common  0.9175"],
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
    assert list(NOTEBOOKS) == list(CLAIMS)


@each_notebook
def test_links_and_diagrams_exist(name):
    cells = json.loads(NOTEBOOKS[name].read_text(encoding="utf-8"))["cells"]
    text = "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    links = re.findall(r"\]\(([\w./-]+\.(?:ipynb|svg|md))\)", text)
    assert links and [link for link in links if not (NOTEBOOKS[name].parent / link).is_file()] == []


@each_notebook
def test_saved_outputs_are_whole_and_clean(name):
    notebook = json.loads(NOTEBOOKS[name].read_text(encoding="utf-8"))
    counts = [cell["execution_count"] for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not printed(notebook, "stderr")
    assert all(output["output_type"] != "error" for output in outputs(notebook))
    assert "solutions" in name or any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert [claim for claim in CLAIMS[name] if claim not in printed(notebook, "stdout")] == []


@each_notebook
def test_notebook_runs(name, kernel, tmp_path):
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipykernel"))
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    client = nbclient.NotebookClient(notebook, kernel_name=kernel, timeout=120)
    # nbclient's stand-in for an output widget writes back to the busy kernel, and a run with it can stall.
    # Without it, what the slider draws lands in its cell.
    client.comm_open_handlers.clear()
    client.execute(cwd=str(tmp_path))

    assert "Warning" not in printed(notebook, "stderr")
    assert [claim for claim in CLAIMS[name] if claim not in printed(notebook, "stdout")] == []
    for cell in notebook.cells:
        if "import ipywidgets" in cell.source and importlib.util.find_spec("ipywidgets"):
            # A slider swallows its function's errors, so look for the picture.
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
