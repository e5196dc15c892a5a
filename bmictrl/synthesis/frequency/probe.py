"""New cuts, from a look at the closed loop at a few points. Any cut is valid, so nothing here needs to be exact."""

from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.synthesis.cuts import Cut
from bmictrl.synthesis.frequency.bound import X
from bmictrl.systems.family import Family
from bmictrl.systems.model import System

GRID = 24
# The grid reaches this factor beyond the slowest and the fastest pole, where the gain has settled.
REACH = 30.0
ZOOMS = 2
ZOOM_POINTS = 7


class Findings(NamedTuple):
    """The cuts, and for each point the greatest gain seen: infinite if the loop is unstable there."""

    cuts: list[Cut]
    gains: Array


def probe(loop: Family, plant: int, points: Array, cutoff: float, peaks: int, rng: np.random.Generator) -> Findings:
    """At each point, cut at the ``peaks`` highest peaks of the gain, and at an unstable pole."""
    try:
        with np.errstate(all="ignore"):
            modes = _Modes(loop, points)
            omega, gains, v, u = modes.peaks(peaks, rng)
            stable = modes.rates.real.max(axis=1, initial=-np.inf) < 0
            found = (
                np.isfinite(gains)
                & (gains > X("LOW", 0.0) * cutoff if cutoff < np.inf else gains > 0)
                & np.isfinite(v).all(axis=2)
            )
            cuts = [
                gain_cut(loop.system, plant, w, direction) for w, direction in zip(omega[found], v[found], strict=True)
            ]
            for i in range(len(points) if loop.system.states else 0):
                rates = modes.rates[i]
                if stable[i]:
                    for j in np.flatnonzero(found[i])[: X("NP", 1)]:
                        # The worst perturbation moves the pole behind this peak about this far past the boundary.
                        width = np.abs(rates - 1j * omega[i, j]).min()
                        rate = complex(width * max(gains[i, j] / cutoff - 1, 0.03), omega[i, j])
                        if omega[i, j] < 0.2 * width:
                            rate = complex(rate.real * 0.1, 0)
                        if X("PERT", 3) & 1:
                            cuts += _pole_cuts(rate, v[i, j], u[i, j], plant, modes.discrete, rng)
                else:
                    mode = rng.choice(np.flatnonzero(rates.real >= 0))
                    z = 1
                    cuts += _pole_cuts(rates[mode], np.zeros(0), np.zeros(0), plant, modes.discrete, rng)
                    cuts += _pole_cuts(
                        rates[mode],
                        z * modes.B[i, mode].conj(),
                        modes.C[i, :, mode] * (modes.poles[i, mode].conj() if modes.discrete else 1),
                        plant,
                        modes.discrete,
                        rng,
                    )
    except np.linalg.LinAlgError:
        return Findings([], np.full(len(points), np.inf))
    return Findings(cuts, np.where(stable, gains.max(axis=1), np.inf))


def gain_cut(system: System, plant: int, omega: float, v: Array) -> Cut:
    """``omega`` is per sample in discrete time."""
    return Cut("gain", plant, _point(1j * omega, system.discrete), 0, _unit(v))


def _point(rate: complex, discrete: bool) -> complex:
    """In discrete time the point is pushed out a little, so that rounding leaves ``|s| >= 1``."""
    return complex(np.exp(rate) * (1 + 4 * EPS) if discrete else rate)


def _unit(vector: Array) -> tuple[complex, ...]:
    """Of length just under 1, whatever the rounding."""
    length = np.linalg.norm(vector) * (1 + 1e-12)
    return tuple((vector / length).astype(complex).tolist()) if 0 < length < np.inf else ()


def _pole_cuts(rate: complex, v: Array, u: Array, plant: int, discrete: bool, rng: np.random.Generator) -> list[Cut]:
    """Cuts against a pole at ``rate`` that feeding z back to w, along u and v, pushes outwards."""
    # Never quite at the pole, which may be one of the open loop too; and also much nearer the boundary.
    near, nearer = (
        _point(complex(part * rate.real, rate.imag), discrete) for part in (0.9, 10 ** rng.uniform(-2, -0.05))
    )
    directions = _unit(v), _unit(u)
    if rate.imag not in (0, np.pi if discrete else 0):
        return [Cut("mirror", plant, s, 0, *directions) for s in (near, nearer)[: X("NM", 2)]]
    return [Cut("sign", plant, complex(nearer.real), 0, *directions), Cut("mirror", plant, near, 0, *directions)]


