"""What a tree costs in memory: a million open boxes, and a search at its limit. Measured by ``tracemalloc``."""

import math
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bmictrl as bc
from benchmarks.local import read_plant
from bmictrl.core.tree import Box, Node, Tree
from bmictrl.synthesis.cuts import Cut, Mix
from bmictrl.synthesis.frequency.bound import Hint

MILLION = 10**6
PARAMETERS, CUTS_A_BOX, POOL = 6, 5, 1000
LIMIT, NODES = 20e6, 100_000


def million_boxes():
    """Boxes as the frequency bound leaves them, each with a mix and a hint of its own: bytes used, and counted."""
    rng = np.random.default_rng(0)
    cuts = [Cut("gain", 0, 1j * omega, 0, (1,)) for omega in range(POOL)]
    tree = Tree(Box.of([0] * PARAMETERS, [1] * PARAMETERS))
    tree.push(Node(tree.root, 0.0))
    while len(tree) < MILLION:
        node = tree.pop()
        axis = int(rng.integers(PARAMETERS))
        for part in node.split(axis, (node.region.lo[axis] + node.region.hi[axis]) / 2):
            numbers, first = rng.random(CUTS_A_BOX + PARAMETERS + 2).tolist(), len(tree) % (POOL - CUTS_A_BOX)
            part.lower += numbers.pop()
            part.proof = Mix(tuple(cuts[first : first + CUTS_A_BOX]), tuple(numbers[:CUTS_A_BOX]))
            part.hint = Hint(axis, tuple(numbers[CUTS_A_BOX:-1]), numbers[-1])
            tree.push(part)
    return tree.nbytes


def peak(function):
    tracemalloc.start()
    try:
        result = function()
        return tracemalloc.get_traced_memory()[1] / 1e6, result
    finally:
        tracemalloc.stop()


def run(data: Path) -> Iterator[str]:
    yield "| work | peak memory | target |"
    yield "|---|---|---|"
    used, counted = peak(million_boxes)
    yield f"| a million open boxes of {PARAMETERS} parameters | {used:.0f} MB, counted as {counted / 1e6:.0f} | 1 GB |"
    plant = read_plant(data, "HE2")
    options = {
        "order": 0,
        "bounds": (-100, 100),
        "method": "global",
        "rtol": 1e-6,
        "time_limit": None,
        "progress": False,
    }
    for nodes, limit in ((2000, math.inf), (NODES, math.inf), (NODES, LIMIT)):
        used, design = peak(lambda n=nodes, m=limit: bc.hinfsyn(*plant, node_limit=n, memory_limit=m, **options))
        target = "" if math.isinf(limit) else f"{limit / 1e6:.0f} MB more than for the fewest boxes"
        work = f"HE2, {design.nodes} boxes" + ("" if math.isinf(limit) else f", `memory_limit={limit:.0e}`")
        yield f"| {work} | {used:.0f} MB | {target} |"
