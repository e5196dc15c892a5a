"""Full-order H-infinity synthesis: a moderate controller just above the proved optimum."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bmictrl.core.run import Run
from bmictrl.synthesis.floor import Floor, FloorSearch
from bmictrl.synthesis.lmi import lmi_controller
from bmictrl.synthesis.riccati import Defect, central_controller, defect, regularise
from bmictrl.synthesis.standard_form import StandardForm
from bmictrl.synthesis.transforms import transpose, without_fast_poles
from bmictrl.systems.model import Plant, System
from bmictrl.systems.norm import measure

# Gains grow without bound towards the optimum, so designs aim above it: by this share while that is moderate, and by
# up to USABLE of the tolerance otherwise.
CLOSE = 1e-3
USABLE = 0.8
# Norms are not measured more closely than this.
TIGHTEST = 1e-8
# A controller is moderate if its poles and the loop's are at most this many times faster than the plant's.
MODERATE = 1e4
# Where the optimum is zero, or out of reach, gamma is not lowered at the price of faster poles than these.
EXTREME = 1e6
# The sizes of the regularising signals, largest first, for a plant in natural units at level 1.
SIZES = 10.0 ** -np.arange(0.5, 13, 0.5)
# How many pairs of sizes may yield controllers that fail their measurement before smaller ones are given up.
PAIRS = 2
# In natural units, an optimum below this is taken for zero.
ZERO = 1e-10
# The LMIs take about a second with this many states, and time grows with the sixth power.
MOST_LMI_STATES = 10
# A controller's poles this many times faster than the plant's are replaced by a direct gain, if the norm allows.
NEEDLESS = 1e3
BISECTIONS = 12
WIDENINGS = 24


class FullOrder(NamedTuple):
    """A controller with at most as many states as the plant, its measured norm, and the proved bound below it.

    Without a controller, ``gamma`` is infinite.
    """

    controller: System | None
    gamma: float
    floor: Floor


class Trial(NamedTuple):
    """``speed`` is the fastest pole of the controller or the loop, as a multiple of the plant's."""

    controller: System | None = None
    gamma: float = math.inf
    speed: float = math.inf


def full_order(plant: Plant, run: Run) -> FullOrder:
    """Design a controller within ``run.settings.rtol`` of the best of any order, with moderate gains.

    The optimum comes first, from :func:`~bmictrl.synthesis.floor.floor`. The controller for a level just above it
    solves two Riccati equations: the plant's own if it is regular, and otherwise those of the most strongly
    regularised plant that still meets the level. If that gives no moderate controller, the LMIs are solved as well.
    """
    search = FloorSearch(plant, run.phase(0.5))
    bound = search.prove(run.phase(0.5))
    best = Trial()
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        best = Designer(plant, run).approach(max(search.estimate, bound.value))
    return FullOrder(best.controller, best.gamma, bound)