class _Modes:
    """The closed loops at several points, each diagonalised, so that a frequency costs a matrix product."""

    def __init__(self, loop: Family, points: Array):
        M, L, R, N = loop.parts
        gains, n = points[:, None, list(loop.owner)], loop.system.states
        matrices = M + (L * gains) @ np.linalg.solve(np.eye(len(N)) - N * gains, R)
        poles, V = np.linalg.eig(matrices[:, :n, :n])
        self.discrete, self.poles = loop.system.discrete, poles.astype(complex)
        self.rates = np.log(self.poles + 1e-30) if self.discrete else self.poles
        self.B, self.C, self.D = np.linalg.solve(V, matrices[:, :n, n:]), matrices[:, n:, :n] @ V, matrices[:, n:, n:]

    def gain(self, omega: Array, v: Array, steps: int) -> tuple[Array, Array, Array]:
        """Power iteration on ``T(omega)`` from the directions ``v``: shapes (points, frequencies[, nw])."""
        s = np.exp(1j * omega) if self.discrete else 1j * omega
        resolvent = 1 / (s[:, :, None] - self.poles[:, None, :])
        for _ in range(steps):
            z = ((v @ self.B.mT * resolvent) @ self.C.mT + v @ self.D.mT).conj()
            z /= np.linalg.norm(z, axis=2, keepdims=True)
            v = ((z @ self.C * resolvent) @ self.B + z @ self.D).conj()
            gain = np.linalg.norm(v, axis=2)
            v /= gain[:, :, None]
        return np.nan_to_num(gain, posinf=0), v, z.conj()

    def peaks(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The frequency, gain and input direction of each loop's highest local maxima."""
        speeds = np.abs(self.rates) if self.rates.size else np.ones((len(self.rates), 1))
        fastest = speeds.max(axis=1, keepdims=True) + 1e-30
        slowest = np.maximum(speeds.min(axis=1, keepdims=True), 1e-12 * fastest) / REACH
        top = np.pi if self.discrete else REACH * fastest
        grid = slowest * (top / slowest) ** ((np.arange(GRID) + rng.uniform(size=fastest.shape)) / GRID)
        # Off the poles by a little, since a pole that the controller does not move is a singular point of the pencil.
        beside = np.abs(self.rates.imag + rng.normal(scale=0.05, size=fastest.shape) * self.rates.real)
        omega = np.sort(np.hstack([grid, np.where(self.rates.imag > 0, beside, 1.1 * speeds)]).clip(slowest, top))
        v = rng.normal(size=(*omega.shape, self.D.shape[2])) + 0j
        single = min(self.D.shape[1:]) == 1
        gains, v, _ = self.gain(omega, v, 1 if single else 3)
        padded = np.pad(gains, ((0, 0), (1, 1)))
        summits = np.where((gains >= padded[:, :-2]) & (gains > padded[:, 2:]), gains, 0)
        best, each = np.argsort(-summits, axis=1)[:, :count], np.arange(len(omega))[:, None]
        padded = np.pad(omega, ((0, 0), (1, 1)), mode="edge")
        centre, v, is_summit = omega[each, best], v[each, best], summits[each, best] > 0
        below, above = centre - padded[each, best], padded[each, best + 2] - centre
        offsets = np.linspace(-0.75, 0.75, ZOOM_POINTS)
        for _ in range(ZOOMS):
            trial = centre[:, :, None] + np.where(offsets < 0, below[:, :, None], above[:, :, None]) * offsets
            trial = trial.reshape(len(omega), -1).clip(slowest, top)
            gains, v, u = self.gain(trial, np.repeat(v, ZOOM_POINTS, axis=1), 1 if single else 2)
            best = gains.reshape(*centre.shape, -1).argmax(axis=2) + ZOOM_POINTS * np.arange(centre.shape[1])
            centre, gains, v, u = trial[each, best], gains[each, best], v[each, best], u[each, best]
            below = above = np.maximum(below, above) / 4
        return centre, gains * is_summit, v, u
