"""Proofs with no box, on the awkward plants of ``state_space``.

Each bound faces controllers with gains from 1e-6 to 1e6. In turn it also faces another search, or must be reached
again from a first design that is 30% worse.
"""

from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import control
import numpy as np

import bmictrl as bc
from benchmarks.soak import random_plants
from benchmarks.soak.families.state_space import ROUNDING, rough_norms
from benchmarks.soak.norms import check_bound, check_gamma
from benchmarks.soak.random_plants import Case, split

QUICK = (0, 3, 5, 481)
# A 2 x 2 gain seldom closes with no box, so it is searched only briefly.
NODES, BRIEF_NODES, RTOL = 1500, 100, 1e-2
RIVALS, DECADES, FINALISTS = 120, 6, 2
WORSE = 1.3
# For one input and one output. The parameters cost time, so there are few of the larger structures.
STRUCTURES = (
    *[{"structure": "PI"}, {"order": 1}, {"order": 1, "structure": "strictly_proper"}] * 3,
    {"structure": bc.PID("PD", wf=0.5)},
    {"structure": "PID"},
    {"order": 2},
)


def make_case(seed: int) -> tuple[Case, dict]:
    case = random_plants.make_case(seed)
    if case.design in ("order 1", "PI") or (case.design == "full order" and case.nmeas * case.ncon == 1):
        return replace(case, design="dynamic"), STRUCTURES[seed // 6 % len(STRUCTURES)]
    return case, {"order": 0, "bounds": case.box}


def solve(problem: tuple[Case, dict], **search) -> bc.Design:
    case, options = problem
    nodes = NODES if 1 in (case.nmeas, case.ncon) else BRIEF_NODES
    search = {"rtol": RTOL, "node_limit": nodes, "bound": "phase"} | search
    return bc.hinfsyn(_plants(case), case.nmeas, case.ncon, **options, **search)


def judge(problem: tuple[Case, dict], design: bc.Design, **search) -> Iterator[tuple[str, str]]:
    case, lower = problem[0], min(design.lower_bound, problem[0].gain / ROUNDING)
    if design.gamma < np.inf:
        yield from check_gamma(_plants(case), design.K, design.gamma, ROUNDING * case.gain)
    for K in _rivals(case, design)[:FINALISTS]:
        rival = control.ss(*split(K, len(K) - case.ncon), case.dt, remove_useless_states=False)
        yield from check_bound(_plants(case), rival, lower)
    kind = "one input or output" if 1 in (case.nmeas, case.ncon) else "2 x 2"
    if "only in a box" in design.message or design.status in ("feasible", "unknown"):
        state = "boxed" if design.status in ("optimal", "infeasible") else "open"
        yield f"{state}, {kind}", f"gamma {design.gamma:.6g}, bound {design.lower_bound:.6g}, {design.nodes} nodes"
    elif design.nodes and case.seed // 6 % 4 == 0:
        other = solve(problem, **search | {"bound": "frequency", "node_limit": BRIEF_NODES, "rng": 1})
        if other.gamma < design.lower_bound:
            yield from check_bound(_plants(case), other.K, lower)
    elif design.nodes and design.gamma < np.inf:
        yield from _check_recovery(problem, design, **search)


def _plants(case: Case) -> list[control.StateSpace]:
    return [control.ss(*split(m, case.states), case.dt, remove_useless_states=False) for m in case.matrices]


def _rivals(case: Case, design: bc.Design) -> np.ndarray:
    """Members of the structure, at every scale by itself and relative to the design, and near it; the best first."""
    rng, shape = np.random.default_rng(case.seed), (RIVALS // 4, len(design.bounds[0]))
    centre = np.array(list(design.params.values())) if design.params else np.ones(shape[1])
    wide = rng.choice([-1, 1], shape) * 10 ** rng.uniform(-DECADES, DECADES, shape)
    along = centre * 10 ** rng.uniform(-DECADES, DECADES, (shape[0], 1))
    near = centre * (1 + 10 ** rng.uniform(-3, 0, (shape[0], 1)) * rng.normal(size=shape))
    thetas = np.vstack([wide, wide * centre, along, near]).clip(*design.bounds)
    controllers = np.array([design._problem.controller.at(theta).matrix for theta in thetas])
    try:
        return controllers[np.argsort(rough_norms(case, controllers))]
    except np.linalg.LinAlgError:
        return controllers[::-1]


def _check_recovery(problem: tuple[Case, dict], design: bc.Design, **search) -> Iterator[tuple[str, str]]:
    best = np.array(list(design.params.values()))
    direction = best * np.random.default_rng(problem[0].seed).normal(size=len(best))

    def spoiled(task, *_):
        """By bisection, a design that is up to 30% worse."""
        near, far = task.measured(best), np.clip(best + 4 * direction, task.lo, task.hi)
        for _ in range(8):
            middle = task.measured((near.x + far) / 2)
            near, far = (middle, far) if middle.value <= WORSE * design.gamma else (near, middle.x)
        return task, near

    with mock.patch("bmictrl.synthesis.fixed_order.driver.design_locally", spoiled):
        again = solve(problem, **search)
    if again.lower_bound > design.gamma * (1 + 1e-6) and "only in a box" not in again.message:
        yield "false bound", f"{again.lower_bound:.10g} from a poor start, but {design.gamma:.10g} is achieved"
    elif again.gamma * (1 - RTOL) > design.gamma + ROUNDING * problem[0].gain:
        yield "a poor start is not made good", f"{again.status} at {again.gamma:.6g}, against {design.gamma:.6g}"
