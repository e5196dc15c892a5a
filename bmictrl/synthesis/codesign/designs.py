"""The designs of a full-order co-design: a local search on the optimum over all controllers."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.branch_and_bound.tree import Node, Point
from bmictrl.core.runtime.run import Run
from bmictrl.core.runtime.settings import Settings
from bmictrl.core.solvers.bfgs import bfgs
from bmictrl.core.solvers.multistart import best_of
from bmictrl.synthesis.any_order_bound import AnyOrderSearch
from bmictrl.synthesis.any_order_bound.search import NO_BOUND
from bmictrl.synthesis.codesign.modes import Modes
from bmictrl.synthesis.full_order.gamma_iteration import FullOrder, full_order
from bmictrl.systems.conversion.checks import require_stabilisable
from bmictrl.systems.model import Plant

# The step of finite differences, as a share of a parameter's range: the optimum is known to about 1e-8.
DIFFERENCE = 1e-4
ITERATIONS = 30
# A gain of less than this share of the tolerance is not worth another step.
NEGLIGIBLE = 0.05
# The first grid has at most this many points, and the best few are descended from.
GRID, STARTS = 81, 3
# The seconds for rebuilding the best controller after the run has stopped.
GRACE = 0.5


class Designs:
    """The upper bounds of a co-design: parameters are compared by their optimum, and count once they have a design."""

    def __init__(self, build: Callable[[Array], Plant], lo: Array, hi: Array, rtol: float, starts: Sequence[Array]):
        self.build, self.lo, self.hi, self.rtol = build, lo, hi, rtol
        self.centre, self.width, self.starts = (lo + hi) / 2, hi - lo, starts
        self._designs: dict[bytes, FullOrder] = {}
        self._optima: dict[bytes, float] = {}
        self._least = math.inf

    def optimum(self, theta: Array, run: Run) -> float:
        if (key := theta.tobytes()) not in self._optima:
            plant = self.build(theta)
            # Once one plant has passed, those that cannot be stabilised are rare, and their design catches them.
            hopeful = min(self._optima.values(), default=math.inf) < math.inf or _is_stabilisable(plant)
            estimate = AnyOrderSearch(plant, run).estimate if hopeful else math.inf
            if run.stopped():
                return math.inf
            self._optima[key] = estimate
        return self._optima[key]

    def design(self, theta: Array, run: Run) -> FullOrder:
        """The controller gets half of the tolerance, and the bound the other half."""
        if (key := theta.tobytes()) not in self._designs:
            plant, part = self.build(theta), run.aside(rtol=self.rtol / 2)
            self._designs[key] = (
                full_order(plant, part) if _is_stabilisable(plant) else FullOrder(None, math.inf, NO_BOUND)
            )
        return self._designs[key]

    def last_design(self, theta: Array, run: Run) -> FullOrder:
        """The best parameters may come from a worker or a checkpoint, and need a controller though the run is over."""
        return self.design(theta, run if run.remaining > GRACE else Run(Settings(time_limit=GRACE)))

    def logarithm(self, theta: Array, run: Run) -> tuple[float, Array | None]:
        """The logarithm of the optimum, and its gradient by differences towards the centre."""
        here, gradient = self.optimum(theta, run), np.zeros(len(theta))
        if not 0 < here < math.inf:
            return math.inf, None
        steps = DIFFERENCE * np.where(theta < self.centre, self.width, -self.width)
        for index in np.flatnonzero(steps):
            gradient[index] = (self.optimum(theta + np.diag(steps)[index], run) / here - 1) / steps[index]
        return (math.log(here), gradient) if np.isfinite(gradient).all() else (math.inf, None)

    def descend(self, theta: Array, run: Run) -> Array:
        objective, box, tolerance = partial(self.logarithm, run=run), (self.lo, self.hi), NEGLIGIBLE * self.rtol
        end = bfgs(objective, theta, run, bounds=box, iterations=ITERATIONS, scale=self.width, tolerance=tolerance)
        return np.clip(end.x, *box) if end.value < math.inf else theta

    def improve(self, nodes: Sequence[Node], best: Point, run: Run) -> Point | None:
        """For the tree search: descend from the best of the nodes' points, if that beats every earlier descent."""
        wanted = min(self._least, best.value) * (1 - NEGLIGIBLE * self.rtol)
        # A hint's value, if it has one, is at most the optimum at its point.
        hopeful = (node for node in nodes if getattr(node.hint, "value", 0.0) < wanted)
        starts = [np.clip(node.hint.x, self.lo, self.hi) if node.hint else node.region.centre for node in hopeful]
        start = min(starts, key=lambda theta: self.optimum(theta, run), default=None)
        return self._measured(start, run) if start is not None and self.optimum(start, run) < wanted else None

    def explore(self, run: Run, grid: bool = True) -> Point:
        """The design at the centre; then descents from the starts, and from the best points of a ``grid``."""

        def ends() -> Iterator[Point]:
            # Something to return, should the rest be interrupted.
            yield Point(self.design(self.centre, run).gamma, (self.centre, np.zeros(0)))
            yield from (self._measured(start, run) for start in self.starts)
            yield from (self._measured(start, run) for start in (self._valleys(run) if grid else [self.centre]))

        return best_of(ends(), run, 0.0)

    def _valleys(self, run: Run) -> list[Array]:
        points, sampling = self._grid(run), run.phase(0.4)
        optima = np.array([math.inf if sampling.stopped() else self._rough(theta, sampling) for theta in points])
        spacing = np.linalg.norm((points[:, None] - points) / np.where(self.width, self.width, 1.0), axis=2)
        # A point with a better neighbour lies in the same valley.
        near = spacing <= 1.5 * np.sort(spacing, axis=1)[:, :2].max(axis=1, keepdims=True)
        return [points[i] for i in np.argsort(optima) if math.inf > optima[i] <= optima[near[i]].min()][:STARTS]

    def _rough(self, theta: Array, run: Run) -> float:
        """The optimum; or less, at a fraction of the cost, if the modes at one level show that it is not the least."""
        if 0 < (least := min(self._optima.values(), default=0.0)) < math.inf:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                if (value := Modes(self.build(theta), least).best) > least:
                    return value
        return self.optimum(theta, run)

    def _grid(self, run: Run) -> Array:
        free = np.count_nonzero(self.width)
        if 2**free > GRID:
            shares = np.clip(run.rng.uniform(-0.5, 1.5, (GRID, len(self.lo))), 0, 1)
            return np.vstack([self.centre, self.lo + shares * self.width])
        steps = max(count for count in (2, 3, 5) if count**free <= GRID)
        sides = (np.unique(np.linspace(low, high, steps)) for low, high in zip(self.lo, self.hi, strict=True))
        return np.unique([self.centre, *itertools.product(*sides)], axis=0)

    def _measured(self, start: Array, run: Run) -> Point:
        """The design at the end of a descent; or at its start, if the end has none that is near its optimum."""
        best = Point(math.inf, start)
        for theta in (self.descend(start, run.phase(0.5)), start):
            if (gamma := self.design(theta, run).gamma) < best.value:
                best = Point(gamma, theta)
            if gamma <= self.optimum(start, run):
                break
        if best.value < math.inf:
            self._least = min(self._least, self.optimum(best.x, run), self.optimum(start, run))
        # A point of the BMI has two parts.
        return Point(best.value, (best.x, np.zeros(0)))


def _is_stabilisable(plant: Plant) -> bool:
    try:
        require_stabilisable(plant)
    except ValueError:
        return False
    return True
