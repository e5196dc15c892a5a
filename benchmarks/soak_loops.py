"""Mixed-sensitivity designs for seeded textbook loops, judged in exact and in ball arithmetic.

Integrators, slow weights and no weight on the control give near cancellations and very stiff loops, which random
matrices seldom do. ``python -m benchmarks.soak_loops [first] [count]`` runs a range of seeds. Needs python-flint.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import control
import numpy as np

import bmictrl as bc
from benchmarks._judge import precise_norm
from benchmarks._random_plants import Case
from benchmarks.soak import AGREEMENT, STATUSES

CASES, NODES = 1000, 100
DESIGNS = ({}, {}, {"order": 1}, {"order": 2}, {"structure": "PID"}, {"order": 3})


def make_loop(seed: int) -> tuple[list, dict]:
    """G and its three weights, and the options of the design."""
    rng, s = np.random.default_rng(seed), control.tf("s")

    def size(least: float, most: float) -> float:
        return 10 ** rng.uniform(least, most)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    G = size(-2, 2) * pick(
        1 / s**2,
        1 / s,
        1 / (s * (s + size(-1, 1))),
        1 / s**3,
        1 / (s * s - size(-1, 1)),
        (1 - s * size(-2, 0)) / (s * (s + 1) ** 2),
        1 / (s * s * (s * s + size(-3, -1) * s + size(0, 2))),
        1 / (s + 1) ** 4,
        (s * s + 0.01 * s + size(0, 1)) / (s * s * (s * s + 0.02 * s + size(0, 2))),
    )
    slope = int(rng.integers(1, 3))
    W1 = ((s * 0.5 ** (1 / slope) + size(-1, 0)) / (s + size(-5, -1))) ** slope
    W2, W3 = pick(None, None, size(-6, 0)), pick(None, (s + 1) / (size(-3, -1) * s + 10))
    if dt := pick(0, 0, size(-3, -1)):
        G = control.c2d(control.ss(G), dt)
        W1, W3 = (W and control.c2d(control.ss(W), dt, "tustin") for W in (W1, W3))
    return [G, W1, W2, W3], pick(*DESIGNS)


def examine(seed: int) -> tuple[str, list[str]]:
    """The status and the faults. A warning or a crash is raised."""
    systems, options = make_loop(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        design = bc.mixsyn(*systems, **options, node_limit=NODES, time_limit=None, progress=False)
        report = bc.verify(design)
    faults = [] if report else [" ".join(str(report).split())]
    if design.gamma < np.inf:
        P = design._plants[0]
        case = Case(seed, (), "full order", (P.matrix,), P.states, 1, 1, float(P.dt))
        if not np.isclose(norm := precise_norm(case, design._controller.matrix), design.gamma, rtol=AGREEMENT, atol=0):
            faults.append(f"gamma is {design.gamma:.10g}, but the norm is {norm:.10g}")
    return str(design.status), faults


def run(data: Path | None, seeds: range = range(CASES)) -> Iterator[str]:
    counts: Counter[str] = Counter()
    for seed in seeds:
        status, faults = examine(seed)
        counts.update([status, *["faults"] * len(faults)])
        yield from (f"- {seed}: {fault}" for fault in faults)
    columns = (*STATUSES, "faults")
    yield f"| cases | {' | '.join(columns)} |"
    yield "|---" * (1 + len(columns)) + "|"
    yield f"| {len(seeds)} | {' | '.join(str(counts[column]) for column in columns)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("count", type=int, nargs="?", default=CASES)
    arguments = parser.parse_args()
    for line in run(None, range(arguments.first, arguments.first + arguments.count)):
        print(line, flush=True)
