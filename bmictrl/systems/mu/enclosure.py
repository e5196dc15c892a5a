"""A frequency response over an interval, enclosed by a polynomial and a bound on the rest.

On an interval the response is ``D + C X(tau)``, ``|tau| <= 1``, where ``(K0 + tau K1) X = (q0 + tau q1) B``. A Taylor
series of X leaves a residual r. For any matrices L and V with ``Z = I - L (K0 + tau K1) V`` small enough,

    |error of the response| <= |C V| (I - |Z|)^-1 |L r|

entry by entry. Every product's rounding is charged to r or Z, so nothing rests on computed poles or inverses.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.linalg

from bmictrl.core.arrays import EPS, Array
from bmictrl.systems.model import System

# The polynomial's degree. Higher ones allow longer intervals, but each adds two inequalities to every interval.
DEGREE = 3
# Terms up to this order are computed and bounded one by one, since the bound on the tail is far from tight.
ORDER = 10
# Eigenvectors worse conditioned than this give way to Schur vectors.
MODAL_CONDITION = 1e6
# A tail below this share of the response is not worth a second try in other coordinates.
SMALL_TAIL = 1e-7


class Enclosure(NamedTuple):
    """On each interval the response is within ``radius`` of the polynomial with the Bernstein ``coefficients``."""

    coefficients: Array
    radius: Array


class Encloser:
    """Encloses one system's response on intervals ``[lo, hi]`` of the coordinate v (see ``frequency``).

    Its variable t in [0, 1] is given by ``v = lo + t (hi - lo)``, or ``v = lo / (1 - t)`` if hi is infinite.
    """

    def __init__(self, system: System):
        self.system = system
        identity = np.eye(system.states)
        # Modal coordinates make |Z| no larger than Z; the given ones keep the exact zeros of a stiff system.
        self._bases = [identity]
        if system.states > 1:
            modes = np.linalg.eig(system.A).eigenvectors
            usable = np.linalg.cond(modes) < MODAL_CONDITION
            self._bases.insert(0, modes if usable else scipy.linalg.schur(system.A, "complex")[1])
        A = system.A
        self._pencil = (identity - A, 1j * (identity + A)) if system.discrete else (-A, 1j * identity)
        self._unit = 2 * EPS * (system.states + 4)

    def __call__(self, lo: Array, hi: Array) -> Enclosure:
        system = self.system
        if not system.states:
            return Enclosure(np.tile(system.D + 0j, (len(lo), DEGREE + 1, 1, 1)), np.zeros((len(lo), *system.D.shape)))
        # v = a / b, with a and b affine in tau. Axis 1 holds their constant and linear terms.
        last = np.isinf(hi)
        end = np.where(last, lo, hi)
        a = np.stack([(lo + end) / 2, (end - lo) / 2], 1)[..., None, None]
        b = np.where(last[:, None], [0.5, -0.5], [1.0, 0.0])[..., None, None]
        K = b * self._pencil[0] + a * self._pencil[1]
        K_size = (np.abs(b) * np.abs(self._pencil[0]) + a * np.abs(self._pencil[1])).sum(1)
        drive = (b - 1j * a * system.discrete) * system.B
        with np.errstate(all="ignore"):
            try:
                return self._enclose(K, K_size, drive)
            except np.linalg.LinAlgError:
                shape = system.D.shape
                return Enclosure(np.zeros((len(lo), DEGREE + 1, *shape), complex), np.full((len(lo), *shape), np.inf))

    def _enclose(self, K: Array, K_size: Array, drive: Array) -> Enclosure:
        C, D, unit = self.system.C, self.system.D, self._unit
        resolvent = np.linalg.inv(K[:, 0])
        X = np.zeros((len(K), ORDER + 2, *drive.shape[2:]), complex)
        residual = X.copy()
        residual[:, :2] = drive
        for k in range(ORDER + 1):
            # The second pass is iterative refinement: an explicit inverse alone leaves a large residual.
            X[:, k] = resolvent @ residual[:, k]
            X[:, k] += resolvent @ (residual[:, k] - K[:, 0] @ X[:, k])
            residual[:, k] -= K[:, 0] @ X[:, k]
            residual[:, k + 1] -= K[:, 1] @ X[:, k]
        X_size = np.abs(X).sum(1)
        slack = unit * (K_size @ X_size + np.abs(drive).sum(1) + np.abs(residual).sum(1))
        terms = C @ X
        terms[:, 0] += D

        tail = np.full(terms[:, 0].shape, np.inf)
        for V in self._bases:
            poor = ~(tail.max((1, 2)) <= SMALL_TAIL * np.abs(terms[:, 0]).max((1, 2)))
            if poor.any():
                parts = (part[poor] for part in (K, K_size, resolvent, residual, slack))
                tail[poor] = np.fmin(tail[poor], self._tail(V, *parts))
        dropped = np.abs(terms[:, DEGREE + 1 :]).sum(1)
        radius = (tail + dropped + unit * (np.abs(C) @ X_size + np.abs(D))) * (1 + unit)
        return Enclosure(np.einsum("ik,pkab->piab", _to_bernstein(DEGREE), terms[:, : DEGREE + 1]), radius)

    def _tail(self, V: Array, K: Array, K_size: Array, resolvent: Array, residual: Array, slack: Array) -> Array:
        """``|C V| (I - |Z|)^-1 |L r|``, or infinity where the spectral radius of ``|Z|`` is not shown to be below 1."""
        C, unit, identity = self.system.C, self._unit, np.eye(len(V))
        L = np.linalg.inv(V) @ resolvent
        Z = np.abs(identity - L @ K[:, 0] @ V) + np.abs(L @ K[:, 1] @ V) + 2 * unit * np.abs(L) @ K_size @ np.abs(V)
        push = np.abs(L[:, None] @ residual).sum(1) + np.abs(L) @ slack + np.finfo(float).tiny
        # A positive W with W >= push + Z W proves both the spectral radius and W >= (I - Z)^-1 push.
        W = np.abs(np.linalg.solve(identity - 1.1 * Z, 1.1 * push))
        for _ in range(2):
            W = np.maximum(W, 1.05 * (push + Z @ W))
        proved = (W > (1 + unit) * (push + Z @ W)).all((1, 2))
        return np.where(proved[:, None, None], (np.abs(C @ V) + unit * np.abs(C) @ np.abs(V)) @ W, np.inf)


@cache
def _to_bernstein(degree: int) -> Array:
    """Takes the coefficients of the powers of ``tau = 2 t - 1`` to Bernstein coefficients in t."""
    return np.array(
        [
            [
                sum((-1) ** (k - m) * comb(i, m) * comb(degree - i, k - m) for m in range(k + 1)) / comb(degree, k)
                for k in range(degree + 1)
            ]
            for i in range(degree + 1)
        ]
    )
