"""The search of a finite box by the frequency bound."""

import math
from dataclasses import replace

from bmictrl.core.arrays import Array
from bmictrl.core.branch_and_bound.search import RESOLUTION, Termination, search
from bmictrl.core.branch_and_bound.tree import Box, Node, Partition
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.certificates.certificate import of_search
from bmictrl.synthesis.certificates.cuts import BoxCuts
from bmictrl.synthesis.fixed_order.frequency_bound.missing_term import missing_term
from bmictrl.synthesis.fixed_order.frequency_bound.strategy import frequency_strategy
from bmictrl.synthesis.fixed_order.frequency_bound.zero_gain import with_sign_tests
from bmictrl.synthesis.fixed_order.result import FixedOrderResult

# With no stabilising design in sight, a norm this many times the full-order optimum is as good as instability.
USELESS = 1e6
USELESS_BOUND = "a bound so far above the full-order optimum that any stable loop would be useless"


def search_boxes(found: FixedOrderResult, sizes: Array, run: Run, batches: float = math.inf) -> FixedOrderResult:
    """``sizes`` are the natural ones of the parameters. The search ends after so many full ``batches``."""
    task, best, root = found.task, found.best, Box.of(found.task.lo, found.task.hi)
    if best.x is not None and all(each.hard or each.decay == 0 for each in task.problem.conditions):
        return replace(found, skipped="the search in a box has no bound for what is minimised")
    if best.x is None and (proof := missing_term(task.problem, task.lo, task.hi, run)):
        whole = Partition(root, (Node(root, math.inf, proof),)) if run.settings.certificate else None
        return found.searched(best, math.inf, of_search(BoxCuts, whole), 1, None)
    ceiling = USELESS * found.lower if best.x is None and found.lower > 0 else math.inf
    strategy = with_sign_tests(frequency_strategy(task, sizes, best, ceiling, run), task, sizes, ceiling)
    part = run.after(0, 0, most=2 * batches * strategy.batch)
    tree, lower, stopped_by, nodes = search(strategy, root, part, best, Termination(found.lower))
    if stopped_by == RESOLUTION and tree.best.x is None and lower >= ceiling:
        stopped_by = USELESS_BOUND
    certificate = of_search(BoxCuts, tree.certificate())
    return replace(found.searched(tree.best, lower, certificate, nodes, stopped_by), spent=found.spent + tree.spent)
