"""From any start to a feasible point, and from there downhill."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.bmi import BMI
from bmictrl.core.local.problem import Affine, Bounds, Problem, better, restrict
from bmictrl.core.run import Run
from bmictrl.core.sdp import solve_lmi
from bmictrl.core.tree import Point

# A descent yields ever better feasible points, starting from a feasible one.
Descent: TypeAlias = Callable[[Problem, Point, Run], Iterator[Point]]

# The search for feasibility aims this far inside the constraints, relative to their size. Without a floor it would
# be unbounded whenever the constraints are homogeneous.
DEPTH = 1e-3
# Newton's method doubles the correct digits at each step: this many suffice wherever it converges at all.
RESTORATIONS = 4


def descend(descent: Descent, bmi: BMI, x: Array, y: Array | None, run: Run, box: Bounds | None) -> Point | None:
    """Run a descent to its end, after using it to find a feasible point if the start is none."""
    problem = Problem(bmi, box)
    v = problem.join(x, y)
    best = Point(math.inf, v) if y is None else problem.point(v)
    if best.value == math.inf:
        best = problem.minimise_side(v, ~problem.is_x, run)
    if best.value == math.inf and not run.stopped():
        best = find_feasible(descent, problem, v, run)
    if best.value < math.inf:
        for point in descent(problem, best, run):
            best = better(best, point)
    return problem.split(best)


def find_feasible(descent: Descent, problem: Problem, v: Array, run: Run) -> Point:
    """Minimise the largest violation of the bilinear constraints, subject to the linear ones, until it is zero."""
    relaxed = Problem(violation_problem(problem))
    point = relaxed.minimise_side(np.r_[v, 0.0], ~relaxed.is_x, run)
    if point.value == math.inf:
        point = restore(relaxed, np.r_[v, 0.0], run)
    if point.value == math.inf:
        return Point(math.inf, v)
    steps = descent(relaxed, point, run)
    while point.value > 0 and (following := next(steps, None)) is not None:
        point = following
    v = point.x[:-1]
    found = better(problem.point(v), problem.minimise_side(v, ~problem.is_x, run))
    return found if found.value < math.inf else restore(problem, v, run)


def violation_problem(problem: Problem) -> BMI:
    """The eigenvalue problem whose objective is the largest violation of a constraint that has products."""
    bmi = problem.bmi

    def widened(tensor: Array, size: float = 0.0) -> Array:
        wider = np.concatenate([tensor / (size or 1.0), np.zeros_like(tensor[:, :1])], axis=1)
        if size:
            wider[0, -1] = -np.eye(tensor.shape[-1])
        return wider

    blocks = [widened(b, b[1:, 1:].any() * s.max()) for b, s in zip(bmi.blocks, problem.shape.sizes, strict=True)]
    bilinear = bmi.equalities[:, 1:, 1:].any(axis=(1, 2))
    for row, size in zip(bmi.equalities[bilinear], problem.shape.equality_sizes[bilinear], strict=True):
        blocks += [widened(sign * row[:, :, None, None], size) for sign in (1, -1)]
    equalities = np.pad(bmi.equalities[~bilinear], ((0, 0), (0, 0), (0, 1)))
    bounds = np.column_stack([np.r_[problem.lo, -DEPTH], np.r_[problem.hi, np.inf]])
    cost = np.r_[np.zeros(len(bounds)), 1.0]
    return BMI(tuple(blocks), equalities, cost, bounds[: bmi.nx], bounds[bmi.nx :], epigraph=True)


def restore(problem: Problem, v: Array, run: Run) -> Point:
    """Newton's method for feasibility: take the shortest step that meets the linearised constraints, and repeat."""
    point = Point(math.inf, v)
    previous = math.inf
    for _ in range(RESTORATIONS):
        step = shortest_step(problem, point.x, run)
        if step is None or step[1] >= previous:
            break
        point, previous = problem.point(point.x + step[0]), step[1]
        if point.value < math.inf:
            break
    return point


def shortest_step(problem: Problem, v: Array, run: Run) -> tuple[Array, float] | None:
    """The step and its length: the largest relative change of a variable that takes part in a product."""
    free = problem.lo < problem.hi
    model = restrict(problem.linearise(v), free)
    count = int(free.sum())
    # The unknowns are the step and then its length.
    model = Affine(
        [np.pad(block, ((0, 1), (0, 0), (0, 0))) for block in model.blocks], np.pad(model.equalities, ((0, 0), (0, 1)))
    )
    scale = problem.scale(v)[free]
    for i in np.flatnonzero(problem.shape.multiplied[free]):
        for sign in (1, -1):
            row = np.zeros((count + 2, 1, 1))
            row[1 + i], row[-1] = sign / scale[i], -1.0
            model.blocks.append(row)
    bounds = np.vstack([np.column_stack([problem.lo - v, problem.hi - v])[free], [0.0, np.inf]])
    cost = np.r_[np.zeros(count), 1.0]
    solution = solve_lmi(cost, model.blocks, equalities=model.equalities, bounds=bounds, run=run).x
    if solution is None:
        return None
    step = np.zeros(len(v))
    step[free] = solution[:-1]
    return step, float(solution[-1])
