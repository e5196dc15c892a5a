"""What the local search minimises: first the worst pole, then the worst norm, with exact gradients."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from bmictrl.core.arrays import Array
from bmictrl.synthesis.local.landscape import Landscape
from bmictrl.systems.model import System
from bmictrl.systems.norm import peak_gain
from bmictrl.systems.stability import eigenvalues, margins, poles_are_stable

Evaluation = tuple[float, Array | None]
OUTSIDE: Evaluation = (math.inf, None)

# The peaks that take turns at being the highest are few; this many are tried first at the next point.
REMEMBERED_PEAKS = 3
# Two frequencies within this ratio count as one peak that has moved.
SAME_PEAK = 1.1
# Where there is no norm to minimise, gains may grow e-fold for this relative gain in the stability margin.
MARGIN_PRICE = 0.05


class Objective:
    """The functions of one descent. Each takes ``theta`` and a ceiling above which its value is of no interest."""

    def __init__(self, landscape: Landscape):
        self.landscape, self.loops = landscape, landscape.loops
        self._peaks: dict[int, list[float]] = {}
        self._worst = 0

    def abscissa(self, theta: Array, ceiling: float) -> Evaluation:
        """How far the worst pole lies outside the stability boundary."""
        loops = self._close(theta)
        if not loops:
            return OUTSIDE
        least, index = min((_margin(system, poles), index) for index, (system, poles) in enumerate(loops))
        return -least, self._pole_gradient(theta, index, *loops[index]) if -least <= ceiling else None

    def damping(self, theta: Array, ceiling: float) -> Evaluation:
        """The merit of a stable loop that has no norm: minus the logarithm of its margin, plus the price of gain."""
        abscissa, gradient = self.abscissa(theta, 0.0)
        if gradient is None or abscissa >= 0:
            return OUTSIDE
        shortfall = math.log(self.landscape.decent_margin / -abscissa)
        if shortfall <= 0:
            return 0.0, np.zeros(len(theta))
        size, slope = self.landscape.gain_size(theta)
        return shortfall + MARGIN_PRICE * size, gradient / -abscissa + MARGIN_PRICE * slope

    def merit(self, theta: Array, ceiling: float) -> Evaluation:
        """The logarithm of the worst norm, plus a small price on large gains and on poles close to the boundary.

        On singular plants the infimum of the norm is at infinite gain or on the boundary; that of the merit is not.
        A norm that is good enough has the merit ``-inf``, which ends the descent.
        """
        landscape, loops = self.landscape, self._close(theta)
        if not loops or not all(system.states == 0 or poles_are_stable(system, poles) for system, poles in loops):
            return OUTSIDE
        size, slope = landscape.gain_size(theta)
        least, slowest = min((_margin(system, poles), index) for index, (system, poles) in enumerate(loops))
        nearness = math.log(landscape.thin_margin / least) if least < landscape.thin_margin else 0.0
        price = landscape.price * (size + nearness)
        limit = max(math.exp(min(ceiling - price, 700.0)), landscape.floor)
        norm, omega = self._worst_norm(loops, limit)
        if norm > limit or norm == math.inf:
            return OUTSIDE
        if norm <= landscape.floor:
            return -math.inf, np.zeros(len(theta))
        if nearness:
            slope = slope + self._pole_gradient(theta, slowest, *loops[slowest]) / least
        gradient = self._norm_gradient(theta, self._worst, loops[self._worst][0], omega)
        return math.log(norm) + price, gradient / norm + landscape.price * slope

    def _close(self, theta: Array) -> list[tuple[System, Array]]:
        """Each loop and its poles; nothing if one is ill-posed."""
        try:
            systems = self.loops.at(theta)
            if not all(lapack.dlange("M", system.A) < math.inf for system in systems if system.states):
                return []
            return [(system, eigenvalues(system.A) if system.states else np.empty(0, complex)) for system in systems]
        except np.linalg.LinAlgError:
            return []

    def _worst_norm(self, loops: Sequence[tuple[System, Array]], limit: float) -> tuple[float, float]:
        worst = (0.0, 0.0)
        # The loop that was worst last time is the likeliest to exceed the limit, which spares the others.
        for index in sorted(range(len(loops)), key=self._worst.__ne__):
            peaks = self._peaks.get(index, [])
            norm, omega = peak_gain(*loops[index], peaks, self.landscape.norm_rtol, limit)
            if 0 < omega < math.inf:
                others = [peak for peak in peaks if not omega / SAME_PEAK < peak < omega * SAME_PEAK]
                self._peaks[index] = [omega, *others][:REMEMBERED_PEAKS]
            elif not peaks:
                self._peaks[index] = [omega]
            if not norm <= worst[0]:
                worst, self._worst = (norm, omega), index
            if norm > limit:
                break
        return worst

    def _norm_gradient(self, theta: Array, index: int, system: System, omega: float) -> Array:
        """With u and v the singular vectors at the peak, the norm changes by ``Re u' dT v``."""
        n = system.states
        if n == 0 or omega == math.inf:
            resolvent = np.zeros((n, n), complex)
        else:
            identity = np.eye(n)
            resolvent = lapack.zgesv(system.point(omega) * identity - system.A, identity)[2]
        states = resolvent.dot(system.B)
        U, _, V, _ = lapack.zgesdd(system.C.dot(states) + system.D, 1, 0)
        u, v = U[:, 0].conj(), V[0].conj()
        left, right = np.concatenate([u.dot(system.C).dot(resolvent), u]), np.concatenate([states.dot(v), v])
        return self.loops.tangent(theta, index).gradient(left, right, len(theta))

    def _pole_gradient(self, theta: Array, index: int, system: System, poles: Array) -> Array:
        """With y and x its eigenvectors, a simple pole moves by ``y' dA x / y' x``."""
        if system.states == 0:
            return np.zeros(len(theta))
        real, imaginary, lefts, rights, _ = lapack.dgeev(system.A)
        poles = real + 1j * imaginary
        # Of a conjugate pair this finds the first, whose vectors LAPACK stores as a real and an imaginary column.
        k = margins(poles, system.discrete).argmin()
        left, right = lefts[:, k], rights[:, k]
        if imaginary[k] > 0:
            left, right = left - 1j * lefts[:, k + 1], right + 1j * rights[:, k + 1]
        outward = np.exp(-1j * np.angle(poles[k])) if system.discrete else 1.0
        return self.loops.tangent(theta, index).gradient(left * (outward / left.dot(right)), right, len(theta))


def _margin(system: System, poles: Array) -> float:
    return float(margins(poles, system.discrete).min(initial=math.inf))
