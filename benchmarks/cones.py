"""What the coefficient cuts save the search of boxes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import bmictrl as bc
from benchmarks.local import read_plant
from benchmarks.plants import LOOPS
from benchmarks.timing import seconds

STATIC_GAINS = ("HE2", "TG1", "REA2", "NN8", "AC15")


def run(data: Path | None) -> Iterator[str]:
    problems = {f"{name}, order 2": partial(bc.mixsyn, *loop, order=2) for name, loop in LOOPS.items()}
    for name in STATIC_GAINS if data and (data / "compleib").exists() else ():
        problems[f"{name}, within ±10"] = partial(bc.hinfsyn, *read_plant(data, name), order=0, bounds=(-10, 10))
    yield "| problem | boxes without | seconds | boxes with | seconds |"
    yield "|---|---|---|---|---|"
    for name, call in problems.items():
        with mock.patch("bmictrl.synthesis.fixed_order.frequency_bound.separation.COEFFICIENT_STATES", 0):
            without = _cells(call)
        yield f"| {name} | {without} | {_cells(call)} |"


def _cells(call: partial) -> str:
    elapsed, design = seconds(partial(call, bound="frequency"))
    return f"{'over ' * (design.status != 'optimal')}{design.nodes} | {elapsed:.1f}"
