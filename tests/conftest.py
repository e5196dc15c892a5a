import json
import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")

DATA = Path(os.environ.get("BMICTRL_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """Reads a JSON file of the reference data, which is not part of this repository."""
    if not DATA.is_dir():
        pytest.skip("the reference data is absent; set BMICTRL_DATA to its folder")
    return lambda name: json.loads((DATA / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def compleib(data):
    """Gives a COMPleib plant as ``(A, B, C, D), nmeas, ncon``."""

    def read(name):
        p = {key: np.array(value, float) for key, value in data(f"compleib/{name}").items() if key != "name"}
        nmeas, ncon = len(p["C2"]), p["B2"].shape[1]
        D = np.block([[p["D11"], p["D12"]], [p["D21"], np.zeros((nmeas, ncon))]])
        return (p["A"], np.hstack([p["B1"], p["B2"]]), np.vstack([p["C1"], p["C2"]]), D), nmeas, ncon

    return read
