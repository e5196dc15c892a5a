"""Which proofs to try, and in what order: with no box if that can be had, and otherwise in one."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bmictrl.core.branch_and_bound.deferred import DeferredSearch
from bmictrl.core.branch_and_bound.tree import NO_POINT
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.fixed_order.bmi_bound import search_bmi
from bmictrl.synthesis.fixed_order.default_box import default_box
from bmictrl.synthesis.fixed_order.frequency_bound.box_search import search_boxes
from bmictrl.synthesis.fixed_order.frequency_bound.expansion import why_too_large
from bmictrl.synthesis.fixed_order.phase_bound.minors import Inapplicable
from bmictrl.synthesis.fixed_order.phase_bound.search import LIMIT_POINT, coefficients_of, search_phases
from bmictrl.synthesis.fixed_order.result import FixedOrderResult
from bmictrl.synthesis.problem import Task

# The most parameters with which a search of boxes has a fair chance in a minute, and how many more phases allow.
AUTO_PARAMETERS, PHASE_EXTRA = 6, 3
# The share of the time and the nodes that the phase bound may take if a search of boxes is to follow: in a box, with
# none, and where it is not exact, since it ignores relations among the coefficients or enforces them only in a box.
BOXED_SHARE, UNBOXED_SHARE, INEXACT_SHARE = 0.8, 0.4, 0.1
# The batches of boxes, each about the same work, in a first turn before the phase bound.
FIRST_BATCHES = 20


@dataclass(frozen=True)
class Plan:
    """Whether to search ``phases`` and ``boxes``; if neither, ``reason`` says why.

    If ``exact``, the phase bound neglects nothing and has few enough parameters to close the gap by itself.
    """

    bound: str
    phases: bool
    boxes: bool
    reason: str | None
    exact: bool = False


def plan(task: Task, method: str, bound: str, most: int) -> Plan:
    """``method="auto"`` searches boxes of up to ``most`` parameters. Raises if a search is asked for that cannot be."""
    size = len(task.lo)
    if method == "local" or not size or task.structure.black_box:
        return Plan(bound, False, False, "method='local' was asked for")
    too_large = why_too_large(task.problem) if bound in ("auto", "frequency") else None
    phases, tight = bound in ("auto", "phase"), False
    try:
        tight = phases and coefficients_of(task).tight
    except Inapplicable as obstacle:
        if bound == "phase":
            raise ValueError(f"bound='phase' does not cover this problem: {obstacle}; use bound='auto'") from None
        phases = False
    phases &= tight or not too_large
    if too_large and not phases and method == "global":
        raise ValueError(f"this problem is too large for method='global': {too_large}; use method='auto' or 'local'")
    limit = most + PHASE_EXTRA * (tight or bound == "phase")
    boxes = bound != "phase" and not too_large and (method == "global" or size <= most)
    phases &= method == "global" or size <= limit
    reason = (
        too_large
        if too_large and not tight
        else f"method='auto' searches up to {limit} parameters, and there are {size}"
    )
    exact = phases and tight and size <= AUTO_PARAMETERS + PHASE_EXTRA
    return Plan(bound, phases, boxes, None if phases or boxes else reason, exact)


def prove(found: FixedOrderResult, chosen: Plan, run: Run, wider: DeferredSearch) -> FixedOrderResult:
    """A search in a box of our choosing follows if the gap stays open, and its result counts if its bound is higher."""
    task = found.task
    # With many parameters a search of boxes is no more than a last resort.
    fallback = chosen.boxes and len(task.lo) <= AUTO_PARAMETERS
    # Where the phase bound neglects something, boxes are often far quicker, and if not they soon show it.
    boxes_first = chosen.phases and fallback and not coefficients_of(task).tight
    if chosen.phases and not (boxes_first and task.box):
        found = search_phases(found, run.after(0, 0, _share(task) if fallback else 1.0), wider)
        if found.lower < run.settings.cutoff(found.best.value):
            found = replace(found, best=wider.now(found.best, run))
        stuck = found.stopped_by == LIMIT_POINT or found.skipped
        if _is_over(found, run) or not (fallback or stuck) or (task.box and not chosen.boxes):
            return found
    identify = partial(
        run.checkpoint.identify, task.plants, task.problem.controller, task.lo, task.hi, chosen.bound, task.goal
    )
    identify()
    theta, sizes, lo, hi = run.checkpoint.remember("box", lambda: default_box(task, found.best, run))
    best = found.best if np.array_equal(theta, found.best.x) else task.measured(theta)
    best = min(best, found.best, key=lambda point: point.value if _inside(point.x, lo, hi) else math.inf)
    narrow = replace(task, lo=lo, hi=hi)
    boxed = replace(found, task=narrow, best=best if best.value < math.inf else NO_POINT, own_box=not task.box)
    if boxes_first and not found.skipped:
        identify("first")
        boxed = search_boxes(boxed, sizes, run.after(boxed.nodes, boxed.spent, 1 - BOXED_SHARE), FIRST_BATCHES)
    if chosen.phases and (boxes_first or not task.box) and not (found.skipped or _is_over(boxed, run)):
        part = run.after(boxed.nodes, boxed.spent, _share(narrow) if fallback else 1.0)
        boxed = search_phases(replace(boxed, skipped=None), part, wider)
    if chosen.boxes and not _is_over(boxed, run):
        identify()
        part, start = run.after(boxed.nodes, boxed.spent), replace(boxed, skipped=None)
        by_cuts = chosen.bound in ("auto", "frequency")
        boxed = search_boxes(start, sizes, part) if by_cuts else search_bmi(start, chosen.bound, part)
    if task.box or not chosen.phases or boxed.lower > found.lower:
        return boxed
    best = min(boxed.best, found.best, key=lambda point: point.value)
    return replace(found, best=best, nodes=boxed.nodes, stopped_by=boxed.stopped_by, skipped=boxed.skipped)


def _share(task: Task) -> float:
    controller = coefficients_of(task)
    if task.box:
        return BOXED_SHARE if controller.tight or controller.related else INEXACT_SHARE
    return UNBOXED_SHARE if controller.tight else INEXACT_SHARE


def _is_over(found: FixedOrderResult, run: Run) -> bool:
    closed = found.lower >= run.settings.cutoff(found.best.value)
    return closed or bool(run.stopped()) or found.spent >= run.settings.node_limit > 0


def _inside(theta: np.ndarray | None, lo: np.ndarray, hi: np.ndarray) -> bool:
    return theta is not None and bool(((lo <= theta) & (theta <= hi)).all())
