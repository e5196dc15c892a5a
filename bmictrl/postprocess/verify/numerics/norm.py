"""The H-infinity norm of a closed loop, measured once more and by other code."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, eig, eigvals, matrix_balance

from bmictrl.core.arrays import EPS, Array
from bmictrl.postprocess.verify.numerics.loop import Loop
from bmictrl.postprocess.verify.numerics.rational import is_stable_exactly

# How far the measured norm may be from gamma, relatively.
TOLERANCE = 1e-6
# The rounding error of a response, in units of its largest terms: this is what counts where gamma is about zero.
NOISE = 1e3 * EPS
POINTS_PER_DECADE = 10
# The highest PEAKS samples are each refined ZOOMS times, on a grid that is four times finer each time.
PEAKS, ZOOMS = 4, 12
# Frequencies evaluated at once, which bounds the memory.
CHUNK = 64
# Fractions take under a second with this many states, and the time grows with about the sixth power.
EXACT_STATES = 24


def measure(loop: Loop, gamma: float, unit: float = 1.0) -> tuple[float, float]:
    """The norm (infinite if the loop is ill-posed or unstable), and how far from ``gamma`` it may be.

    The response is sampled on a sweep, at the poles, and between the frequencies at which it may cross either end
    of the band round ``gamma``: the eigenvalues of the Hamiltonian pencils of those two levels. However large the
    controller's gains, rounding is no excuse for more than the tolerance's share of ``unit``, the plant's own gain.
    """
    try:
        A, B, C, D = as_continuous(loop)
    except np.linalg.LinAlgError:
        return math.inf, 0.0
    poles, stable = _poles(loop, A)
    if not stable:
        return math.inf, 0.0
    if not D.size:
        return 0.0, 0.0
    marks = [np.zeros(1), abs(poles), abs(poles.imag)]
    if len(poles):
        low, high = np.log10([max(abs(poles).min(), EPS**2 * abs(A).max()), abs(poles).max()]) + np.array([-3, 3])
        marks.append(np.logspace(low, high, int((high - low) * POINTS_PER_DECADE)))
    for level in (gamma * (1 - TOLERANCE), gamma * (1 + TOLERANCE)) if len(poles) and 0 < gamma < math.inf else ():
        found = crossings(A, B, C, D, level)
        marks.append((found[1:] + found[:-1]) / 2)
    omega = np.unique(np.concatenate(marks))
    values, noise = responses(loop, omega)
    peak = refined_peak(lambda grid: _gains(_solve(loop, grid)[0]), omega, _gains(values))
    peak = max(peak, float(np.linalg.norm(D, 2)))
    return float(peak), TOLERANCE * float(peak) + min(max(noise, EPS**1.5 * unit), TOLERANCE * unit)


def refined_peak(gain: Callable[[Array], Array], omega: Array, gains: Array) -> float:
    """The highest of the ``gains`` at rising ``omega``, and of those on ever finer grids round their highest tops."""
    peak = gains.max()
    tops = np.flatnonzero((gains >= np.r_[0, gains[:-1]]) & (gains >= np.r_[gains[1:], 0]))
    for top in tops[np.argsort(-gains[tops])[:PEAKS]]:
        grid = omega
        for _ in range(ZOOMS):
            grid = np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 9)
            local = gain(grid)
            top, peak = local.argmax(), max(peak, local.max())
    return float(peak)


def _poles(loop: Loop, A: Array) -> tuple[Array, bool]:
    """The poles, and stability: by them if rounding leaves no doubt of their side, and else in fractions.

    Under a high gain the slow poles can be so ill-conditioned that their computed values have no correct digit.
    """
    if not len(A):
        return np.zeros(0), True
    poles, left, right = eig(A, left=True)
    clear = abs(poles.real) * abs((left.conj() * right).sum(axis=0)) > NOISE * np.linalg.norm(A)
    # In discrete time the bilinear map has added errors of its own, which a pole near -1 magnifies.
    if (loop.discrete or not clear.all()) and len(A) <= EXACT_STATES:
        return poles, is_stable_exactly(loop)
    return poles, bool((poles.real < 0).all())


def as_continuous(loop: Loop) -> tuple[Array, Array, Array, Array]:
    """The loop's matrices; in discrete time, after the bilinear map, which keeps stability and the norm."""
    F, n, size = loop.F, loop.states, loop.size
    rows, columns, signals = np.r_[:n, size : len(F)], np.r_[:n, size : F.shape[1]], np.arange(n, size)
    through = np.linalg.solve(np.eye(size - n) - F[np.ix_(signals, signals)], F[np.ix_(signals, columns)])
    M = F[np.ix_(rows, columns)] + F[np.ix_(rows, signals)] @ through
    t = matrix_balance(M[:n, :n], permute=False, separate=True)[1][0] if n else np.ones(0)
    A, B, C, D = M[:n, :n] * t / t[:, None], M[:n, n:] / t[:, None], M[n:, :n] * t, M[n:, n:]
    if not loop.discrete:
        return A, B, C, D
    inverse = np.linalg.inv(A + np.eye(n))
    return inverse @ (A - np.eye(n)), math.sqrt(2) * inverse @ B, math.sqrt(2) * C @ inverse, D - C @ inverse @ B


