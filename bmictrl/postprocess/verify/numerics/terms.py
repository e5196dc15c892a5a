"""The value of each kind of goal, measured once more and by other code. Weights are evaluated, not realised."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from bmictrl.core.arrays import EPS, Array
from bmictrl.postprocess.verify.numerics.loop import Loop
from bmictrl.postprocess.verify.numerics.norm import NOISE, TOLERANCE, as_continuous, crossings, refined_peak, responses
from bmictrl.synthesis.goals.gain import WeightedTerm
from bmictrl.synthesis.goals.poles import PoleTerm

# Rounding splits a weight's multiple pole. Within this share of its size it is one pole, on the boundary if that near.
SPLIT = 1e-7
# A cancelled pole of multiplicity m is approached to the m-th root of this share of the loop's least margin.
NEAREST = 1e-7
# A panel of the quadrature is no wider than its distance from any pole, so this many points give ten digits.
GAUSS_POINTS = 10


class Measured(NamedTuple):
    """A value, and how far from it the true one may be."""

    value: float
    tolerance: float


class WeightedLoop:
    """``W T`` for a stable loop, at frequencies of ``s = (z - 1) / (z + 1)`` in discrete time."""

    def __init__(self, term: WeightedTerm, loop: Loop):
        self.term, self.loop = term, loop
        ends = np.minimum(np.multiply(term.band, term.dt), np.pi) if term.dt else np.array(term.band)
        self.lo, self.hi = np.where(ends < np.pi, np.tan(ends / 2), np.inf) if term.dt else ends
        own = np.linalg.eigvals(as_continuous(loop)[0])
        weights = [np.roots(den) / (2 + np.roots(den) if term.dt else 1) for _, den in term.weights]
        outer = np.concatenate(weights)
        marginal = abs(outer.real) <= SPLIT * abs(outer)
        self.poles = np.r_[own, outer[~marginal & np.isfinite(outer)], [-1.0] * (loop.discrete or not len(own))]
        self.holes = np.unique(abs(outer[marginal].imag))
        order = max(
            (np.sum(abs(poles - hole) <= SPLIT * abs(hole)) for poles in weights for hole in outer[marginal]), default=1
        )
        self.share = NEAREST ** (1 / order)
        self.gap = self.share * abs(self.poles.real).min()

    def at(self, omega: Array) -> tuple[Array, float]:
        """The responses, each a step aside from a cancelled pole; and the size of their rounding."""
        omega = np.minimum(omega, abs(self.poles).max() / EPS)
        for hole in self.holes:
            omega = np.where(abs(omega - hole) < self.gap, hole + self.gap, omega)
        s = 2j * omega / (1 - 1j * omega) if self.loop.discrete else 1j * omega
        W = np.transpose([abs(np.polyval(num, s) / np.polyval(den, s)) for num, den in self.term.weights])
        T, noise = responses(self.loop, omega)
        return W[:, :, None] * T, noise * float(W.max(axis=1).min())

    def gains(self, omega: Array) -> Array:
        return np.linalg.norm(self.at(omega)[0], 2, axis=(1, 2))

    def panels(self) -> Array:
        """Frequencies from 0 up, whose spacing follows the distance to the nearest pole."""
        sizes = abs(self.poles)
        octaves = 2.0 ** np.arange(math.floor(math.log2(sizes.min())) - 2, math.log2(sizes.max()) + 3)
        marks = [np.zeros(1), octaves]
        for pole in self.poles[self.poles.imag > abs(self.poles.real)]:
            steps = abs(pole.real) * 2.0 ** np.arange(-1, math.log2(pole.imag / abs(pole.real)))
            marks += [pole.imag - steps, pole.imag + steps]
        return np.unique(np.concatenate(marks))


def weighted_peak(product: WeightedLoop, realised: Loop, level: float) -> Measured:
    """``realised`` is close to ``W T``, and only proposes the frequencies at which the gain may cross ``level``."""
    panels = product.panels()
    marks = [panels, (panels[1:] + panels[:-1]) / 2, panels[-1] * 4.0 ** np.arange(8), [np.inf], product.holes]
    for each in (level * (1 - TOLERANCE), level * (1 + TOLERANCE)) if realised.states and 0 < level < math.inf else ():
        found = crossings(*as_continuous(realised), each)
        marks.append((found[1:] + found[:-1]) / 2)
    omega = np.unique(np.clip(np.concatenate([*marks, [product.lo]]), product.lo, product.hi))
    omega = np.minimum(omega, max(abs(product.poles).max() / EPS, product.lo) if product.lo < np.inf else 1 / EPS)
    peak = refined_peak(product.gains, omega, product.gains(omega))
    return Measured(peak, (TOLERANCE + 10 * product.share**2) * peak + product.at(omega)[1])


def energy(product: WeightedLoop) -> Measured:
    """The H2 norm by Gauss's quadrature over frequency; the last panel is in ``1 / omega``."""
    near = product.holes + product.gap
    if len(near) and (product.gains(near) > 2 * product.gains(product.holes + 10 * product.gap)).any():
        return Measured(math.inf, 0.0)
    panels, (x, w) = product.panels(), np.polynomial.legendre.leggauss(GAUSS_POINTS)
    x, w, widths, top = (x + 1) / 2, w / 2, np.diff(panels)[:, None], panels[-1]
    omega, shares = (
        np.r_[(panels[:-1, None] + widths * x).ravel(), top / x],
        np.r_[(widths * w).ravel(), top * w / x**2],
    )
    values, noise = product.at(omega)
    if product.loop.discrete:
        shares *= 2 / (1 + omega**2)
    elif not product.gains(np.array([np.inf]))[0] <= noise + NOISE * abs(values).max():
        return Measured(math.inf, 0.0)
    norm = math.sqrt(shares @ np.sum(abs(values) ** 2, axis=(1, 2)) / math.pi)
    return Measured(norm, TOLERANCE * norm + noise * math.sqrt(top))


def pole_ratio(term: PoleTerm, loop: Loop, dt: float | bool) -> Measured:
    """For a stable loop. The tolerance is what rounding can do to the poles, which is much where they coincide."""
    if not loop.states or (term.decay, term.damping, term.frequency) == (0, 0, math.inf):
        return Measured(0.0, 0.0)
    A = as_continuous(loop._replace(discrete=False))[0]
    poles, left, right = eig(A, left=True)
    errors, size = 10 * EPS / abs((left.conj() * right).sum(axis=0)), np.linalg.norm(A)
    # The first-order error is an overestimate at a multiple pole, where the cluster's own spread shows the true one.
    spread = np.sort(abs(poles[:, None] - poles), axis=1)[:, min(1, len(A) - 1)]
    radius = np.minimum(errors * size, 10 * EPS * size + len(A) * spread) + 10 * EPS * bool(dt)
    moved = poles[:, None] + radius[:, None] * np.r_[0, 1j ** np.arange(4)]
    s = np.log(moved + np.finfo(float).tiny) / dt if dt else moved
    slowness, others = term.decay / abs(s.real), abs(s) * np.maximum(term.damping / abs(s.real), 1 / term.frequency)
    # A pole that may be at z = 0 may decay at once.
    least = np.maximum(slowness * (abs(poles) > radius * bool(dt))[:, None], others).min(axis=1).max()
    value = float((ratios := np.maximum(slowness, others))[:, 0].max())
    return Measured(value, TOLERANCE * value + float(ratios.max() - least))
