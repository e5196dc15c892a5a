"""A design of a given structure, with its proof: the bound for any order, local search, then branch and bound."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bmictrl.core.arrays import Array
from bmictrl.core.branch_and_bound.deferred import DeferredSearch
from bmictrl.core.branch_and_bound.tree import NO_POINT, Point
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.certificates.certificate import SingleController
from bmictrl.synthesis.fixed_order.any_order import any_order
from bmictrl.synthesis.fixed_order.black_box import black_box_design
from bmictrl.synthesis.fixed_order.global_search import AUTO_PARAMETERS, plan, prove
from bmictrl.synthesis.fixed_order.local_design import design_locally
from bmictrl.synthesis.fixed_order.result import FixedOrderResult
from bmictrl.synthesis.problem import Task
from bmictrl.systems.model import System

# A global search finds better designs by itself, so the local one before it may be brief. Before an exact one it
# draws no random starts at all, and the brief search is deferred.
BRIEF_EFFORT = 0.3
# The open regions of the phase bound that cost about as much as a brief search.
BRIEF_REGIONS = 1000
LOCAL_SHARE = 0.5


def fixed_order(
    task: Task,
    run: Run,
    *,
    method: str,
    bound: str,
    starts: Sequence[Array] = (),
    controllers: Sequence[System] = (),
    auto_parameters: int = AUTO_PARAMETERS,
) -> FixedOrderResult:
    """Minimise the goal over the task's parameters.

    Under ``method="auto"`` the global search runs for up to ``auto_parameters`` parameters, and for up to
    ``AUTO_PARAMETERS`` if the local search finds nothing. The phase bound takes a few more.
    """
    size = len(task.lo)
    posed, chosen = task, plan(task, method, bound, auto_parameters)

    run.checkpoint.identify(task.plants, task.problem.controller, task.lo, task.hi, bound, task.goal)
    lower, certificate = any_order(task, run)
    # Aim well inside the tolerance: the user wants the best design, not the first that can be called optimal.
    enough = lower * (1 + run.settings.rtol / 10) + run.settings.atol
    if task.structure.black_box:
        best = black_box_design(task, run, starts, enough)
        return FixedOrderResult(
            task=task, best=best, lower=lower, certificate=certificate, stopped_by=run.stopped(), black_box=True
        )

    def design(part: Run, effort: float) -> tuple[Task, Point]:
        part = part if chosen.reason else part.phase(LOCAL_SHARE)
        return design_locally(posed, part, starts, controllers, enough, effort)

    def wider(part: Run) -> Point:
        used, point = design(part, BRIEF_EFFORT)
        return point if used is posed else NO_POINT

    task, best = design(run, 0.0) if chosen.exact else (posed, NO_POINT)
    deferring = task is posed and best.value < math.inf
    if not deferring:
        task, best = design(run, 1.0 if chosen.reason else BRIEF_EFFORT)
    run.report(best.value, min(lower, best.value))

    found = FixedOrderResult(task=task, best=best, lower=lower, certificate=certificate)
    if not size:
        # A loop that could not be shown stable is not thereby proved unstable.
        if lower < best.value < math.inf:
            found = replace(found, lower=best.value, certificate=SingleController())
        return replace(found, skipped="there is nothing to choose")
    deferred = DeferredSearch(wider if deferring else None, BRIEF_REGIONS)
    if lower >= run.settings.cutoff(best.value):
        return found if best.value <= enough else replace(found, best=deferred.now(best, run))
    if run.stopped():
        return replace(found, stopped_by=run.stopped())
    if best.value == math.inf or task is not posed:
        chosen = plan(task, method, bound, AUTO_PARAMETERS if best.value == math.inf else auto_parameters)
    if chosen.reason:
        return replace(found, skipped=chosen.reason)
    return prove(found, chosen, run, deferred)
