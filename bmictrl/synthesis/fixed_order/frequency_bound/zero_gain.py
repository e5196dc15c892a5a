"""Boxes beside a gain of zero, where an integrator's pole touches the stability boundary.

Cuts are strict, so they exclude no box that holds such a point, and halving would go on for ever. The sign of a term of
the characteristic polynomial, which is exact, excludes the unstable side up to and including zero.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.core.branch_and_bound.search import Estimate, Strategy
from bmictrl.core.branch_and_bound.tree import Node
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.fixed_order.frequency_bound.missing_term import missing_term
from bmictrl.synthesis.problem import Task

# Exact arithmetic is slow, so it waits until a box is this near to zero, as a share of the parameter's size.
THIN = 1e-3
# No box is made thinner than this share. A cut that vanishes at zero asks for thinner ones for ever, while another may
# succeed once the other sides are shorter. So a search halves the longest side of so many, and gives up on the rest.
THINNEST, LAST_SPLITS = EPS / 1e3, 1000
# After this many attempts in vain, a search spends no more time on exact signs.
FAILURES = 64


def with_sign_tests(strategy: Strategy, task: Task, sizes: Array, ceiling: float) -> Strategy:
    """``strategy`` gives up on a box whose bound has reached ``ceiling``, so that is its last chance, thin or not."""
    tests = _SignTests(strategy, task, np.minimum(sizes, task.hi - task.lo), ceiling)
    return replace(strategy, bound=tests.bound, branch=tests.branch)


class _SignTests:
    def __init__(self, strategy: Strategy, task: Task, sizes: Array, ceiling: float):
        self.strategy, self.task, self.ceiling, self.failures = strategy, task, ceiling, 0
        self.last_splits = 0
        self.thin, self.thinnest = (THIN * sizes).tolist(), (THINNEST * sizes).tolist()

    def bound(self, nodes: Sequence[Node], cutoff: float, run: Run) -> list[Estimate]:
        estimates = list(self.strategy.bound(nodes, cutoff, run))
        for index, node in enumerate(nodes):
            lower = max(estimates[index].lower, node.lower)
            if lower >= cutoff or not (lower >= self.ceiling or self._touches_zero(node)):
                continue
            if self.failures < FAILURES and not run.stopped() and self._is_unstable(node):
                if proof := missing_term(self.task.problem, np.array(node.region.lo), np.array(node.region.hi), run):
                    estimates[index] = Estimate(math.inf, proof)
                else:
                    self.failures += 1
        return estimates

    def branch(self, node: Node) -> Sequence[Node]:
        last_chance = node.lower >= self.ceiling and self.failures < FAILURES
        for axis, (lo, hi, thin, thinnest) in enumerate(zip(*node.region, self.thin, self.thinnest, strict=True)):
            if lo < 0 < hi and (last_chance or max(-lo, hi) < thin):
                return node.split(axis, 0.0)
            if hi - lo < thinnest and lo * hi == 0:
                self.last_splits += 1
                return self.strategy.branch(replace(node, hint=None)) if self.last_splits <= LAST_SPLITS else []
        return self.strategy.branch(node)

    def _touches_zero(self, node: Node) -> bool:
        return any(0 in (lo, hi) and hi - lo < thin for lo, hi, thin in zip(*node.region, self.thin, strict=True))

    def _is_unstable(self, node: Node) -> bool:
        """Whether floating point suggests that, at the centre, a term of some loop's polynomial has the wrong sign."""
        try:
            with np.errstate(all="ignore"):
                loops = (loop.at(node.region.centre) for loop in self.task.problem.loops)
                return any(np.min(np.real(np.poly(np.linalg.eigvals(s.A) - s.discrete))) <= 0 for s in loops)
        except np.linalg.LinAlgError:
            return False
