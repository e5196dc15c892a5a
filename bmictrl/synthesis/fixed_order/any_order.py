"""What no controller of any order can achieve: the first bound of a search for one of a given structure."""

import math
from itertools import product

from bmictrl.core.runtime.run import Run
from bmictrl.synthesis.any_order_bound import any_order_bound
from bmictrl.synthesis.certificates.hidden_signals import BEYOND_LIMIT, HiddenSignals
from bmictrl.synthesis.problem import Task
from bmictrl.synthesis.structures.integrators import with_integrators
from bmictrl.systems.model import Plant

ANY_ORDER_SHARE = 0.1
# A bound below this share of ``atol`` closes no gap, and may come only from rounding a weight into the plant.
NEGLIGIBLE = 1e-3


def any_order(task: Task, run: Run) -> tuple[float, HiddenSignals | None]:
    """The best bound of any one norm: on its plant, and on that plant with the structure's fixed integrators.

    It is infinite if a hard limit is out of reach.
    """
    conditions = () if task.shared else task.problem.conditions
    lower, certificate = 0.0, None
    for integrators, (index, condition) in product((False, True), enumerate(conditions)):
        if not condition.is_norm or lower == math.inf:
            continue
        plant = Plant(**vars(condition.plant.system), nmeas=task.nmeas, ncon=task.ncon)
        if seen := with_integrators(plant, task.problem.controller) if integrators else plant:
            value, proof = any_order_bound(seen, run.phase(ANY_ORDER_SHARE))
            if condition.hard:
                value = math.inf if value >= BEYOND_LIMIT else 0.0
            if value > max(lower, NEGLIGIBLE * run.settings.atol):
                lower, certificate = value, HiddenSignals(proof, index, integrators)
    return lower, certificate
