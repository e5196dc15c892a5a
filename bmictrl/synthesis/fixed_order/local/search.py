"""Descents from one start, and from many."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.branch_and_bound.tree import Point
from bmictrl.core.runtime.run import Run
from bmictrl.core.runtime.settings import Settings
from bmictrl.core.solvers.bfgs import Bounds
from bmictrl.synthesis.fixed_order.local.loops import BuiltLoops, FamilyLoops
from bmictrl.synthesis.fixed_order.local.problem import LocalProblem
from bmictrl.synthesis.fixed_order.local.race import Races
from bmictrl.synthesis.goals.goal import Searchable
from bmictrl.synthesis.goals.worst_norm import WORST_NORM
from bmictrl.systems.lft.family import Family
from bmictrl.systems.model import System

# The random starts of a race.
STARTS = 10
# Beyond this many states the cubic cost of the norm takes over, and the starts are cut back.
MANY_STATES = 16
# The search ends after this many races in a row that gain less than this share of the tolerance.
PATIENCE, MARKED = 8, 0.5
# The same for a brief search that has found nothing, and under a node limit, which asks for little work.
IMPATIENCE = 2
# A time limit beyond the default lengthens the patience in proportion, up to this factor.
MOST_PATIENT = 10
MOST_RACES = 100
# With less effort than this, the result only has to serve as a start: there is one race, and no polish.
SLIGHT = 0.1
# The cycles of a race at unit effort, and of a descent from one start.
RACE_CYCLES, CYCLES = 40, 20


def multistart(
    loops: Sequence[Family],
    run: Run,
    *,
    starts: Sequence[Array] = (),
    bounds: Bounds | None = None,
    target: float = 0.0,
    rival: float = math.inf,
    effort: float = 1.0,
    goal: Searchable = WORST_NORM,
) -> Point:
    """Minimise the goal on the loops from the given starts and from random ones, and report improvements.

    Returns the value and the parameters. The value is zero for stabilised loops with no w or no z. It is infinite if no
    start was stabilised or met the goal's limits, and the parameters are then those that came nearest.

    The search ends at once when the value is at most ``target``. Otherwise new starts are raced until the value is
    within the tolerance of ``target``, or several descents agree on it, or several races fail to improve it. An
    ``effort`` below 1 asks for a brief search, and 0 for no random starts. A descent with no prospect of beating the
    value ``rival`` is given up.
    """
    origin = np.zeros(loops[0].size)
    problem = LocalProblem.posed(FamilyLoops(loops), origin, _box(bounds, len(origin)), target, run.settings.rtol, goal)
    if problem is None:
        return Point(math.inf, np.clip(origin, *_box(bounds, len(origin))))
    races, cycles = Races(problem, run, rival), math.ceil(effort * RACE_CYCLES) or CYCLES
    count = math.ceil(STARTS * MANY_STATES / max(problem.states, MANY_STATES)) if len(origin) else 0
    field = races.enter([*starts, problem.origin] if effort or not starts else starts) + races.draw(
        math.ceil(effort * count)
    )
    races.race(field, cycles, brief=effort < 1)
    idle = 0
    for _ in range(MOST_RACES if count and effort >= SLIGHT else 0):
        best = races.best
        if races.over or idle >= _patience(run.settings, effort):
            break
        if best.norm < math.inf and (effort < 1 or races.settled()):
            break
        races.race(races.draw(count), cycles, brief=effort < 1)
        idle = 0 if races.best.merit < best.merit - MARKED * run.settings.rtol else idle + 1
    return races.result(polished=not 0 < effort < SLIGHT)


def descend(
    loops: Sequence[Family] | Callable[[Array], Sequence[System]],
    start: Array,
    run: Run,
    *,
    bounds: Bounds | None = None,
    target: float = 0.0,
    effort: float = 1.0,
    goal: Searchable = WORST_NORM,
) -> Point:
    """:func:`multistart` from one start only, with no reports.

    ``loops`` may also be any smooth function that builds the closed loops. It is called only inside the box.
    """
    box = _box(bounds, len(start))
    start = np.clip(start, *box)
    closed, origin = (BuiltLoops(loops, start, box), start) if callable(loops) else (FamilyLoops(loops), 0 * start)
    problem = LocalProblem.posed(closed, origin, box, target, run.settings.rtol, goal)
    if problem is None:
        return Point(math.inf, start)
    races = Races(problem, run.aside())
    races.race(races.enter([start]), math.ceil(effort * CYCLES))
    return races.result()


def _patience(settings: Settings, effort: float) -> float:
    """In races, not seconds, so that the result does not depend on the machine."""
    if effort < 1 or settings.node_limit < math.inf:
        return IMPATIENCE
    if settings.time_limit == math.inf:
        return PATIENCE
    return PATIENCE * min(max(settings.time_limit / Settings.time_limit, 1), MOST_PATIENT)


def _box(bounds: Bounds | None, size: int) -> Bounds:
    lo, hi = (-math.inf, math.inf) if bounds is None else bounds
    return np.full(size, lo, float), np.full(size, hi, float)
