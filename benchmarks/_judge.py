"""The soak's own closed loops and norms, which use nothing of bmictrl.

Floating point gives a first opinion. Whatever it holds against a design is settled in rational and 300-bit arithmetic.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from flint import acb, acb_mat, ctx, fmpq, fmpq_mat, fmpq_poly
from scipy.linalg import matrix_balance

from benchmarks._random_plants import Case, split

BITS = 300
GRID, TOPS, ZOOMS = 150, 12, 7
# The grid's ends lie this far beyond the poles, where the gain has settled to twelve digits.
SETTLED = 1e6


def close(case: Case, plant: np.ndarray, K: np.ndarray) -> np.ndarray:
    """The loop's ``[[A, B], [C, D]]`` for a stack of controllers' ``[[A, B], [C, D]]``."""
    M, L, R, N = _augmented(case, plant, K.shape[-1] - case.nmeas)
    return M + L @ K @ np.linalg.solve(np.eye(len(N)) - N @ K, np.broadcast_to(R, (*K.shape[:-2], *R.shape)))


def rough_norms(case: Case, K: np.ndarray) -> np.ndarray:
    """For a stack of controllers, the worst gain at a few frequencies: short of the norm, but for rounding."""
    worst, n = np.zeros(len(K)), case.states + K.shape[-1] - case.nmeas
    for plant in case.matrices:
        A, B, C, D = split(close(case, plant, K), n)
        poles, V = np.linalg.eig(A)
        rates = _rates(poles, case.dt)
        spread = np.geomspace(abs(rates).min(axis=1) / 30 + 1e-300, abs(rates).max(axis=1) * 30 + 1e-300, 24, axis=1)
        s = _points(np.hstack([abs(rates.imag), spread]), case.dt)
        responses = (C @ V)[:, None] / (s[:, :, None] - poles[:, None])[:, :, None] @ np.linalg.solve(V, B)[:, None]
        gains = _largest(np.nan_to_num(responses + D[:, None])).max(axis=1)
        worst = np.maximum(worst, np.where(rates.real.max(axis=1) < 0, gains, np.inf))
    return worst


def swept_norm(case: Case, K: np.ndarray) -> float:
    """The worst norm over the case's plants, in floating point but for the question of stability."""
    return max(_norm(case, plant, K, precise=False) for plant in case.matrices)


def precise_norm(case: Case, K: np.ndarray) -> float:
    """The same sweep with no rounding to speak of."""
    with ctx.workprec(BITS):
        return max(_norm(case, plant, K, precise=True) for plant in case.matrices)


def _norm(case: Case, plant: np.ndarray, K: np.ndarray, precise: bool) -> float:
    n = case.states + K.shape[-1] - case.nmeas
    M, L, R, N, exact_K = map(_rational, (*_augmented(case, plant, n - case.states), K))
    algebraic = _rational(np.eye(N.nrows())) - N * exact_K
    if algebraic.det() == 0:
        return np.inf
    loop = np.array((M + L * exact_K * algebraic.solve(R)).tolist(), dtype=object)
    A, B, C, D = (fmpq_mat(part.tolist()) for part in split(loop, n))
    if not _is_stable(A.charpoly(), bool(case.dt)):
        return np.inf
    if precise:
        roots = [root for root, _ in A.charpoly().complex_roots()]
        rates = np.array([complex((root + 1e-30).log() if case.dt else root) for root in roots])
        return _sweep(partial(_precise_gains, *map(acb_mat, (A, B, C, D)), case.dt), rates, case.dt)
    A, B, C, D = split(loop.astype(float), n)
    A, (scales, _) = matrix_balance(A, permute=False, separate=True)

    def gains(omega: np.ndarray) -> np.ndarray:
        pencils = _points(omega, case.dt)[:, None, None] * np.eye(n) - A
        return _largest(C * scales @ np.linalg.solve(pencils, (B / scales[:, None])[None]) + D)

    try:
        return _sweep(gains, _rates(np.linalg.eigvals(A), case.dt), case.dt)
    except np.linalg.LinAlgError:
        return np.nan