class Designer:
    """Controllers for one plant at chosen levels. ``best`` is the one of least norm among all that were measured."""

    def __init__(self, plant: Plant, run: Run):
        self.plant, self.run, self.form, self.best = plant, run, StandardForm(plant), Trial()
        self.defects = defect(self.form.plant), defect(transpose(self.form.plant))
        self.bandwidth = abs(np.linalg.eigvals(self.form.plant.A)).max(initial=1.0)

    def approach(self, optimum: float) -> Trial:
        """The design to return, given an estimate of the optimum."""
        if optimum * self.form.gain < ZERO:
            return self._descend()
        rtol = self.run.settings.rtol
        widest = USABLE * max(rtol, TIGHTEST)
        closest = min(widest, max(CLOSE, rtol / 10))
        closing = []
        for slack in dict.fromkeys([closest, min(widest, 1.8 * closest), math.sqrt(closest * widest), widest]):
            if (trial := self.within(optimum, slack)).speed <= MODERATE:
                return trial
            closing.append(trial)
        closing.append(self.by_lmis(optimum, widest))
        gentlest = _gentlest(*closing)
        if gentlest.controller is not None:
            # A larger gamma is worth it only for markedly slower poles.
            return next(trial for trial in closing if trial.speed <= 2 * gentlest.speed)
        self._bisect(optimum, widest, closest)
        return self.best

    def by_lmis(self, optimum: float, slack: float) -> Trial:
        """The LMIs' controller, if its measured norm is within ``slack`` of ``optimum``."""
        if self.plant.states > MOST_LMI_STATES or self.run.stopped():
            return Trial()
        gamma = optimum * (1 + slack)
        K = lmi_controller(self.form.at_level(gamma), slack / (1 + slack), self.run)
        return self._accept([K] if K else [], gamma)

    def within(self, optimum: float, slack: float) -> Trial:
        """The gentlest Riccati design whose measured norm is within ``slack`` of ``optimum``, if one is found."""
        gamma = optimum * (1 + slack)
        trial = self.by_riccati(gamma, gamma)
        if NEEDLESS < trial.speed < math.inf:
            # Nearer the optimum the fast poles are faster still, so that less is lost by removing them.
            return _gentlest(trial, self.by_riccati(optimum * (1 + slack / 30), gamma, trial.speed / 2))
        return trial

    def by_riccati(self, level: float, gamma: float, speed: float = math.inf) -> Trial:
        """The gentlest controller designed for ``level`` that is measured within ``gamma`` and below ``speed``."""
        plant = self.form.at_level(level)
        trial = self._regularised(plant, self.defects, gamma, speed)
        if trial.speed <= MODERATE or speed < math.inf or all(side.controls for side in self.defects):
            return trial
        # A side that is only just regular is better treated as singular.
        control, estimation = (Defect(True, side.states) for side in self.defects)
        return _gentlest(trial, self._regularised(plant, (control, estimation), gamma, speed))

    def _regularised(self, plant: Plant, defects: tuple[Defect, Defect], gamma: float, speed: float) -> Trial:
        def controllers() -> Iterator[System]:
            for size in SIZES if any(side.controls for side in defects) else [0.0]:
                if not self.run.stopped() and (K := central_controller(regularise(plant, *defects, size))):
                    yield K

        # The largest size that works is nearly optimal for its own plant, and so may have a faster pole than the next.
        found = controllers()
        for _ in range(PAIRS):
            pair = [K for K in (next(found, None), next(found, None)) if K]
            if (trial := self._accept(pair, gamma, speed)).controller is not None:
                return trial
        return Trial()

    def _accept(self, controllers: list[System], gamma: float, fastest: float = math.inf) -> Trial:
        """The slowest of these controllers for the standard form that keeps the original plant within ``gamma``."""
        finite = [K for K in controllers if np.isfinite(K.matrix).all()]
        ranked = sorted(((self._speed(K), K) for K in finite), key=lambda pair: pair[0])
        if ranked and ranked[0][0] > NEEDLESS and (K := without_fast_poles(ranked[0][1], self.bandwidth)):
            ranked = sorted([*ranked, (self._speed(K), K)], key=lambda pair: pair[0])
        for speed, K in ranked:
            if speed > fastest or (self.run.stopped() and self.best.controller is not None):
                break
            with suppress(np.linalg.LinAlgError):
                for controller in self.form.restore(K):
                    trial = Trial(controller, measure(self.plant, controller).value, speed)
                    if trial.gamma < self.best.gamma:
                        self.best = trial
                    # A central controller's norm may equal its level to rounding.
                    if trial.gamma <= gamma * (1 + self.run.settings.rtol / 20):
                        return trial
        return Trial()

    def _speed(self, K: System) -> float:
        poles = np.r_[np.linalg.eigvals(K.A), np.linalg.eigvals(self.form.plant.close(K).A)]
        return float(abs(poles).max(initial=0.0) / self.bandwidth)

    def _bisect(self, optimum: float, failed: float, accuracy: float) -> None:
        """Find the least slack above ``optimum`` that gives a design, knowing one that does not."""
        for _ in range(WIDENINGS):
            if self.best.gamma <= optimum * (1 + 8 * failed) or self.run.stopped():
                break
            if self.within(optimum, 8 * failed).controller is None:
                failed *= 8
        for _ in range(BISECTIONS):
            slack = self.best.gamma / optimum - 1
            if slack - failed <= accuracy * (1 + failed) or slack == math.inf or self.run.stopped():
                return
            middle = math.sqrt(slack * failed)
            if self.within(optimum, middle).controller is None:
                failed = middle

    def _descend(self) -> Trial:
        """An optimum of zero is approached tenfold at a time, until the gap closes or the gains become extreme."""
        gamma, kept = 1 / self.form.gain, Trial()
        for _ in range(WIDENINGS):
            trial = self.by_riccati(gamma, gamma)
            if kept.controller is not None and trial.speed > EXTREME:
                break
            kept = trial
            if kept.gamma <= min(self.run.settings.atol, 1e-6 / self.form.gain) or self.run.stopped():
                break
            gamma = 10 * gamma if kept.controller is None else min(gamma, kept.gamma) / 10
        return kept if kept.controller is not None else self.best


def _gentlest(*trials: Trial) -> Trial:
    return min(trials, key=lambda trial: trial.speed)
