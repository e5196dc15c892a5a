"""The frequency bound as a strategy of the tree search."""

import math
from collections.abc import Sequence

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.run import Run
from bmictrl.core.search import Strategy
from bmictrl.core.tree import Node, Point
from bmictrl.synthesis.frequency.bound import FrequencyBound, Split, X
from bmictrl.synthesis.frequency.pool import Pool
from bmictrl.synthesis.frequency.probe import gain_cut, probe
from bmictrl.synthesis.local import descend
from bmictrl.synthesis.local_design import Task
from bmictrl.systems.norm import hinf_norm

PROBES = X("PR", 16)
# Boxes in a batch times numbers kept for each: enough to hide NumPy's overhead, and few enough to stay in cache.
BATCH_NUMBERS = X("BN", 600_000)
MAX_BATCH = 256


def frequency_strategy(task: Task, scales: Array, best: Point, run: Run) -> Strategy:
    """``scales`` are the sizes below which the parameters count as small."""
    pool = Pool(task.problem)
    explorer = Explorer(task, pool, run.rng)
    lo, hi = np.arcsinh(np.array([task.lo, task.hi]) / scales)
    explorer.look(
        scales * np.sinh(run.rng.uniform(lo, hi, (PROBES, len(lo)))), run.settings.cutoff(best.value), peaks=2
    )
    if best.x is not None:
        explorer.look(best.x[None], run.settings.cutoff(best.value), peaks=6)
    monomials, coefficients = pool.polynomials.bernstein.shape
    numbers = monomials**2 + (len(lo) + 6) * coefficients
    return Strategy(FrequencyBound(pool), Split(scales), explorer, int(np.clip(BATCH_NUMBERS / numbers, 4, MAX_BATCH)))


class Explorer:
    """Probes some surviving boxes. That yields either the cuts that the pool lacks there, or a better design."""

    def __init__(self, task: Task, pool: Pool, rng: np.random.Generator):
        self.task, self.loops, self.pool = task, task.problem.loops, pool
        self.rng = np.random.default_rng(rng.integers(2**32))

    def __call__(self, nodes: Sequence[Node], best: Point, run: Run) -> Point | None:
        ranked = sorted(nodes, key=lambda node: node.hint.objection if node.hint else -math.inf)
        chosen, rest = ranked[: PROBES // 2], ranked[PROBES // 2 :]
        chosen += [rest[i] for i in self.rng.permutation(len(rest))[: PROBES // 2]]
        lo, hi = np.array([node.region for node in chosen]).swapaxes(0, 1)
        points = np.array([node.hint.point if node.hint else node.region.centre for node in chosen])
        # A step inside, since the faces of boxes are where gains are zero and loops degenerate.
        points += 10 ** self.rng.uniform(-3, -0.5, (len(lo), 1)) * (self.rng.uniform(lo, hi) - points)
        points = points.clip(lo, hi)
        gains = self.look(points, run.settings.cutoff(best.value), peaks=2)
        worthwhile = best.value * (1 - run.settings.rtol / 10)
        if gains.min() >= worthwhile:
            return None
        theta = points[gains.argmin()]
        if self._measure(theta) >= worthwhile:
            return None
        return self.task.measured(descend(self.loops, theta, run.aside(), bounds=(self.task.lo, self.task.hi)).x)

    def look(self, points: Array, cutoff: float, peaks: int) -> Array:
        findings = [probe(loop, plant, points, cutoff, peaks, self.rng) for plant, loop in enumerate(self.loops)]
        self.pool.add([cut for found in findings for cut in found.cuts])
        return np.max([found.gains for found in findings], axis=0)

    def _measure(self, theta: Array) -> float:
        """The worst norm; and a cut at each true peak, which a probe's grid may have missed."""
        worst = 0.0
        for plant, loop in enumerate(self.loops):
            system = loop.at(theta)
            value, omega = hinf_norm(system)
            worst = max(worst, value)
            if 0 < value < math.inf and 0 < omega < math.inf:
                direction = np.linalg.svd(system.response(system.point(omega)))[2][0].conj()
                self.pool.add([gain_cut(system, plant, omega * (system.dt or 1), direction)])
        return worst