def _augmented(case: Case, plant: np.ndarray, order: int):
    """``M, L, R, N`` such that the loop is ``M + L K (I - N K)^-1 R``, with the controller's states last."""
    n, (rows, columns) = case.states, plant.shape
    y, u = rows - case.nmeas, columns - case.ncon
    padded = np.insert(np.insert(plant, [n] * order + [y] * order, 0, axis=0), [n] * order + [u] * order, 0, axis=1)
    own, y, u = np.arange(order), y + order, u + order
    padded[n + own, u + own] = padded[y + own, n + own] = 1
    return padded[:y, :u], padded[:y, u:], padded[y:, :u], padded[y:, u:]


def _rational(matrix: np.ndarray) -> fmpq_mat:
    return fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in matrix.tolist()])


def _is_stable(polynomial: fmpq_poly, discrete: bool) -> bool:
    """Routh's test, in discrete time after the substitution ``z = (1 + s) / (1 - s)``."""
    n = polynomial.degree()
    if discrete:
        polynomial = sum(polynomial[k] * fmpq_poly([1, 1]) ** k * fmpq_poly([1, -1]) ** (n - k) for k in range(n + 1))
    row = [polynomial[k] for k in range(n, -1, -1)] + [0]
    for _ in range(n):
        if row[0] * row[1] <= 0:
            return False
        ratio = row[0] / row[1]
        row = [row[k] - (ratio * row[k + 1] if k % 2 == 0 else 0) for k in range(1, len(row) - 1)] + [0]
    return True


def _sweep(gains: Callable[[np.ndarray], np.ndarray], rates: np.ndarray, dt: float) -> float:
    """A grid that is dense beside the poles, with its highest summits zoomed in on."""
    slowest, fastest = abs(rates).min() + 1e-300, abs(rates).max() + 1e-300
    beside = abs(rates.imag[:, None] + rates.real[:, None] * np.linspace(-3, 3, 13)).ravel()
    ends = [slowest / SETTLED, np.pi if dt else fastest * SETTLED]
    grid = np.r_[ends, beside, np.geomspace(slowest / 100, fastest * 100, GRID)].clip(*ends)
    grid = np.unique(grid)
    # Twins a rounding apart would pass for a summit with nothing between its neighbours.
    grid = grid[np.r_[True, np.diff(grid) > 1e-14 * grid[1:]]]
    values = gains(grid)
    summits = np.flatnonzero((values >= np.r_[0, values[:-1]]) & (values >= np.r_[values[1:], 0]))
    tops = summits[np.argsort(values[summits])[-TOPS:]]
    below, above = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    best = values.max()
    for _ in range(ZOOMS):
        fine = np.linspace(below, above, 11, axis=1)
        values = gains(fine.ravel()).reshape(fine.shape)
        highest, each = values.argmax(axis=1), np.arange(len(fine))
        below, above = fine[each, np.maximum(highest - 1, 0)], fine[each, np.minimum(highest + 1, 10)]
        best = max(best, values.max())
    return float(best)


def _precise_gains(A: acb_mat, B: acb_mat, C: acb_mat, D: acb_mat, dt: float, omega: np.ndarray) -> np.ndarray:
    identity = acb_mat(np.eye(A.nrows()).tolist())
    points = (acb(0, w).exp() if dt else acb(0, w) for w in omega.tolist())
    responses = [(C * (s * identity - A).solve(B, algorithm="approx") + D).tolist() for s in points]
    return _largest(np.array(responses, dtype=complex))


def _rates(poles: np.ndarray, dt: float) -> np.ndarray:
    return np.log(poles + (1e-30 + 0j)) if dt else poles + 0j


def _points(omega: np.ndarray, dt: float) -> np.ndarray:
    return np.exp(1j * omega) if dt else 1j * omega


def _largest(matrices: np.ndarray) -> np.ndarray:
    if 1 in matrices.shape[-2:]:
        return np.linalg.norm(matrices, axis=(-2, -1))
    return np.linalg.norm(matrices, 2, axis=(-2, -1))
