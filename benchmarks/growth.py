"""How the time and memory of a local second-order design grow with the number of states."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import bmictrl as bc
from benchmarks.timing import seconds

STATES = (20, 50, 100, 200)


def chain(states):
    """A string of damped masses, disturbed at one point; the control is a force at another, whose speed is measured."""
    masses = states // 2
    stiffness = masses**2 * (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    damping = 0.1 * np.eye(masses) + 0.002 * stiffness
    A = np.block([[np.zeros((masses, masses)), np.eye(masses)], [-stiffness, -damping]])
    B, C, D = np.zeros((states, 3)), np.zeros((3, states)), np.zeros((3, 3))
    near, far = masses // 5, 3 * masses // 5
    B[masses + far, 0] = B[masses + near, 2] = masses
    C[0, far] = C[2, masses + near] = 1.0
    D[1, 2] = D[2, 1] = 0.1
    return A, B, C, D


def run(data: Path) -> Iterator[str]:
    yield 'A chain of masses, order 2, `method="local"`, no time limit. Memory is the peak of Python\'s allocations.\n'
    yield "| states | seconds | memory, MB | gamma | lower bound |"
    yield "|---|---|---|---|---|"
    times = []
    for states in STATES:
        design = partial(bc.hinfsyn, chain(states), 1, 1, order=2, method="local", time_limit=None, progress=False)
        elapsed, result = seconds(design)
        times.append(elapsed)
        # Tracing slows every allocation, so it has a run of its own.
        tracemalloc.start()
        design()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"| {states} | {elapsed:.2f} | {peak / 2**20:.1f} | {result.gamma:.5g} | {result.lower_bound:.5g} |"
    overall = np.polyfit(np.log(STATES), np.log(times), 1)[0]
    last = np.log(times[-1] / times[-2]) / np.log(STATES[-1] / STATES[-2])
    yield f"\nTime grows as the power {overall:.2f} of the states ({last:.2f} over the last step); target: at most 3."
