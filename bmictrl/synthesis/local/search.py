"""Descents from one start, and races among many."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.bfgs import Bounds
from bmictrl.core.parallel import spread
from bmictrl.core.run import Run
from bmictrl.core.tree import Point
from bmictrl.synthesis.local.descent import Candidate, advance, assess, polish
from bmictrl.synthesis.local.landscape import Landscape
from bmictrl.synthesis.local.loops import BuiltLoops, FamilyLoops, Loops
from bmictrl.systems.family import Family
from bmictrl.systems.model import System

# Random starts at unit effort: so many for each parameter and one more, up to a limit.
STARTS_PER_PARAMETER = 5
STARTS = 28
# Beyond this many states the cubic cost of the norm takes over, and the starts are cut back.
MANY_STATES = 16
# The sprints of each round of a race, and the share of the field that goes on to the next.
ROUNDS = (1, 2, 5, 12)
SURVIVORS = 0.4
# While no start has been stabilised, the first round is repeated with new ones, at most this often.
ATTEMPTS = 3
# A design with better gains and poles is preferred to the least norm seen within this share of the tolerance.
CONCESSION = 0.5
# A share of the box's width that is unlikely to be special for any loop.
INSIDE = 0.382


def multistart(
    loops: Sequence[Family],
    run: Run,
    *,
    starts: Sequence[Array] = (),
    bounds: Bounds | None = None,
    floor: float = 0.0,
    effort: float = 1.0,
) -> Point:
    """Minimise the worst norm of the loops from the given starts and from random ones, and report improvements.

    Returns the norm and the parameters; the norm is infinite if no start was stabilised, and zero for stabilised
    loops with no w or no z. The search ends once the norm is at most ``floor``. ``effort`` scales the work.
    """
    origin = np.zeros(loops[0].size)
    return _search(FamilyLoops(loops), origin, bounds, floor, run, lambda race: race.among(starts, effort))


def descend(
    loops: Sequence[Family],
    start: Array,
    run: Run,
    *,
    bounds: Bounds | None = None,
    floor: float = 0.0,
    effort: float = 1.0,
) -> Point:
    """:func:`multistart` from one start only, with no reports."""
    origin = np.zeros(loops[0].size)
    return _search(FamilyLoops(loops), origin, bounds, floor, run.aside(), lambda race: race.alone(start, effort))


def minimise(
    build: Callable[[Array], Sequence[System]],
    start: Array,
    run: Run,
    *,
    bounds: Bounds | None = None,
    floor: float = 0.0,
    effort: float = 1.0,
) -> Point:
    """:func:`descend` for closed loops that any smooth function builds. It is called only inside the box."""
    start = np.asarray(start, float)
    box = _box(bounds, len(start))
    start = np.clip(start, *box)
    loops = BuiltLoops(build, start, box)
    return _search(loops, start, box, floor, run.aside(), lambda race: race.alone(start, effort))


def _search(
    loops: Loops, origin: Array, bounds: Bounds | None, floor: float, run: Run, plan: Callable[["_Race"], None]
) -> Point:
    lo, hi = box = _box(bounds, len(origin))
    origin = np.clip(origin, lo, hi)
    with np.errstate(all="ignore"):
        # The box's nearest corner to zero may be just where the loop is ill-posed.
        for rest in (origin, np.where(np.isfinite(hi - lo), lo + INSIDE * (hi - lo), origin / INSIDE)):
            try:
                race = _Race(Landscape(loops, rest, box, floor, run.settings.rtol), run)
                break
            except np.linalg.LinAlgError:
                continue
        else:
            return Point(math.inf, origin)
    plan(race)
    return race.result()


def _box(bounds: Bounds | None, size: int) -> Bounds:
    lo, hi = (-math.inf, math.inf) if bounds is None else bounds
    return np.full(size, lo, float), np.full(size, hi, float)


class _Race:
    """The best candidates so far: ``best`` by merit, ``lowest`` by norm alone."""

    def __init__(self, landscape: Landscape, run: Run):
        self.landscape, self.run = landscape, run
        self.best = self.lowest = Candidate(landscape.origin)

    @property
    def over(self) -> bool:
        return self.best.enough or bool(self.run.stopped())

    def enter(self, starts: Sequence[Array]) -> list[Candidate]:
        """Measure given starts, so that none is lost to the clock or to a descent."""
        field: list[Candidate] = []
        for start in starts:
            if not (self.over and self.best.norm < math.inf):
                field.append(assess(self.landscape, np.clip(np.asarray(start, float), *self.landscape.box)))
                self._offer(field[-1])
        return field

    def draw(self, count: int) -> list[Candidate]:
        with np.errstate(all="ignore"):
            return [Candidate(self.landscape.draw(self.run.rng)) for _ in range(count) if not self.over]

    def round(self, field: Sequence[Candidate], sprints: int) -> list[Candidate]:
        """Advance every candidate, and return those that can go further."""
        if self.over or not field:
            return []
        unfinished = []
        for candidate in spread(partial(advance, self.landscape, sprints), field, self.run):
            self._offer(candidate)
            if candidate.enough:
                break
            if not candidate.finished:
                unfinished.append(candidate)
        return unfinished

    def among(self, starts: Sequence[Array], effort: float) -> None:
        """Give every start a short run, and ever fewer of the best ever longer ones."""
        origin, states = self.landscape.origin, self.landscape.states
        wanted = min(STARTS_PER_PARAMETER * (len(origin) + 1), STARTS) if len(origin) else 0
        count = math.ceil(effort * wanted * MANY_STATES / max(states, MANY_STATES))
        field = self.round(self.enter([*starts, origin]) + self.draw(count), ROUNDS[0])
        for _ in range(ATTEMPTS):
            if self.best.norm == math.inf:
                field += self.round(self.draw(count), ROUNDS[0])
        places = float(len(starts) + 1 + count)
        for sprints in ROUNDS[1:]:
            places *= SURVIVORS
            field = self.round(sorted(field, key=lambda runner: runner.rank)[: math.ceil(places)], sprints)

    def alone(self, start: Array, effort: float) -> None:
        field = self.enter([start])
        for sprints in ROUNDS:
            field = self.round(field, math.ceil(effort * sprints))

    def result(self) -> Point:
        if 0 < self.best.norm < math.inf and not self.over:
            self._offer(polish(self.landscape, self.best, self.run))
        fair = self.best.enough or self.best.norm <= self.lowest.norm * (1 + CONCESSION * self.run.settings.rtol)
        winner = self.best if fair else self.lowest
        return Point(winner.norm, winner.theta)

    def _offer(self, candidate: Candidate) -> None:
        if candidate.enough or candidate.rank < self.best.rank:
            self.best = candidate
        if candidate.norm < self.lowest.norm:
            self.lowest = candidate
            self.run.report(candidate.norm)
