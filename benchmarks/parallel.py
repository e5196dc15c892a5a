"""One process against two, on tree searches and on a local search. It needs two idle cores."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bmictrl as bc
from benchmarks.local import read_plant
from benchmarks.timing import seconds

# Two processes get the work that one did in this time: the whole search if it ended, else as many boxes.
SEARCH_SECONDS = 25
# Plants and the bound on their gains. The first row includes starting the worker.
SEARCHED = (("REA1", 10), ("TG1", 100), ("NN4", 10), ("MFP", 10))
DESCENDED = "HE6"


def run(data: Path) -> Iterator[str]:
    yield "| static gain | one process | `workers=2` | speed-up | target |"
    yield "|---|---|---|---|---|"
    for name, bound in SEARCHED:
        search = partial(bc.hinfsyn, *read_plant(data, name), order=0, bounds=(-bound, bound), progress=False)
        alone, first = seconds(partial(search, method="global", time_limit=SEARCH_SECONDS))
        nodes = math.inf if first.status == "optimal" else first.nodes
        shared, second = seconds(partial(search, method="global", workers=2, node_limit=nodes))
        yield (
            f"| {name} within ±{bound} | {alone:.1f} s, {first.nodes} boxes, gap {first.gap:.2%} "
            f"| {shared:.1f} s, {second.nodes} boxes, gap {second.gap:.2%} | {alone / shared:.2f} | 1.6 at 20 s |"
        )
    descend = partial(bc.hinfsyn, *read_plant(data, DESCENDED), order=0, method="local", progress=False)
    (alone, first), (shared, second) = (seconds(partial(descend, workers=count)) for count in (1, 2))
    yield (
        f"| {DESCENDED}, local search | {alone:.1f} s, gamma {first.gamma:.6g} "
        f"| {shared:.1f} s, gamma {second.gamma:.6g} | {alone / shared:.2f} | |"
    )
