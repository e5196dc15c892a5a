"""A good design of a given structure, with no proof: where the local search starts, and in which coordinates."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.branch_and_bound.tree import Point
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.fixed_order.gain_ranges import GainScan
from bmictrl.synthesis.fixed_order.local import multistart
from bmictrl.synthesis.fixed_order.local.race import closing_level
from bmictrl.synthesis.fixed_order.moderation import moderated
from bmictrl.synthesis.full_order.gamma_iteration import nearly_optimal
from bmictrl.synthesis.problem import Task
from bmictrl.synthesis.structures.fixed_order import FixedOrder
from bmictrl.synthesis.structures.mask import Mask
from bmictrl.systems.analysis.realisation import well_scaled
from bmictrl.systems.analysis.reduction import reduce_in_loop
from bmictrl.systems.model import Plant, System

# Up to this order, a design starts from the one of the order below, among others.
INCREMENTAL_ORDERS = 4
LOWER_ORDER_EFFORT = 0.3
# The full-order controller and the ranges of gain are good starts, but each is worth only this share of the time.
STARTS_SHARE = 0.15
# A realisation stands in for another if it loses less than this share of the tolerance.
CONVERSION_LOSS = 0.01
# A given start within this share of the tolerance of the target needs no search.
NEARLY = 0.1
# The share of the tolerance that is given up for a stable controller with slow poles.
MODERATION = 0.3
# Of a list of plants, so many get a full-order controller, evenly spread over the list.
FULL_ORDER_PLANTS = 4


class Seed(NamedTuple):
    """A controller of any order to start from, with the plants' parameters; and the plant it is optimal for, if any."""

    shared: Array
    K: System
    plant: Plant | None = None


def design_locally(
    task: Task, run: Run, starts: Sequence[Array], controllers: Sequence[System], target: float, effort: float
) -> tuple[Task, Point]:
    """The best design found from ``starts``, from ``controllers`` and from our own starts; ``target`` is good enough.

    It is no worse than any given start that the structure holds. The task comes back too: a controller that the
    canonical form cannot hold accurately keeps its free realisation.
    """
    if not len(task.lo):
        return task, task.measured(task.lo)
    seeds = [Seed(task.middle, K) for K in controllers]
    designs = list(_given(task, starts, seeds, run))
    given = min((point.value for _, point in designs), default=math.inf)
    if given == math.inf or not (run.stopped() or 0 < given <= target * (1 + NEARLY * run.settings.rtol)):
        designs.insert(0, _search(task, run, starts, seeds + _full_order_seeds(task, run), target, effort))
    task, best = min(designs, key=lambda design: design[1].value)
    level, closing = best.value * (1 + MODERATION * run.settings.rtol), closing_level(target, run.settings.rtol)
    return task, moderated(task, best, min(level, given, closing if best.value <= closing else level), run)


def _given(task: Task, starts: Sequence[Array], seeds: Sequence[Seed], run: Run) -> Iterator[tuple[Task, Point]]:
    """The given starts as designs. They are measured even if the run has stopped."""
    for theta in starts:
        yield task, task.measured(theta)
    for seed in seeds:
        own = min(map(task.measured, _fitted(task, [seed])), key=lambda point: point.value, default=None)
        if own is not None:
            yield task, own
        if _any_realisation(task) and not _bounded(task):
            free = _free(task, task.problem.controller.system.states)
            for point in map(free.measured, _fitted(free, [seed])):
                if own is None or not _as_good(own, point, run):
                    yield free, _well_scaled(free, point, run)


def _full_order_seeds(task: Task, run: Run) -> list[Seed]:
    if not (task.problem.controller.system.states and task.problem.controller.size):
        return []
    aside = run.phase(STARTS_SHARE).aside(rtol=max(run.settings.rtol, 1e-2))
    norms = (each.plant.at(task.middle) for each in task.problem.conditions if each.is_norm and not each.hard)
    plants = [Plant(**vars(system), nmeas=task.nmeas, ncon=task.ncon) for system in norms]
    plants = [plant for plant in plants if plant.nw * plant.nz]
    plants = plants[:: math.ceil(len(plants) / FULL_ORDER_PLANTS) or 1]
    found = ((nearly_optimal(plant, aside), plant) for plant in plants if not aside.stopped())
    return [Seed(task.middle, K, plant) for K, plant in found if K is not None]


