"""A frequency response over an interval, enclosed by a polynomial and a bound on the rest.

On an interval the response is ``D + C X(tau)``, ``|tau| <= 1``, where ``(K0 + tau K1) X = (q0 + tau q1) B``. A Taylor
series of X leaves a residual r. For any matrices L and V with ``Z = I - L (K0 + tau K1) V`` small enough,

    |error of the response| <= |C V| (I - |Z|)^-1 |L r|

entry by entry. Every product's rounding is charged to r or Z, so nothing rests on computed poles or inverses.
"""

from contextlib import suppress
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
# An error below this share of the response is not worth a second try in other coordinates.
SMALL_ERROR = 1e-6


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
        A, identity = system.A, np.eye(system.states)
        self._pencil = (identity - A, 1j * (identity + A)) if system.discrete else (-A, 1j * identity)
        self._unit = 2 * EPS * (system.states + 4)
        self._modal: _Modal | None = None
        # Modal coordinates make |Z| no larger than Z; the given ones keep the exact zeros of a stiff system.
        self._bases = [identity]
        if system.states:
            modes = np.linalg.eig(A).eigenvectors
            if np.linalg.cond(modes) < MODAL_CONDITION:
                self._modal = _Modal(system, self._pencil, modes, self._unit)
            self._bases.insert(0, modes if self._modal else scipy.linalg.schur(A, "complex")[1])

    def __call__(self, lo: Array, hi: Array) -> Enclosure:
        system = self.system
        # v = a / b, with a and b affine in tau. Axis 1 holds their constant and linear terms.
        last = np.isinf(hi)
        end = np.where(last, lo, hi)
        a = np.stack([(lo + end) / 2, (end - lo) / 2], 1)
        b = np.where(last[:, None], [0.5, -0.5], [1.0, 0.0])
        q = b - 1j * a * system.discrete

        terms = np.zeros((len(lo), ORDER + 1, *system.D.shape), complex)
        error = np.full(terms[:, 0].shape, np.inf if system.states else 0.0)
        with np.errstate(all="ignore"):
            if self._modal:
                terms, error = self._modal.series(a, b, q)
            wanted = SMALL_ERROR * np.abs(terms[:, 0] + system.D) + np.abs(terms[:, DEGREE + 1 :]).sum(1)
            poor = np.flatnonzero(~(error <= wanted).all((1, 2)))
            if len(poor):
                with suppress(np.linalg.LinAlgError):
                    terms[poor], error[poor] = self._series(*(part[poor, :, None, None] for part in (a, b, q)))
            terms[:, 0] += system.D
            sizes = np.abs(terms)
            radius = (error + sizes[:, DEGREE + 1 :].sum(1)) * (1 + self._unit) + 4 * EPS * sizes.sum(1)
            return Enclosure(np.einsum("ik,pkab->piab", _to_bernstein(DEGREE), terms[:, : DEGREE + 1]), radius)

    def _series(self, a: Array, b: Array, q: Array) -> tuple[Array, Array]:
        """The Taylor coefficients of ``C X``, and a bound on the error of their sum."""
        C, unit, drive = self.system.C, self._unit, q * self.system.B
        K = b * self._pencil[0] + a * self._pencil[1]
        K_size = (np.abs(b) * np.abs(self._pencil[0]) + a * np.abs(self._pencil[1])).sum(1)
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
        terms = C @ X[:, :-1]

        tail = np.full(terms[:, 0].shape, np.inf)
        for V in self._bases:
            poor = ~(tail <= SMALL_ERROR * np.abs(terms[:, 0] + self.system.D)).all((1, 2))
            if poor.any():
                parts = (part[poor] for part in (K, K_size, resolvent, residual, slack))
                tail[poor] = np.fmin(tail[poor], self._tail(V, *parts))
        return terms, tail + unit * np.abs(C) @ X_size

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


class _Modal:
    """The same series at a cost of the square of the states, not the cube, where the modes are well conditioned.

    For any V and W the response is ``C V (W K V)^-1 W B q``. Here ``W K V`` is diagonal up to a small, bounded rest, so
    that each mode's series is geometric.
    """

    def __init__(self, system: System, pencil: tuple[Array, Array], V: Array, unit: float):
        W = np.linalg.inv(V)
        moved = W @ np.array(pencil) @ V
        self.diagonals = np.einsum("kii->ki", moved)
        self.rest = np.abs(moved) * (1 - np.eye(len(V))) + 2 * unit * np.abs(W) @ np.abs(pencil) @ np.abs(V)
        self.C, self.C_error = system.C @ V, unit * np.abs(system.C) @ np.abs(V)
        self.B, self.B_error = W @ system.B, unit * np.abs(W) @ np.abs(system.B)
        self.unit = unit + 8 * EPS * ORDER

    def series(self, a: Array, b: Array, q: Array) -> tuple[Array, Array]:
        d0, d1 = (b.T[..., None] * self.diagonals[0] + a.T[..., None] * self.diagonals[1]).astype(complex)
        ratio = -d1 / d0
        first, second = q[:, :1] / d0, (q[:, 1:] + q[:, :1] * ratio) / d0
        modes = np.concatenate([first[:, None], second[:, None] * ratio[:, None] ** np.arange(ORDER)[:, None]], 1)
        terms = (self.C * modes[:, :, None]) @ self.B

        reach = np.where(np.abs(ratio) < 0.9, 1 / (np.abs(d0) - np.abs(d1)), np.inf)[..., None]
        drive = np.abs(q).sum(1)[:, None, None]
        X = reach * drive * (np.abs(self.B) + self.B_error)
        rest = reach * np.tensordot(np.column_stack([np.abs(b).sum(1), a.sum(1)]), self.rest, 1)
        share = rest.sum(2).max(1)[:, None, None]
        # The first terms of the Neumann series entry by entry, and the others by their norm.
        once = rest @ X
        twice = rest @ once
        coupling = once + twice + 2 * rest.sum(2)[..., None] * twice.max(1, keepdims=True)
        tail = (np.abs(second) * np.abs(ratio) ** ORDER / (1 - np.abs(ratio)))[..., None] * np.abs(self.B)
        X_error = tail + coupling + reach * drive * self.B_error + self.unit * X
        error = (np.abs(self.C) + self.C_error) @ X_error + self.C_error @ X
        return terms, np.where(share < 0.5, error, np.inf)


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
