"""The goal of a weighted H2 norm."""

import math
from dataclasses import dataclass

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.synthesis.goals.gain import WeightedTerm
from bmictrl.synthesis.goals.requirements import Requirement
from bmictrl.synthesis.goals.term import UNMET, Reading
from bmictrl.systems.analysis.h2 import h2_norm, h2_slope
from bmictrl.systems.analysis.scaling import balance
from bmictrl.systems.analysis.stability import margins
from bmictrl.systems.channels import Channel
from bmictrl.systems.model import Plant, System

# For the gradient alone, a weight's cancelled poles are moved inside by this share of the loop's least margin.
LEAK = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class H2Term(WeightedTerm):
    def measure(self, plant: Plant, K: System, channel: Channel) -> Reading:
        product = self.product(plant, K, channel)
        return UNMET if product is None else Reading(h2_norm(balance(product), precise=True))

    def tracker(self, rtol: float) -> "_EnergyTracker":
        return _EnergyTracker(self)

    def requirements(self, channel: Channel | None) -> tuple[Requirement, ...]:
        """The norm limits the gain at no one frequency."""
        return ()


class _EnergyTracker:
    def __init__(self, term: H2Term):
        self._term, self._norm, self._margin = term, 0.0, 0.0
        self._leaky: dict[float, System] = {}

    def value(self, loop: System, poles: Array, limit: float) -> float:
        product = self._term.weighting.times(loop)
        self._norm = math.inf if product is None else h2_norm(product)
        self._margin = margins(poles, loop.discrete).min() if loop.states else 1.0
        return self._norm

    def gradient(self, loop: System) -> tuple[Array, Array]:
        """By the chain rule, since the matrices of ``W T`` are linear in those of T."""
        weighting, n = self._term.weighting, loop.states
        leak = 10.0 ** math.floor(math.log10(LEAK * self._margin)) if len(weighting.cancelled) else 0.0
        W = self._leaky.get(leak) or self._leaky.setdefault(leak, weighting.system(leak))
        outputs = np.concatenate([W.B, W.D])
        matrix = np.zeros((n + len(outputs), n + W.states + loop.D.shape[1]))
        own = np.r_[:n, n + W.states : matrix.shape[1]]
        matrix[:n, own], matrix[n:, own] = loop.matrix[:n], outputs @ loop.matrix[n:]
        matrix[n:, n : n + W.states] = np.concatenate([W.A, W.C])
        slope = h2_slope(System.of(matrix, n + W.states, loop.dt))[:, own]
        return np.concatenate([slope[:n], outputs.T @ slope[n:]]).T / self._norm, np.eye(len(own))