def _search(
    task: Task, run: Run, starts: Sequence[Array], seeds: list[Seed], target: float, effort: float
) -> tuple[Task, Point]:
    starts = [*starts, *GainScan(task, run.phase(STARTS_SHARE)).natural_starts()]
    if _any_realisation(task):
        task, best = _in_free_realisation(task, run, starts, seeds, target, effort)
    else:
        best = _descend(task, run, starts, seeds, target, effort)
    if best.value > target and (others := GainScan(task, run).other_starts(best.x, higher=effort >= 1)):
        rival = _descend(task, run.aside(), others, [], target, 0.0, best.value)
        best = rival if rival.value < best.value else best
    return task, best


def _in_free_realisation(
    task: Task, run: Run, starts: Sequence[Array], seeds: list[Seed], target: float, effort: float
) -> tuple[Task, Point]:
    """Search with every entry of the controller's matrices free, from the orders below upwards, and convert."""
    order = task.problem.controller.system.states
    below: list[Seed] = []
    for lower in range(int(_strictly_proper(task)), order if effort and order <= INCREMENTAL_ORDERS else 0):
        free, part = _free(task, lower), run.phase(0.2).aside()
        ranges = [] if lower else GainScan(free, part).natural_starts()
        best = _descend(free, part, ranges, below + seeds, target, LOWER_ORDER_EFFORT * effort)
        below = [Seed(best.x[: task.shared], free.controller_at(best.x))]
    own = [Seed(theta[: task.shared], task.controller_at(theta)) for theta in starts]
    # Nothing is reported if there are bounds, since these designs need not respect them.
    free, part = _free(task, order), run.phase(0.5).aside() if _bounded(task) else run
    best = _descend(free, part, [], seeds + below + own, target, effort)

    fitted = _fitted(task, [Seed(best.x[: task.shared], free.controller_at(best.x))])
    if fitted and _as_good(converted := task.measured(fitted[0]), best, run):
        return task, converted
    if not _bounded(task) and (order > INCREMENTAL_ORDERS or run.stopped()):
        return free, _well_scaled(free, best, run)
    return task, _descend(task, run, [*fitted, *starts], seeds, target, effort)


def _descend(
    task: Task,
    run: Run,
    starts: Sequence[Array],
    seeds: Sequence[Seed],
    target: float,
    effort: float,
    rival: float = math.inf,
) -> Point:
    if not len(task.lo):
        return task.measured(task.lo)
    starts, bounds = [*starts, *_fitted(task, seeds)], (task.lo, task.hi)
    best = multistart(
        task.problem.loops, run, starts=starts, bounds=bounds, target=target, rival=rival, effort=effort, goal=task.goal
    )
    return task.measured(best.x)


def _fitted(task: Task, seeds: Sequence[Seed]) -> list[Array]:
    """The parameters nearest to each seed; an optimal controller is also reduced with regard to its loop."""
    order, found = task.problem.controller.system.states, []
    for shared, K, plant in seeds:
        reduced = reduce_in_loop(plant, K, order) if plant and order and isinstance(task.structure, Mask) else []
        found += [task.parameters(shared, controller) for controller in (K, *reduced)]
    return [theta for theta in found if theta is not None]


def _any_realisation(task: Task) -> bool:
    """Whether the structure is all controllers of some order above zero."""
    structure = task.structure
    return isinstance(structure, FixedOrder) and bool(structure.order) and not structure.integrator


def _strictly_proper(task: Task) -> bool:
    return isinstance(task.structure, FixedOrder) and task.structure.strictly_proper


def _bounded(task: Task) -> bool:
    return bool(np.isfinite(np.r_[task.lo[task.shared :], task.hi[task.shared :]]).any())


def _free(task: Task, order: int) -> Task:
    return task.unbounded(Mask.free(order, task.nmeas, task.ncon, _strictly_proper(task)))


def _well_scaled(free: Task, point: Point, run: Run) -> Point:
    """The same controller in better coordinates, whose matrices are the parameters of a free realisation."""
    fitted = _fitted(free, [Seed(point.x[: free.shared], well_scaled(free.controller_at(point.x)))])
    return scaled if fitted and _as_good(scaled := free.measured(fitted[0]), point, run) else point


def _as_good(converted: Point, original: Point, run: Run) -> bool:
    return converted.value <= original.value * (1 + CONVERSION_LOSS * run.settings.rtol)
