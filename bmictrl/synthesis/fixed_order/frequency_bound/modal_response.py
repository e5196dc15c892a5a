"""A quick look at many closed loops: their poles, and the peaks of their gains. None of it needs to be exact."""

from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.systems.lft.family import Family

GRID = 24
# The grid reaches this factor beyond the slowest and the fastest pole, where the gain has settled.
REACH = 30.0
# Two more points, this factor further out, stand for zero and infinite frequency at tight tolerances.
FAR = 30.0
ZOOMS = 2
ZOOM_POINTS = 7


class Peaks(NamedTuple):
    """Frequencies (per sample in discrete time), gains, and input and output directions: one row for each loop."""

    omega: Array
    gain: Array
    v: Array
    u: Array

    def take(self, columns: Array) -> "Peaks":
        return Peaks(*(part[np.arange(len(columns))[:, None], columns] for part in self))


class DiagonalisedLoops:
    """The closed loops at several points, each diagonalised, so that a frequency costs a matrix product.

    ``rates`` are the poles, in discrete time their logarithms.
    """

    def __init__(self, loop: Family, points: Array):
        M, L, R, N = loop.parts
        gains, n = points[:, None, list(loop.owner)], loop.system.states
        matrices = M + (L * gains) @ np.linalg.solve(np.eye(len(N)) - N * gains, R)
        poles, V = np.linalg.eig(matrices[:, :n, :n])
        self.discrete, self.poles = loop.system.discrete, poles.astype(complex)
        self.rates = np.log(self.poles + 1e-30) if self.discrete else self.poles
        self.B, self.C, self.D = np.linalg.solve(V, matrices[:, :n, n:]), matrices[:, n:, :n] @ V, matrices[:, n:, n:]

    def peaks(self, count: int, rng: np.random.Generator, band: tuple[float, float] | None = None) -> Peaks:
        """Each loop's highest local maxima; where it has fewer than ``count``, the rest have zero gain."""
        omega = self._grid(rng) if band is None else self._grid(rng).clip(*band)
        coarse = self._iterate(omega, rng.normal(size=(*omega.shape, self.D.shape[2])) + 0j, steps=3)
        padded = np.pad(coarse.gain, ((0, 0), (1, 1)))
        summits = np.where((coarse.gain >= padded[:, :-2]) & (coarse.gain > padded[:, 2:]), coarse.gain, 0)
        best, each = np.argsort(-summits, axis=1)[:, :count], np.arange(len(omega))[:, None]
        peaks, steps = coarse.take(best), np.pad(np.diff(omega), ((0, 0), (1, 1)))
        below, above = steps[each, best, None], steps[each, best + 1, None]
        offsets = np.linspace(-0.75, 0.75, ZOOM_POINTS)
        for _ in range(ZOOMS):
            trial = (peaks.omega[:, :, None] + np.where(offsets < 0, below, above) * offsets).reshape(len(omega), -1)
            fine = self._iterate(trial.clip(omega[:, :1], omega[:, -1:]), np.repeat(peaks.v, ZOOM_POINTS, 1), steps=2)
            highest = fine.gain.reshape(*best.shape, -1).argmax(axis=2)
            peaks = fine.take(highest + ZOOM_POINTS * np.arange(best.shape[1]))
            below = above = np.maximum(below, above) / 4
        return peaks._replace(gain=peaks.gain * (summits[each, best] > 0))

    def coefficients(self) -> tuple[Array, Array, Array]:
        """By rising powers of s, or of z - 1: those of d, of ``d T``, and of d with each pole at minus its modulus."""
        roots = self.poles - self.discrete
        count, n = roots.shape
        # The products of all factors but one; of all; and of all with the moduli.
        products = np.zeros((count, n + 2, n + 1), complex)
        products[:, :, 0] = 1
        for i, root in enumerate(roots.T):
            raised = np.roll(products, 1, axis=2)
            raised[:, :-1] -= root[:, None, None] * products[:, :-1]
            raised[:, -1] += np.abs(root)[:, None] * products[:, -1]
            raised[:, i], products = products[:, i], raised
        d, residues = products[:, n].real, self.C.mT[..., None] * self.B[:, :, None]
        strict = (products[:, :n].mT @ residues.reshape(count, n, -1)).real.reshape(count, n + 1, *self.D.shape[1:])
        return d, strict + d[..., None, None] * self.D[:, None], products[:, -1].real

    def _grid(self, rng: np.random.Generator) -> Array:
        speeds = np.abs(self.rates) if self.rates.size else np.ones((len(self.rates), 1))
        fastest = speeds.max(axis=1, keepdims=True) + 1e-30
        top = np.full_like(fastest, np.pi) if self.discrete else REACH * fastest
        bottom = np.clip(speeds.min(axis=1, keepdims=True), 1e-12 * fastest, top) / REACH
        grid = bottom * (top / bottom) ** ((np.arange(GRID) + rng.uniform(size=top.shape)) / GRID)
        # Off the poles by a little, since a pole that the controller does not move is a singular point of the pencil.
        beside = np.abs(self.rates.imag + rng.normal(scale=0.05, size=top.shape) * self.rates.real)
        at_poles = np.where(self.rates.imag > 0, beside, 1.1 * np.abs(self.rates))
        ends = [bottom / FAR, top if self.discrete else top * FAR]
        return np.sort(np.hstack([*ends, np.hstack([grid, at_poles]).clip(bottom, top)]))

    def _iterate(self, omega: Array, v: Array, steps: int) -> Peaks:
        """Power iteration on the response at each frequency; one step is exact for a single input or output."""
        s = np.exp(1j * omega) if self.discrete else 1j * omega
        resolvent = 1 / (s[:, :, None] - self.poles[:, None, :])
        for _ in range(1 if min(self.D.shape[1:]) == 1 else steps):
            u = (v @ self.B.mT * resolvent) @ self.C.mT + v @ self.D.mT
            u /= np.linalg.norm(u, axis=2, keepdims=True)
            v = ((u.conj() @ self.C * resolvent) @ self.B + u.conj() @ self.D).conj()
            gain = np.linalg.norm(v, axis=2)
            v /= gain[:, :, None]
        return Peaks(omega, np.nan_to_num(gain, posinf=0), v, u)
