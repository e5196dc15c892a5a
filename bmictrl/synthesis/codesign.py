"""Choosing a plant's parameters together with a full-order controller."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.bfgs import bfgs
from bmictrl.core.bmi import BMI
from bmictrl.core.run import Run
from bmictrl.core.settings import Settings
from bmictrl.core.solver import minimise
from bmictrl.core.strategies import TooLargeError
from bmictrl.core.tree import NO_POINT, Box, Certificate, Node, Point
from bmictrl.synthesis.existence import codesign_bmi
from bmictrl.synthesis.floor import FloorSearch
from bmictrl.synthesis.full_order import FullOrder, full_order
from bmictrl.systems.family import Family
from bmictrl.systems.model import Plant

# The BMI's blocks are dense arrays with the fourth power of the states as their size, and far fewer can be searched.
MOST_STATES = 24
# The step of finite differences, as a share of a parameter's range: the optimum is known to about 1e-8.
DIFFERENCE = 1e-4
DESCENT_ITERATIONS = 30
# Without a global search, this many points for each parameter are sampled, and the best few are descended from.
SCOUTS, STARTS = 8, 3
# The seconds for rebuilding the best controller after the run has stopped.
GRACE = 0.5

TOO_LARGE = "the size of the problem, which is beyond a global search"
NOT_AFFINE = "a product of parameters, which the bound does not cover"
UNCHECKED = "the lack of a bound that holds for Lyapunov matrices of any size"


class Codesign(NamedTuple):
    """The parameters, the design for them, and a bound over all parameters and controllers (0 if none is proved).

    The ``certificate`` is about ``bmi``. ``stopped_by`` is a noun phrase if the search was cut short.
    """

    theta: Array
    design: FullOrder
    lower: float = 0.0
    nodes: int = 0
    stopped_by: str | None = None
    certificate: Certificate | None = None
    bmi: BMI | None = None


def full_order_codesign(
    build: Callable[[Array], Plant],
    family: Family | None,
    lo: Array,
    hi: Array,
    run: Run,
    *,
    method: str = "auto",
    bound: str = "auto",
) -> Codesign:
    """Minimise the H-infinity norm over the parameters of ``build`` and all controllers.

    ``family`` is the same plants as ``build`` gives. If it is None, or ``method`` is "local", the search is local and
    proves nothing. "auto" also falls back to that where the BMI does not exist or is too large; "global" raises
    ``ValueError`` there.
    """
    designs = _Designs(build, np.asarray(lo, float), np.asarray(hi, float), run.settings.rtol)
    if family is None or method == "local":
        return designs.explore(run)
    centre = build((designs.lo + designs.hi) / 2)
    try:
        if centre.states > MOST_STATES:
            raise TooLargeError(
                f"a global full-order co-design takes at most {MOST_STATES} states, not {centre.states}; "
                "use method='local'"
            )
        bmi = codesign_bmi(family, centre.nmeas, centre.ncon, lo, hi)
    except ValueError as error:
        if method == "global":
            raise
        return designs.explore(run, TOO_LARGE if isinstance(error, TooLargeError) else NOT_AFFINE)
    try:
        result = minimise(bmi, run, bound=bound, floor=0.0, improve=designs.improve)
    except TooLargeError:
        if method == "global":
            raise
        return designs.explore(run, TOO_LARGE)
    theta = (designs.lo + designs.hi) / 2 if result.x is None else result.x
    design = designs.last_design(theta, run)
    if result.cap < math.inf:
        return Codesign(theta, design, 0.0, result.nodes, UNCHECKED)
    return Codesign(
        theta, design, min(result.lower, design.gamma), result.nodes, result.stopped_by, result.certificate, bmi
    )


class _Designs:
    """The upper bounds of a co-design: parameters are compared by their optimum, and count once they have a design."""

    def __init__(self, build: Callable[[Array], Plant], lo: Array, hi: Array, rtol: float):
        self.build, self.lo, self.hi, self.rtol = build, lo, hi, rtol
        self._designs: dict[bytes, FullOrder] = {}
        self._optima: dict[bytes, float] = {}
        self._least = math.inf

    def optimum(self, theta: Array, run: Run) -> float:
        if (key := theta.tobytes()) not in self._optima:
            estimate = FloorSearch(self.build(theta), run).estimate
            if run.stopped():
                return math.inf
            self._optima[key] = estimate
        return self._optima[key]

    def design(self, theta: Array, run: Run) -> FullOrder:
        """The controller gets half of the tolerance, and the bound the other half."""
        if (key := theta.tobytes()) not in self._designs:
            self._designs[key] = full_order(self.build(theta), run.aside(rtol=self.rtol / 2))
        return self._designs[key]

    def last_design(self, theta: Array, run: Run) -> FullOrder:
        """The best parameters may come from a worker or a checkpoint, and need a controller though the run is over."""
        return self.design(theta, run if run.remaining > GRACE else Run(Settings(time_limit=GRACE)))

    def descend(self, theta: Array, run: Run) -> Array:
        width = self.hi - self.lo

        def logarithm(theta: Array) -> tuple[float, Array | None]:
            here, gradient = self.optimum(theta, run), np.zeros(len(theta))
            for index in np.flatnonzero(width):
                step = DIFFERENCE * width[index] * (1 if 2 * theta[index] < self.lo[index] + self.hi[index] else -1)
                gradient[index] = (self.optimum(theta + step * np.eye(len(theta))[index], run) - here) / step
            return (
                (math.log(here), gradient / here)
                if 0 < here < math.inf and np.isfinite(gradient).all()
                else (math.inf, None)
            )

        limits = self.lo, self.hi
        end = bfgs(
            logarithm, theta, run, bounds=limits, iterations=DESCENT_ITERATIONS, scale=width, tolerance=self.rtol / 20
        )
        return np.clip(end.x, *limits) if end.value < math.inf else theta

    def improve(self, nodes: Sequence[Node], best: Point, run: Run) -> Point | None:
        """For the tree search: descend from the best of the nodes' points, if that beats every earlier descent."""
        starts = [np.clip(self._point_of(node), self.lo, self.hi) for node in nodes]
        start = min(starts, key=lambda theta: self.optimum(theta, run))
        if self.optimum(start, run) >= min(self._least, best.value) * (1 - self.rtol / 20):
            return None
        point = self._measured(start, run)
        if point.value < math.inf:
            self._least = min(self.optimum(point.x, run), self.optimum(start, run))
        return Point(point.value, (point.x, np.zeros(0)))

    def explore(self, run: Run, obstacle: str | None = None) -> Codesign:
        """A local search from the centre, and from the best of some random points."""
        centre = (self.lo + self.hi) / 2
        best = self._measured(centre, run)
        run.report(best.value, 0.0)
        scouts = run.rng.uniform(self.lo, self.hi, (SCOUTS * len(centre), len(centre)))
        scouting = run.phase(0.3)
        for start in sorted(
            scouts, key=lambda theta: math.inf if scouting.stopped() else self.optimum(theta, scouting)
        )[:STARTS]:
            if not run.stopped() and (point := self._measured(start, run)).value < best.value:
                best = point
                run.report(best.value, 0.0)
        return Codesign(best.x, self.design(best.x, run), stopped_by=run.stopped() or obstacle)

    def _measured(self, start: Array, run: Run) -> Point:
        """The design at the end of a descent; or at its start, if the end has none that is near its optimum."""
        best = NO_POINT._replace(x=start)
        if not self._designs:
            # Something to return, should the descent be interrupted.
            best = Point(self.design(start, run).gamma, start)
        for theta in (self.descend(start, run.phase(0.5)), start):
            if (gamma := self.design(theta, run).gamma) < best.value:
                best = Point(gamma, theta)
            if gamma <= self.optimum(start, run):
                break
        return best

    @staticmethod
    def _point_of(node: Node) -> Array:
        """The relaxation's minimiser, or else the centre."""
        region: Box = node.region
        return region.centre if node.hint is None else node.hint.x
