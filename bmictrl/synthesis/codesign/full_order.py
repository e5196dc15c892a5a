"""Choosing a plant's parameters together with a full-order controller."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.bmi.algorithms import TooLargeError
from bmictrl.core.bmi.problem import BMI
from bmictrl.core.bmi.solver import solve_bmi
from bmictrl.core.branch_and_bound.branching import ASPECT, LongestEdge
from bmictrl.core.branch_and_bound.deferred import DeferredSearch
from bmictrl.core.branch_and_bound.search import NODE_LIMIT, Strategy, Termination, search
from bmictrl.core.branch_and_bound.tree import Box, Node, Point
from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.certificates.certificate import Certificate, of_search
from bmictrl.synthesis.certificates.duals import EliminationDuals
from bmictrl.synthesis.certificates.moving_signals import MovingSignals
from bmictrl.synthesis.codesign.bound import SignalBound
from bmictrl.synthesis.codesign.designs import Designs
from bmictrl.synthesis.full_order.gamma_iteration import FullOrder
from bmictrl.synthesis.lmis.bounded_real import NotAffineError
from bmictrl.synthesis.lmis.elimination import codesign_bmi
from bmictrl.systems.lft.family import Family
from bmictrl.systems.model import Plant

# The BMI's blocks, and the Jacobian of the hidden signals, are dense arrays of the fourth power of the states.
MOST_STATES = 24
# The share of the time for the first designs, and of the rest for hidden signals if there is a BMI to try after them.
LOCAL_SHARE, SIGNALS_SHARE = 0.4, 0.75
# The boxes that are tried while no plant has been stabilised.
BLIND_NODES = 64
# The open boxes that cost about as much as the descents from a grid.
GRID_BOXES = 20

TOO_LARGE = "the size of the problem, which is beyond a global search"
NOT_AFFINE = "a product of parameters, which the BMI does not cover"
NO_DESIGN = "the lack of any plant that could be stabilised"


class Codesign(NamedTuple):
    """The parameters, the design for them, and a bound over all parameters and controllers (0 if none is proved).

    ``stopped_by`` is a noun phrase if the search was cut short.
    """

    theta: Array
    design: FullOrder
    lower: float = 0.0
    nodes: int = 0
    stopped_by: str | None = None
    certificate: Certificate | None = None


class _Proved(NamedTuple):
    best: Point
    lower: float = 0.0
    nodes: int = 0
    stopped_by: str | None = None
    certificate: Certificate | None = None


def full_order_codesign(
    build: Callable[[Array], Plant],
    family: Family | None,
    lo: Array,
    hi: Array,
    run: Run,
    *,
    method: str = "auto",
    bound: str = "auto",
    starts: Sequence[Array] = (),
) -> Codesign:
    """Minimise the H-infinity norm over the parameters of ``build`` and all controllers.

    ``family`` is the same plants as ``build`` gives. If it is None, or ``method`` is "local", the search is local and
    proves nothing. ``bound`` is "auto" for hidden signals, or a relaxation of the BMI of Tuan, Apkarian and Nakashima.
    Where the bound does not apply, "auto" falls back to the local search, and "global" raises ``ValueError``.
    """
    designs = Designs(build, np.asarray(lo, float), np.asarray(hi, float), run.settings.rtol, starts)
    if family is None or method == "local":
        found = _Proved(designs.explore(run), stopped_by=run.stopped())
    else:
        try:
            found = _prove(family, build(designs.centre), designs, bound, run)
        except (TooLargeError, NotAffineError) as error:
            if method == "global":
                raise
            obstacle = TOO_LARGE if isinstance(error, TooLargeError) else NOT_AFFINE
            found = _Proved(designs.explore(run), stopped_by=run.stopped() or obstacle)
    design = designs.last_design(theta := found.best.x[0], run)
    return Codesign(theta, design, min(found.lower, design.gamma), found.nodes, found.stopped_by, found.certificate)


def _prove(family: Family, member: Plant, designs: Designs, bound: str, run: Run) -> _Proved:
    if member.states > MOST_STATES:
        raise TooLargeError(
            f"a global full-order co-design takes at most {MOST_STATES} states, not {member.states}; use method='local'"
        )
    bmi = partial(codesign_bmi, family, member.nmeas, member.ncon, designs.lo, designs.hi)
    if bound != "auto":
        return _by_bmi(bmi(), designs, _Proved(designs.explore(run.phase(LOCAL_SHARE))), bound, run)
    affine, best = not family.parts[3].any(), designs.explore(run.phase(LOCAL_SHARE), grid=False)
    grid = DeferredSearch(lambda part: designs.explore(part.phase(LOCAL_SHARE)), GRID_BOXES)
    best = best if best.value < math.inf else grid.now(best, run)
    found = _by_signals(family, member, designs, best, grid, run.phase(SIGNALS_SHARE) if affine else run)
    if found.stopped_by:
        found = found._replace(best=grid.now(found.best, run))
    if affine and found.stopped_by not in (None, NODE_LIMIT, NO_DESIGN) and not run.stopped():
        with suppress(TooLargeError, NotAffineError):
            return _by_bmi(bmi(), designs, found, bound, run)
    return found


def _by_signals(
    family: Family, member: Plant, designs: Designs, best: Point, grid: DeferredSearch, run: Run
) -> _Proved:
    def improve(nodes: Sequence[Node], best: Point, run: Run) -> Point:
        return grid.after(len(nodes), min(best, designs.improve(nodes, best, run) or best, key=lambda p: p.value), run)

    axes, root = np.flatnonzero(designs.width), Box.of(designs.lo, designs.hi)
    bound = SignalBound(family, member.nmeas, member.ncon, root)
    strategy = Strategy(bound, _MostBlamed(axes, designs.width[axes]), improve)
    run.checkpoint.identify(family, member.nmeas, member.ncon, designs.lo, designs.hi, "hidden signals")
    # With no design there is no gap to close, and signals cannot show that there is none.
    part = run if best.value < math.inf else run.aside(node_limit=min(run.settings.node_limit, BLIND_NODES))
    tree, lower, stopped_by, nodes = search(strategy, root, part, best, Termination(0.0))
    if part is not run and tree.best.value < math.inf:
        return _by_signals(family, member, designs, tree.best, grid, run)
    stopped_by = NO_DESIGN if stopped_by == NODE_LIMIT and nodes < run.settings.node_limit else stopped_by
    found = tree.best if tree.best.value < math.inf else best
    return _Proved(found, lower, nodes, stopped_by, of_search(MovingSignals, tree.certificate()))


def _by_bmi(bmi: BMI, designs: Designs, before: _Proved, bound: str, run: Run) -> _Proved:
    def improve(nodes: Sequence[Node], best: Point, run: Run) -> Point | None:
        return before.best if before.best.value < best.value else designs.improve(nodes, best, run)

    result = solve_bmi(bmi, run, bound=bound, known_bound=before.lower, improve=improve)
    best = before.best if result.x is None else Point(result.value, (result.x, np.zeros(0)))
    proof = of_search(EliminationDuals, result.certificate, bmi)
    certificate = before.certificate if before.certificate and result.lower <= before.lower else proof
    return _Proved(best, result.lower, before.nodes + result.nodes, result.stopped_by, certificate)


class _MostBlamed(LongestEdge):
    """Halve the edge of the parameter that causes most of the bound's error."""

    def scores(self, node: Node, shares: Array) -> Array:
        blame = (
            np.nan_to_num(node.hint.blame[self.axes]) * (shares * ASPECT > shares.max()) if node.hint else 0 * shares
        )
        return blame if blame.any() else shares
