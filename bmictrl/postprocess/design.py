"""The result of a design."""

from dataclasses import dataclass, field
from typing import Any

from bmictrl.core.arrays import Array
from bmictrl.core.settings import Progress
from bmictrl.core.status import Status, relative_gap
from bmictrl.core.tree import Certificate
from bmictrl.synthesis.problem import Problem
from bmictrl.systems.model import Plant, System


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """A controller, its measured H-infinity norm, and a proof of how far from the best it can be."""

    status: Status
    message: str
    gamma: float
    lower_bound: float
    params: dict[str, float] = field(default_factory=dict)
    bounds: tuple[Array, Array] | None = None
    nodes: int = 0
    history: tuple[Progress, ...] = ()

    # The user's own plants (of a co-design: at the chosen parameters), and the controller, if one was found.
    _plants: tuple[Plant, ...]
    _controller: System | None
    # What was searched. The controller of a full-order co-design is an empty family.
    _problem: Problem | None = None
    # The tree search's leaves, and the BMI that they are about if they hold dual matrices and not cuts.
    _certificate: Certificate | None = None
    _bmi: Any = None
    # The full-order bound (``synthesis.floor.Floor``) of each plant.
    _floors: tuple[Any, ...] = ()

    @property
    def gap(self) -> float:
        return relative_gap(self.gamma, self.lower_bound)
