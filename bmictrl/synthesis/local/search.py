"""Descents from one start and from many."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmictrl.core import bfgs
from bmictrl.core.arrays import Array
from bmictrl.core.bfgs import Bounds
from bmictrl.core.run import Run
from bmictrl.core.tree import Point
from bmictrl.synthesis.local.landscape import Landscape
from bmictrl.synthesis.local.loops import BuiltLoops, FamilyLoops, Loops
from bmictrl.synthesis.local.objective import Objective
from bmictrl.systems.family import Family
from bmictrl.systems.model import System
from bmictrl.systems.norm import hinf_norm

STARTS = 18
FIRST = 30
KEEP = 3
GROW = 2.5
TOL = 0.01


class Candidate(NamedTuple):
    merit: float
    abscissa: float
    norm: float
    theta: Array
    metric: Array | None = None
    finished: bool = False


def advance(landscape: Landscape, candidate: Candidate, iterations: int, run: Run) -> Candidate:
    if candidate.finished:
        return candidate
    objective, theta, metric, bounds = Objective(landscape), candidate.theta, candidate.metric, landscape.bounds
    with np.errstate(all="ignore"):
        try:
            if candidate.merit == math.inf:
                end = bfgs.minimise(
                    objective.abscissa,
                    theta,
                    landscape.metric(theta, of_norm=False),
                    run,
                    bounds=bounds,
                    iterations=2 * iterations,
                    target=-landscape.thin_margin,
                    tolerance=1e-3 * landscape.thin_margin,
                )
                theta, metric = end.x, None
                if not end.value < 0:
                    return Candidate(math.inf, end.value, math.inf, theta)
            tolerance = TOL * run.settings.rtol
            resume = metric is not None
            end = bfgs.minimise(
                objective.merit,
                theta,
                landscape.metric(theta, of_norm=True) if metric is None else metric,
                run,
                bounds=bounds,
                iterations=iterations,
                tolerance=tolerance,
                resume=resume,
            )
            norm = max(hinf_norm(system).value for system in landscape.loops.at(end.x))
            if norm == 0:
                end = bfgs.minimise(
                    objective.damping,
                    end.x,
                    landscape.metric(end.x, of_norm=False),
                    run,
                    bounds=bounds,
                    iterations=iterations,
                    target=0.0,
                    tolerance=1e-2,
                )
                return Candidate(
                    -math.inf,
                    0.0,
                    max(hinf_norm(system).value for system in landscape.loops.at(end.x)),
                    end.x,
                    None,
                    True,
                )
        except np.linalg.LinAlgError:
            return candidate._replace(finished=True)
    finished = end.finished and not resume and candidate.merit - end.value <= 10 * tolerance
    return Candidate(
        end.value if norm < math.inf else math.inf, 0.0, norm, end.x, None if end.finished else end.metric, finished
    )


def _race(landscape: Landscape, starts: Sequence[Array], run: Run, effort: float, report: bool) -> Point:
    field = [
        Candidate(math.inf, math.inf, math.inf, np.clip(np.asarray(start, float), *landscape.box)) for start in starts
    ]
    iterations = FIRST + len(landscape.origin)
    best = field[0]
    for _ in range(4):
        for index, candidate in enumerate(field):
            field[index] = candidate = advance(landscape, candidate, int(iterations), run)
            if candidate[:2] < best[:2]:
                best = candidate
                if report and best.norm < math.inf:
                    run.report(best.norm)
            if best.norm <= landscape.floor or run.stopped():
                return Point(best.norm, best.theta)
        field = sorted(field, key=lambda c: c[:2])[: math.ceil(len(field) / KEEP)]
        iterations *= GROW
    return Point(best.norm, best.theta)


def _box(bounds: Bounds | None, size: int) -> Bounds:
    lo, hi = (-math.inf, math.inf) if bounds is None else bounds
    return np.full(size, lo, float), np.full(size, hi, float)


def _landscape(loops: Loops, origin: Array, box: Bounds, floor: float, run: Run) -> Landscape:
    with np.errstate(all="ignore"):
        return Landscape(loops, np.clip(origin, *box), box, floor, run.settings.rtol)


def descend(
    loops: Sequence[Family],
    start: Array,
    run: Run,
    *,
    bounds: Bounds | None = None,
    floor: float = 0.0,
    effort: float = 1.0,
) -> Point:
    size = loops[0].size
    return _race(
        _landscape(FamilyLoops(loops), np.zeros(size), _box(bounds, size), floor, run), [start], run, effort, False
    )


def multistart(
    loops: Sequence[Family],
    run: Run,
    *,
    starts: Sequence[Array] = (),
    bounds: Bounds | None = None,
    floor: float = 0.0,
    effort: float = 1.0,
) -> Point:
    size = loops[0].size
    landscape = _landscape(FamilyLoops(loops), np.zeros(size), _box(bounds, size), floor, run)
    with np.errstate(all="ignore"):
        drawn = [landscape.draw(run.rng) for _ in range(math.ceil(effort * STARTS))]
    return _race(landscape, [*starts, landscape.origin, *drawn], run, effort, True)


def minimise(
    build: Callable[[Array], Sequence[System]],
    start: Array,
    run: Run,
    *,
    bounds: Bounds | None = None,
    floor: float = 0.0,
    effort: float = 1.0,
) -> Point:
    start = np.asarray(start, float)
    box = _box(bounds, len(start))
    return _race(_landscape(BuiltLoops(build, start, box), start, box, floor, run), [start], run, effort, False)
