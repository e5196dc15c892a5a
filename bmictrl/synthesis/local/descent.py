"""The descent from one start, in sprints of BFGS."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.bfgs import minimise
from bmictrl.core.run import Run
from bmictrl.synthesis.local.landscape import Landscape
from bmictrl.synthesis.local.objective import Objective

# A sprint has this many iterations, and one more for each parameter. Valleys curve, and a metric built afresh from the
# loop then serves better than the one that BFGS has learnt.
SPRINT = 22
# Stabilising, polishing and damping get this many times a sprint's iterations.
LONG = 3
# A descent has converged when a sprint gains less than this share of the run's tolerance.
SETTLED = 0.01
# Merits and margins that differ by less than this, relatively, are as good as each other.
SAME_MARGIN = 1e-2
# An unstable start is moved by this share of a step, off the multiple poles that have no gradient.
NUDGE = 1e-2
# Below the logarithm of any float, so that a loop with no norm ranks first; the better damped, the lower.
NO_NORM = -1e3


class Candidate(NamedTuple):
    """A point of a descent. ``enough`` says that no start need do better."""

    theta: Array
    merit: float = math.inf
    norm: float = math.inf
    abscissa: float = math.inf
    finished: bool = False
    enough: bool = False

    @property
    def rank(self) -> tuple[float, float]:
        return self.merit, self.abscissa


def assess(landscape: Landscape, theta: Array) -> Candidate:
    with np.errstate(all="ignore"):
        merit, norm = Objective(landscape).assess(theta)
    if not norm < math.inf:
        return Candidate(theta)
    return Candidate(theta, merit if norm else NO_NORM, norm, enough=0 < norm <= landscape.floor)


def advance(landscape: Landscape, sprints: int, candidate: Candidate, run: Run) -> Candidate:
    """Stabilise if need be, then take up to this many sprints."""
    objective = Objective(landscape)
    try:
        with np.errstate(all="ignore"):
            if candidate.norm == math.inf:
                candidate = _stabilise(objective, candidate, run)
            if 0 < candidate.norm < math.inf and not candidate.enough:
                candidate = _sprint(objective, candidate, sprints, run)
            return _damp(objective, candidate, run) if candidate.norm == 0 else candidate
    except np.linalg.LinAlgError:
        return candidate._replace(finished=True)


def polish(landscape: Landscape, candidate: Candidate, run: Run) -> Candidate:
    """One long sprint, in which BFGS has the time to learn every kink at the minimiser."""
    try:
        with np.errstate(all="ignore"):
            return _sprint(Objective(landscape), candidate, 1, run, LONG)
    except np.linalg.LinAlgError:
        return candidate


def _stabilise(objective: Objective, candidate: Candidate, run: Run) -> Candidate:
    landscape, theta = objective.landscape, candidate.theta
    margin = landscape.thin_margin
    if objective.abscissa(theta, -math.inf)[0] < 0 and (stable := assess(landscape, theta)).norm < math.inf:
        return stable
    metric = landscape.metric(theta, of_norm=False)
    nudged = theta + NUDGE * metric @ np.cos(np.arange(len(theta)))
    end = minimise(
        objective.abscissa,
        nudged,
        metric,
        run,
        bounds=landscape.bounds,
        iterations=LONG * (SPRINT + len(theta)),
        target=-margin,
        tolerance=SAME_MARGIN * margin,
    )
    if end.value < 0 and (stable := assess(landscape, end.x)).norm < math.inf:
        return stable
    stuck = not end.value < candidate.abscissa - SAME_MARGIN * abs(end.value)
    return Candidate(end.x, abscissa=end.value, finished=stuck)


def _sprint(objective: Objective, candidate: Candidate, sprints: int, run: Run, length: int = 1) -> Candidate:
    landscape, theta, merit = objective.landscape, candidate.theta, candidate.merit
    tolerance = max(SETTLED * run.settings.rtol, 10 * landscape.norm_rtol) / length**2
    descend = partial(minimise, bounds=landscape.bounds, iterations=length * (SPRINT + len(theta)), tolerance=tolerance)
    finished = False
    for _ in range(sprints):
        if finished or run.stopped():
            break
        end = descend(objective.merit, theta, landscape.metric(theta, of_norm=True), run)
        finished = not -math.inf < end.value < merit - tolerance
        merit, theta = end
    reached = assess(landscape, theta)
    if reached.enough or reached.merit < candidate.merit:
        return reached._replace(finished=finished)
    return candidate._replace(finished=True)


def _damp(objective: Objective, candidate: Candidate, run: Run) -> Candidate:
    """Improve the stability margin of a loop whose norm is zero, if the norm stays so."""
    landscape, theta = objective.landscape, candidate.theta
    metric, iterations = landscape.metric(theta, of_norm=False), LONG * (SPRINT + len(theta))
    end = minimise(
        objective.damping,
        theta,
        metric,
        run,
        bounds=landscape.bounds,
        iterations=iterations,
        target=0.0,
        tolerance=SAME_MARGIN,
    )
    if assess(landscape, end.x).norm > 0:
        return candidate._replace(finished=True, enough=True)
    return Candidate(end.x, NO_NORM - 1 / (1 + end.value), 0.0, finished=True, enough=end.value == 0)