def crossings(A: Array, B: Array, C: Array, D: Array, level: float) -> Array:
    """Frequencies, among them all at which a singular value equals ``level``. A spurious one costs only a sample."""
    (p, m), n = D.shape, len(A)
    B, C = B / math.sqrt(level), C / math.sqrt(level)
    direct = np.block([[D / level, -np.eye(p)], [-np.eye(m), D.T / level]])
    pencil = np.block([[block_diag(A, -A.T), block_diag(B, -C.T)], [block_diag(C, B.T), direct]])
    values = eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * n).astype(float))
    return np.unique(abs(values[np.isfinite(values)].imag))


def _gains(values: Array) -> Array:
    return np.linalg.norm(values, 2, axis=(1, 2))


def responses(loop: Loop, omega: Array) -> tuple[Array, float]:
    """The map from w to z at each frequency, from the stacked equations; and the size of their rounding."""
    size, values, noise = loop.size, [], 0.0
    B, C = loop.F[:size, size:], loop.F[size:, :size]
    for part in np.array_split(omega, len(omega) // CHUNK + 1):
        response, E, signals = _solve(loop, part)
        values.append(response)
        # Terms may cancel in z itself, or in an equation before it, whose residual is rounded too.
        sizes, paths = abs(signals).astype(float), abs(np.linalg.solve(E.swapaxes(1, 2), C.T[None])).swapaxes(1, 2)
        sizes += EPS * sizes.max(axis=1, keepdims=True, initial=0.0)  # Pivoting leaves a trace even in a signal of 0.
        residual = size * np.finfo(np.longdouble).eps * (abs(E) @ sizes + abs(B))
        noise = max(noise, float((NOISE * abs(C) @ sizes + paths @ residual.astype(float)).max()))
    return np.concatenate(values), noise


def _solve(loop: Loop, omega: Array) -> tuple[Array, Array, Array]:
    """At a few frequencies: the map from w to z, the matrix of the stacked equations, and their solution."""
    F, size, states, s = loop.F, loop.size, np.arange(loop.states), 1j * omega
    # In z - 1, which keeps its digits where the poles of a sampled loop crowd, and in the machine's longest format.
    precise = loop.pencil(F, 0 * s).astype(np.clongdouble)
    precise[:, states, states] += int(loop.discrete)
    precise[:, states, states] += (2 * s / (1 - s) if loop.discrete else s)[:, None]
    E, B = precise.astype(complex), F[:size, size:]
    signals = np.linalg.solve(E, B).astype(np.clongdouble)
    # With huge gains elimination loses digits. A residual in that format recovers them.
    signals += np.linalg.solve(E, (B - precise @ signals).astype(complex))
    return (F[size:, :size] @ signals + F[size:, size:]).astype(complex), E, signals
