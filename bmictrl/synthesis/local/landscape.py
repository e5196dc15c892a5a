"""A local search problem, with the scales that its data imply."""

import math

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.bfgs import Bounds
from bmictrl.synthesis.local.loops import Loops
from bmictrl.synthesis.local.scales import INTEGRATOR, crossover_scales, probes, rates, sensitivities
from bmictrl.systems.stability import eigenvalues, margins

# The share of the run's tolerance that the norm may give up for gains e times smaller.
PRICE = 0.05
# A decent stability margin, as a share of the typical frequency of the loops.
DECENT = 0.1
# A margin is thin below this share of the least that the loops have with the parameters at rest.
THIN = 1e-2
# The first step of a descent, as a share of the change that alters the loop markedly.
FIRST_STEP = 0.3


class Landscape:
    """Loops, a box, and the norm that is good enough. It is never changed, so starts can share it.

    ``origin`` is the point of rest, from which the scales are read and random starts are drawn.
    """

    def __init__(self, loops: Loops, origin: Array, box: Bounds, floor: float, rtol: float):
        self.loops, self.origin, self.box, self.floor = loops, origin, box, max(floor, 0.0)
        self.bounds = box if np.isfinite(box).any() else None
        self.price = PRICE * rtol
        self.norm_rtol = min(max(1e-4 * rtol, 1e-10), 1e-6)
        self._systems = loops.at(origin)
        self._tangents = [loops.tangent(origin, index) for index in range(len(self._systems))]
        self.states = max(system.states for system in self._systems)
        self.rates = np.concatenate([rates(system) for system in self._systems])
        self.decent_margin = DECENT * float(np.exp(np.log(self.rates).mean()))
        inside = [margins(eigenvalues(s.A), s.discrete) for s in self._systems if s.states]
        inside = np.abs(np.concatenate([self.rates, *inside]))
        self.thin_margin = THIN * float(inside[inside > INTEGRATOR * self.rates.min()].min())
        self.scales = np.exp(np.mean([np.log(self.scales_at(omega)) for omega in probes(self.rates)], axis=0))

    def scales_at(self, omega: float) -> Array:
        """Sizes of the parameters that put the crossover near ``omega``, or else fill the box."""
        pairs = zip(self._systems, self._tangents, strict=True)
        scales = np.min([crossover_scales(*pair, omega, len(self.origin)) for pair in pairs], axis=0)
        scales = np.minimum(scales, self.box[1] - self.box[0])
        return np.where((scales > 0) & (scales < math.inf), scales, 1.0)

    def gain_size(self, theta: Array) -> tuple[float, Array]:
        """``log sqrt(1 + |x|**2)`` for the scaled parameters x, and its gradient."""
        x = (theta - self.origin) / self.scales
        square = 1 + float(x.dot(x))
        return math.log(square) / 2, x / (square * self.scales)

    def metric(self, theta: Array, *, of_norm: bool) -> Array:
        """The metric to start BFGS with at ``theta``."""
        size = len(theta)
        found = [
            sensitivities(system, self.loops.tangent(theta, index), size, of_norm=of_norm)
            for index, system in enumerate(self.loops.at(theta))
        ]
        reach = np.minimum(1 / np.max(found, axis=0), REACH * (np.abs(theta - self.origin) + self.scales))
        return np.diag(FIRST_STEP * np.minimum(reach, self.box[1] - self.box[0]))

    def draw(self, rng: np.random.Generator) -> Array:
        """A random start, with a random crossover frequency and a loop gain there of up to about 1."""
        lo, hi = self.box
        omega = rng.choice(self.rates) * 10 ** rng.uniform(-1, 1)
        theta = self.origin + self.scales_at(omega) * 10 ** rng.uniform(*GAINS) * rng.standard_normal(len(lo))
        anywhere = lo + (hi - lo) * rng.random(len(lo))
        if rng.random() < 0.25:
            theta = np.where(np.isfinite(anywhere), anywhere, theta)
        # Mirrored at the origin, a draw suits a box that lies to one side of it.
        return np.clip(np.where((theta < lo) | (theta > hi), 2 * self.origin - theta, theta), lo, hi)


GAINS = (-2, 0.5)
REACH = 10.0
