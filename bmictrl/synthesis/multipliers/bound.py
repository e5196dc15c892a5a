"""The lower bound of a mu synthesis that holds for controllers of every order."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bmictrl.core.run import Run
from bmictrl.synthesis.fixed_order import Found
from bmictrl.synthesis.floor import Floor, floor
from bmictrl.synthesis.multipliers.incumbent import Incumbent
from bmictrl.synthesis.multipliers.local import MuTask
from bmictrl.synthesis.multipliers.scenarios import Scenario, kept_block, nominal, perturbed, times, worst_scenario
from bmictrl.systems.model import Plant

# Bisections for the level at which a perturbed plant's floor meets it.
BISECTIONS = 5


class Relaxation(NamedTuple):
    """Perturbations of norm at most ``1 / level``, their plants, and what is proved of those: a floor or a search."""

    level: float
    scenarios: tuple[Scenario, ...]
    plants: tuple[Plant, ...]
    proof: Floor | Found

    @property
    def lower(self) -> float:
        return min(self.level, self.proof.lower if isinstance(self.proof, Found) else self.proof.value)


def any_order(problem: MuTask, best: Incumbent | None, run: Run) -> Relaxation:
    """The full-order floor of the nominal plant, or of the plant under the incumbent's worst perturbation."""
    plant, blocks = problem.plant, problem.blocks

    def bound(direction: Scenario, level: float) -> Relaxation:
        scenario = times(direction, 1 / level)
        closed = perturbed(plant, blocks, scenario)
        idle = kept_block(blocks) is None
        return Relaxation(level, (scenario,), (closed,), Floor(0.0, None) if idle else floor(closed, run))

    found = bound(nominal(blocks, plant.dt), math.inf)
    if best is None or not best.analysis.worst.value or len(blocks) == 1:
        return found
    # A lower level admits a larger perturbation, which tends to raise the floor.
    direction = worst_scenario(best.loop, blocks, best.analysis.worst)
    level = too_high = best.analysis.worst.value
    with suppress(np.linalg.LinAlgError):
        for _ in range(BISECTIONS):
            if run.stopped() or found.lower >= too_high * (1 - run.settings.rtol / 10):
                break
            trial = bound(direction, level)
            found = max(found, trial, key=lambda relaxation: relaxation.lower)
            too_high = level if trial.lower < level else too_high
            level = (found.lower + too_high) / 2
    return found
