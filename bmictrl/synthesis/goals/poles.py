"""The goal of a region for the poles, of the loop or of the controller."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig
from scipy.optimize import brentq

from bmictrl.core.arrays import EPS, Array
from bmictrl.synthesis.goals.requirements import PoleRequirement, Requirement
from bmictrl.synthesis.goals.term import Reading, Term
from bmictrl.systems.analysis.exact import MOST_STATES
from bmictrl.systems.analysis.scaling import matrix_balance
from bmictrl.systems.analysis.stability import is_stable, margins
from bmictrl.systems.channels import Channel, moving_part
from bmictrl.systems.connections import series
from bmictrl.systems.exact_transfer import ExactTransfer
from bmictrl.systems.model import Plant, System
from bmictrl.systems.polynomial import roots

# A pole is accurate enough if its error is this share of its distance from the stability boundary, and from z = 0.
ACCURACY = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class PoleTerm(Term):
    """The worst of ``decay / -Re s``, ``damping |s| / -Re s`` and ``|s| / frequency`` over the poles s.

    In discrete time ``s = log(z) / dt``. The value is infinite unless all are stable. A descent, but no
    measurement, takes the first ratio with some ``smoothing``; see :func:`smoothed_slowness`.
    """

    decay: float = 0.0
    damping: float = 0.0
    frequency: float = math.inf
    smoothing: float = 0.0

    def ratios(self, poles: Array, dt: float | bool) -> Array:
        """The three ratios, as rows, for each of these stable poles."""
        s = rates(poles, dt)
        return np.array([self.decay / -s.real, self.damping * np.abs(s) / -s.real, np.abs(s) / self.frequency])

    def reading(self, poles: Array, dt: float | bool) -> Reading:
        if not len(poles):
            return Reading(0.0)
        growth, ratios = rates(poles, dt).real, self.ratios(poles, dt)
        ratios[0, poles == 0] = 0.0  # At z = 0 the decay is immediate.
        values = np.where(growth < 0, ratios.max(axis=0), np.inf)
        worst = np.lexsort((growth, values))[-1]
        return Reading(float(values[worst]), complex(poles[worst].real, abs(poles[worst].imag)))

    def measure(self, plant: Plant, K: System, channel: Channel) -> Reading:
        return self.reading(_poles(series(Channel(0).of(plant), K), plant.close(K).A), plant.dt)

    def measure_controller(self, K: System, integrators: int) -> Reading:
        """This many of K's poles are exempt, if they are integrators."""
        if (rest := moving_part(K, integrators)) is None:
            return Reading(math.inf, complex(K.discrete))
        reading = self.reading(_poles(rest, rest.A), K.dt)
        return reading if is_stable(rest) else Reading(math.inf, reading.where)

    def tracker(self, rtol: float) -> "_PoleTracker":
        return _PoleTracker(self)

    def requirements(self, channel: Channel | None) -> tuple[Requirement, ...]:
        return (PoleRequirement(self.loop if channel else None, self.hard, self.decay, self.damping, self.frequency),)


def _poles(loop: System, A: Array) -> Array:
    """The eigenvalues of A, which ``loop`` has when fed back to itself; if ill-conditioned, from the exact polynomial.

    Rounding moves a pole of multiplicity m by the m-th root of the rounding unit, and the fastest loop has such poles.
    """
    if not len(A):
        return np.zeros(0, complex)
    poles, left, right = eig(A := matrix_balance(A), left=True)
    distances = np.minimum(np.abs(margins(poles, loop.discrete)), np.abs(poles))
    room = ACCURACY * distances * np.abs((left.conj() * right).sum(axis=0))
    # Closing the loop may have cancelled most of A, as it does in a deadbeat design.
    if len(A) > MOST_STATES or (EPS * np.maximum(np.linalg.norm(A), loop.discrete) <= room).all():
        return poles
    exact = ExactTransfer.of(loop.given).closed(len(loop.D)).denominator
    if not loop.discrete:
        return roots(exact)
    # The two sets overlap, so that no pole is lost between them.
    slow, fast = roots(exact.shifted(True)) + 1, roots(exact)
    return np.r_[slow[np.abs(slow) > 0.4], fast[np.abs(fast) < 0.6]]


def rates(poles: Array, dt: float | bool) -> Array:
    """The poles in continuous time. One at ``z = 0`` is as fast as floating point can say."""
    return np.log(poles + np.finfo(float).tiny + 0j) / dt if dt else poles


def smoothed_slowness(s: Array, smoothing: float) -> tuple[float, Array]:
    """An upper bound on ``1 / min(-Re s)``, and the derivatives of its logarithm by the poles s.

    It is the least of ``prod |m / (m + a)|**smoothing / a`` over the rates a that the poles attain, where m runs over
    the means of all pairs. Being symmetric in the poles, it is smooth in the loop's matrices even where poles coincide,
    as they do in the fastest loop. The decay rate itself has an infinite slope there.
    """
    means, top = (s[:, None] + s.conj()) / 2, -s.real.max()

    def slope(a: float) -> float:
        return float(-1 / a - smoothing * (1 / (means + a)).real.sum())

    a = brentq(slope, top * smoothing / (4 + 4 * smoothing * means.size), top * (1 - smoothing / 4), xtol=EPS * top)
    value = math.exp(smoothing * np.log(np.abs(means / (means + a))).sum()) / a
    return value, smoothing * (1 / means - 1 / (means + a)).sum(axis=1)


class _PoleTracker:
    def __init__(self, term: PoleTerm):
        self._term = term

    def value(self, loop: System, poles: Array, limit: float) -> float:
        return self._worst(poles, loop.dt)[0] if len(poles) else 0.0

    def gradient(self, loop: System) -> tuple[Array, Array]:
        """With y and x its eigenvectors, a simple pole moves by ``y' dA x / y' x``."""
        poles, lefts, rights = eig(loop.A, left=True, check_finite=False)
        value, slopes = self._worst(poles, loop.dt)
        moved = np.flatnonzero(slopes)
        left, right = lefts[:, moved].conj(), rights[:, moved]
        slopes = slopes[moved] / (poles[moved] * loop.dt if loop.dt else 1.0)
        return (left * (value * slopes / (left * right).sum(axis=0))).T, right.T

    def _worst(self, poles: Array, dt: float | bool) -> tuple[float, Array]:
        """The value, and the derivatives of its logarithm by the poles in continuous time."""
        term, s, slopes = self._term, rates(poles, dt), np.zeros(len(poles), complex)
        ratios = term.ratios(poles, dt)
        kind, k = divmod(int(ratios.argmax()), len(poles))
        if term.smoothing and s.real.max() < 0:
            slowness, smooth = smoothed_slowness(s, term.smoothing)
            if term.decay * slowness >= ratios[kind, k]:
                return term.decay * slowness, smooth
        slopes[k] = (-1 / s[k].real, 1 / s[k] - 1 / s[k].real, 1 / s[k])[kind]
        return float(ratios[kind, k]), slopes
