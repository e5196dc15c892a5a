"""Full-order H-infinity synthesis: a moderate controller just above the proved optimum."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bmictrl.core.run import Run
from bmictrl.synthesis.designer import MODERATE, Designer, Trial, gentlest
from bmictrl.synthesis.floor import Floor, FloorSearch
from bmictrl.systems.model import Plant, System

# Gains grow without bound towards the optimum, so designs aim above it: by the share CLOSE, or else NEAR, while that
# is moderate, and by up to USABLE of the tolerance otherwise.
CLOSE, NEAR = 1e-3, 1.8e-3
USABLE = 0.8
# Norms are not measured more closely than this.
TIGHTEST = 1e-8
# In natural units, an optimum below this is taken for zero.
ZERO = 1e-10
# An optimum of zero is not pursued at the price of poles this many times faster than the plant's, nor beyond this
# norm in natural units once the gap is closed.
EXTREME, SMALL = 1e6, 1e-6
# A level that fails is widened by this factor, this often at most, and then bisected.
WIDENING, WIDENINGS, BISECTIONS = 8.0, 24, 12


class FullOrder(NamedTuple):
    """A controller with at most as many states as the plant, its measured norm, and the proved bound below it.

    Without a controller, ``gamma`` is infinite.
    """

    controller: System | None
    gamma: float
    floor: Floor


def full_order(plant: Plant, run: Run) -> FullOrder:
    """Design a controller within ``run.settings.rtol`` of the best of any order, with moderate gains.

    The optimum comes first, from :func:`~bmictrl.synthesis.floor.floor`. The controller for a level just above it
    solves two Riccati equations: the plant's own if it is regular, and otherwise those of the most strongly
    regularised plant that still meets the level. If that gives no moderate controller, the LMIs are solved as well.
    """
    search = FloorSearch(plant, run.phase(0.5))
    bound = search.prove(run.phase(0.5))
    if run.stopped():
        return FullOrder(None, math.inf, bound)
    estimate, best = max(search.estimate, bound.value), Trial()
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        designer = Designer(plant, run)
        best = approach(designer, estimate)
        # The unproved part of the estimate may rest on a zero that the plant only nearly has.
        below = estimate * (1 - max(run.settings.rtol, CLOSE))
        if bound.value < below and (best.controller is None or designer.by_riccati(below).controller is not None):
            best = min(best, approach(designer, bound.value), key=lambda trial: trial.gamma)
    return FullOrder(best.controller, best.gamma, bound)


def approach(designer: Designer, optimum: float) -> Trial:
    """The design to return, given an estimate of the optimum that is not too high."""
    if optimum * designer.form.gain < ZERO:
        return _descend(designer)
    rtol = designer.run.settings.rtol
    widest = USABLE * max(rtol, TIGHTEST)
    closest = min(widest, max(CLOSE, rtol / 10))
    trials = []
    for slack in sorted({closest, float(np.clip(NEAR, closest, widest)), math.sqrt(closest * widest), widest}):
        if (trial := designer.within(optimum, slack)).speed <= MODERATE:
            return trial
        trials.append(trial)
    trials.append(designer.by_lmis(optimum, widest))
    slowest = gentlest(*trials)
    if slowest.controller is None:
        return _bisect(designer, optimum, widest, closest)
    # A larger gamma is worth it only for markedly slower poles.
    return next(trial for trial in trials if trial.speed <= 2 * slowest.speed)


def _bisect(designer: Designer, optimum: float, failed: float, accuracy: float) -> Trial:
    """The design with the least slack above ``optimum``, knowing a slack that ``failed``."""
    for _ in range(WIDENINGS):
        if designer.best.gamma <= optimum * (1 + WIDENING * failed) or designer.run.stopped():
            break
        if designer.by_riccati(optimum * (1 + WIDENING * failed)).controller is None:
            failed *= WIDENING
    for _ in range(BISECTIONS):
        slack = designer.best.gamma / optimum - 1
        if not accuracy * (1 + failed) < slack - failed < math.inf or designer.run.stopped():
            break
        middle = math.sqrt(slack * failed)
        if designer.by_riccati(optimum * (1 + middle)).controller is None:
            failed = middle
    return designer.best


def _descend(designer: Designer) -> Trial:
    """An optimum of zero is approached tenfold at a time, until the gap closes or the gains become extreme."""
    unit, kept = 1 / designer.form.gain, Trial()
    gamma, enough = unit, min(designer.run.settings.atol, SMALL * unit)
    for _ in range(WIDENINGS):
        trial = designer.by_riccati(gamma)
        if kept.controller is not None and trial.controller is None and kept.gamma > CLOSE * unit:
            # The optimum is not zero after all; only its proof was.
            return _bisect(designer, gamma, CLOSE, CLOSE)
        if kept.controller is not None and trial.speed > EXTREME:
            break
        kept = trial
        if kept.gamma <= enough or designer.run.stopped():
            break
        gamma = 10 * gamma if kept.controller is None else min(gamma, kept.gamma) / 10
    return kept if kept.controller is not None else designer.best
