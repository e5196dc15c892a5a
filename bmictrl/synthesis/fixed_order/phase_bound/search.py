"""The search over all controllers of a structure by the phase bound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.branch_and_bound.deferred import DeferredSearch
from bmictrl.core.branch_and_bound.search import Strategy, Termination, search
from bmictrl.core.branch_and_bound.tree import NO_POINT, Node, Point, Tree
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.certificates.certificate import of_search
from bmictrl.synthesis.certificates.phases import PhaseProof
from bmictrl.synthesis.fixed_order.local import descend
from bmictrl.synthesis.fixed_order.phase_bound.bound import PhaseBound, split
from bmictrl.synthesis.fixed_order.phase_bound.coefficients import Coefficients
from bmictrl.synthesis.fixed_order.phase_bound.cone import Cone
from bmictrl.synthesis.fixed_order.phase_bound.minors import Inapplicable
from bmictrl.synthesis.fixed_order.phase_bound.polynomials import Polynomials
from bmictrl.synthesis.fixed_order.result import FixedOrderResult
from bmictrl.synthesis.problem import Task

# Exact polynomials take a time that grows with the fifth power of the states, and seconds at this many.
MAX_STATES = 50
MAX_COEFFICIENTS = 40
# So do numerators, at this many entries times minors times the cube of the states.
MAX_WORK = 2e7
# Numbers in the programs of one batch: enough to hide NumPy's overhead, and few enough to stay in cache.
BATCH_NUMBERS, MAX_BATCH = 1_000_000, 256
# A design this many times better than the one that set the scales starts the search afresh, at most so often.
RESCALE, ROUNDS = 1.5, 50
# Points of one batch that are measured as controllers.
ATTEMPTS = 3
LIMIT_POINT = "a region that it can neither exclude nor split, as at a limit of ever larger gains"


def coefficients_of(task: Task) -> Coefficients:
    """Raises ``Inapplicable`` if the phase bound does not cover the task."""
    if task.shared:
        raise Inapplicable("the plant has parameters")
    if (states := max(family.system.states for family in task.plants)) > MAX_STATES:
        raise Inapplicable(f"the plant has {states} states, and the limit is {MAX_STATES}")
    minors = math.comb(task.nmeas + task.ncon, task.ncon)
    if len(task.lo) >= MAX_COEFFICIENTS or minors > 10 * MAX_COEFFICIENTS:
        raise Inapplicable("the controller has too many coefficients")
    entries = sum((family.shape[0] - task.nmeas) * (family.shape[1] - task.ncon) for family in task.plants)
    if entries * minors * states**3 > MAX_WORK:
        raise Inapplicable(f"the closed loop has {entries} entries, which is too many for {states} states")
    controller = Coefficients(task.problem.controller, task.lo, task.hi)
    if controller.size > MAX_COEFFICIENTS:
        raise Inapplicable(f"the controller has {controller.size} coefficients, and the limit is {MAX_COEFFICIENTS}")
    return controller


def search_phases(found: FixedOrderResult, run: Run, wider: DeferredSearch) -> FixedOrderResult:
    """``skipped`` says why, if the search could not begin."""
    task, best, nodes = found.task, found.best if found.best.value < math.inf else NO_POINT, 0
    spent = 0
    requirements = task.goal.requirements(len(task.plants))
    if not any(each.plant is not None and not getattr(each, "opened", False) for each in requirements):
        return replace(found, skipped="no goal limits a gain or the poles of a closed loop")
    if best.x is not None and all(each.hard for each in requirements):
        return replace(found, skipped="only limits on gains and poles can be proved, and they are met")
    polynomials = Polynomials(task.plants_at(task.middle), requirements, coefficients_of(task))
    # A soft region of poles is fixed with the level, so a better design or another tolerance needs a new search.
    rtol = run.settings.rtol * polynomials.soft_poles
    for attempt in range(ROUNDS):
        run.checkpoint.identify(task.plants, task.problem.controller, task.lo, task.hi, task.goal, attempt, rtol)
        level = run.settings.cutoff(best.value) if polynomials.soft_poles else best.value
        typical = np.clip(np.ones(len(task.lo)), task.lo, task.hi) if best.x is None else best.x
        level, typical = run.checkpoint.remember("scales", lambda pair=(level, typical): pair)  # type: ignore[misc]
        try:
            with np.errstate(all="ignore"):
                cone = Cone(polynomials, level, typical)
                strategy = _strategy(cone, found.lower, _Designer(task, cone, typical, wider))
        except (Inapplicable, np.linalg.LinAlgError) as reason:
            return replace(found, best=best, nodes=found.nodes + nodes, spent=found.spent + spent, skipped=str(reason))
        restart = level if polynomials.soft_poles else level / RESCALE
        until = _Until(found.lower, restart=restart if attempt + 1 < ROUNDS else 0.0)
        tree, lower, stopped_by, more = search(strategy, (), run.after(nodes, spent), best, until)
        best, nodes, spent = tree.best, nodes + more, spent + tree.spent
        cutoff, again = run.settings.cutoff(best.value), best.value < until.restart
        if lower < cutoff and not again:
            best = wider.now(best, run)
            again = best is not tree.best and best.value < cutoff
        if lower >= run.settings.cutoff(best.value) or stopped_by or not again:
            break
    stopped_by = stopped_by or LIMIT_POINT if lower < run.settings.cutoff(best.value) else None
    names = tuple(one.name._replace(exponents=own) for one, own in zip(cone.stable, cone.exponents, strict=True))
    certificate = of_search(PhaseProof, tree.certificate(), names, level, tuple(cone.controller.relations))
    return replace(found.searched(best, lower, certificate, nodes, stopped_by), spent=found.spent + spent)


@dataclass(frozen=True)
class _Until(Termination):
    """Also ends at a design below ``restart``, and once a region that was given up holds the bound down."""

    restart: float = 0.0

    def met(self, tree: Tree, run: Run) -> bool:
        stuck = tree.closed_lower <= max(tree.lower, self.known_bound)
        return super().met(tree, run) or stuck or tree.best.value < self.restart


def _strategy(cone: Cone, known: float, designer: "_Designer") -> Strategy:
    cones = sum(len(gain.powers) for gain in cone.gains) + 3 * cone.size
    batch = int(np.clip(BATCH_NUMBERS / (2 * cones * (2 + 2 * math.prod(cone.shape)) * cone.size), 4, MAX_BATCH))
    return Strategy(PhaseBound(cone, known), split, designer, batch)


class _Designer:
    """Makes a controller of the point that seems best, and descends from it if it is better than the best so far."""

    def __init__(self, task: Task, cone: Cone, typical: Array, wider: DeferredSearch):
        self.task, self.cone, self.typical, self.metric = task, cone, typical, np.linalg.pinv(cone.basis, rcond=0)
        self.wider = wider

    def __call__(self, nodes: Sequence[Node], best: Point, run: Run) -> Point | None:
        task, gain = self.task, run.settings.rtol / 2
        hints = sorted((node.hint for node in nodes if node.hint.peak <= 1 + gain), key=lambda hint: hint.peak)
        for hint in hints[:ATTEMPTS]:
            with np.errstate(all="ignore"):
                theta = self.cone.controller.parameters(self.cone.basis @ hint.x, self.typical, self.metric)
                point = task.measured(theta) if np.isfinite(theta).all() else NO_POINT
            if point.value < best.value * (1 - gain):
                descended = descend(task.problem.loops, theta, run.aside(), bounds=(task.lo, task.hi), goal=task.goal)
                return min(point, task.measured(descended.x), key=lambda candidate: candidate.value)
        return self.wider.after(len(nodes), best, run)
