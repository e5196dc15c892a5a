"""Minimising the largest generalised eigenvalue of a Hermitian pair, for many small problems at once.

    minimise  lambda_max(A(x), B(x))  subject to  C(x) > 0,

where A, B and C are affine in x and block diagonal, and ``C(x) > 0`` implies ``B(x) > 0`` and bounds x. The problems
of a batch take their steps together, so that NumPy's overhead is paid once, and each leaves when it is done.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.core.hermitian import adjoint, cholesky, eigenvalues, inverse, product
from bmictrl.core.run import Run

# The weight of the old level in the new one, in the method of centres. Small, as its authors advise.
THETA = 0.05
# A Newton decrement below this is near enough to the analytic centre.
CENTRED = 0.3
# The share of the way to the boundary that a primal-dual step goes.
STEP_SHARE = 0.9
# On the central path the level exceeds the largest eigenvalue by at least the complementarity; this share is kept.
CLEARANCE = 0.3


class Pencils(NamedTuple):
    """A batch of problems for which ``x = 0`` is strictly feasible.

    Each array has the shape ``(problems, blocks, 1 + variables, size, size)`` and holds the constant term, then the
    coefficient of each variable. ``C`` has one such array for each size of block. In ``B`` and ``C`` the first axis
    may have length 1.
    """

    A: Array
    B: Array
    C: tuple[Array, ...]

    def take(self, index: Array) -> "Pencils":
        B, *C = (F if len(F) == 1 else F[index] for F in (self.B, *self.C))
        return Pencils(self.A[index], B, tuple(C))


class Iterate(NamedTuple):
    """``x`` begins with a 1. ``level`` is above ``value``, and ``gap`` estimates how far that is above the optimum."""

    x: Array
    value: Array
    level: Array
    gap: Array
    duals: tuple[Array, ...] = ()

    def take(self, index: Array) -> "Iterate":
        x, value, level, gap, duals = self
        return Iterate(x[index], value[index], level[index], gap[index], tuple(Z[index] for Z in duals))


def minimise(
    pencils: Pencils,
    run: Run | None = None,
    *,
    method: str = "primal-dual",
    rtol: float = 1e-4,
    enough: Array | float = -np.inf,
) -> tuple[Array, Array]:
    """The best ``(1, x)`` found for each problem, and its largest generalised eigenvalue.

    A problem is done when its estimated gap is within ``rtol``, its value is at most ``enough``, rounding stops
    progress, or the run stops. The matrices should be scaled so that the value at ``x = 0`` is about 1.
    """
    step, most = METHODS[method]
    count, _, terms = pencils.A.shape[:3]
    enough = np.broadcast_to(enough, count)
    best_x = np.tile(np.eye(1, terms), (count, 1))
    best = largest(pencils, best_x)
    first = Iterate(best_x.copy(), best.copy(), best + 0.2 * np.abs(best) + EPS, np.full(count, np.inf))
    pending = [(np.arange(count), pencils, first, 0)] if terms > 1 else []
    while pending and not (run and run.stopped()):
        index, problem, state, steps = pending.pop()
        going = (state.gap > rtol * np.abs(state.value) + 10 * EPS) & (state.value > enough[index])
        if steps == most or not going.any():
            continue
        if not going.all():
            index, problem, state = index[going], problem.take(going), state.take(going)
        try:
            with np.errstate(all="ignore"):
                state = step(problem, state)
        except np.linalg.LinAlgError:
            # One problem has reached the limit of rounding. Halving the batch finds it, and lets the others go on.
            halves = np.array_split(np.arange(len(index)), 2) if len(index) > 1 else []
            pending += [(index[half], problem.take(half), state.take(half), steps) for half in halves]
            continue
        better = state.value < best[index]
        best[index[better]], best_x[index[better]] = state.value[better], state.x[better]
        pending.append((index, problem, state, steps + 1))
    return best_x, best


def largest(pencils: Pencils, x: Array) -> Array:
    """``lambda_max(A(x), B(x))`` of each problem."""
    root = inverse(cholesky(_combine(pencils.B, x)))
    return _spectrum(root, _combine(pencils.A, x)).max(1)


def centers(pencils: Pencils, state: Iterate) -> Iterate:
    """One Newton step of the method of centres.

    Towards the analytic centre of ``level B(x) - A(x) > 0, C(x) > 0``; once there, the level becomes
    ``(1 - theta) lambda_max + theta level``. From Balakrishnan, Feron, Boyd and El Ghaoui, "Computing bounds for the
    structured singular value via an interior point algorithm".
    """
    x, _, level, gap, _ = state
    cones = _cones(pencils, level)
    roots = [inverse(cholesky(_combine(F, x))) for F in cones]
    inverses = [product(adjoint(root), root) for root in roots]
    hessian = np.sum([_gram(F, root, adjoint(root)) for F, root in zip(cones, roots, strict=True)], 0)
    descent = _pair(cones, inverses)
    dx = np.zeros_like(x)
    dx[:, 1:] = _solve(hessian[:, 1:, 1:], descent[:, 1:])
    changes = np.hstack([_spectrum(root, _combine(F, dx)) for F, root in zip(cones, roots, strict=True)])
    x = x + _barrier_step(changes)[:, None] * dx
    value = largest(pencils, x)
    centred = (changes**2).sum(1) < CENTRED**2
    # At a centre the inverse slacks are dual variables, with this duality gap.
    dual_gap = changes.shape[1] / _inner(inverses[0], _combine(pencils.B, state.x))
    level = np.where(centred, (1 - THETA) * value + THETA * level, level)
    return Iterate(x, value, level, np.where(centred, dual_gap, gap))


def primal_dual(pencils: Pencils, state: Iterate) -> Iterate:
    """One predictor-corrector step on the semidefinite program that is linearised in the level.

    That is: minimise t subject to ``level B(x) - A(x) + t B(x_now) > 0`` and ``C(x) > 0``. It follows the same path
    as the method of centres, in a fraction of the steps.
    """
    x, _, level, _, duals = state
    cones = _cones(pencils, level)
    slacks = [_combine(F, x) for F in cones]
    roots = [inverse(cholesky(S)) for S in slacks]
    inverses = [product(adjoint(root), root) for root in roots]
    # The constant term cannot move, so its place in each step is taken by t.
    weight = _combine(pencils.B, x)
    cones = [cones[0], *(F.copy() for F in cones[1:])]
    for F in cones:
        F[:, :, 0] = weight if F is cones[0] else 0
    duals = duals or tuple(inverses)
    duals = tuple(Z / _inner(duals[0], weight)[:, None, None, None] for Z in duals)
    factors = [cholesky(Z) for Z in duals]
    schur = np.sum([_gram(*parts) for parts in zip(cones, roots, factors, strict=True)], 0)
    degree = sum(S.shape[1] * S.shape[2] for S in slacks)

    def direction(aims: list[Array]) -> tuple[Array, list[Array], list[Array]]:
        dx = _solve(schur, _pair(cones, aims) - np.eye(1, x.shape[1]))
        dS = [_combine(F, dx) for F in cones]
        dZ = [aim - Z - product(W, dSk, Z) for aim, Z, W, dSk in zip(aims, duals, inverses, dS, strict=True)]
        return dx, dS, [(change + adjoint(change)) / 2 for change in dZ]

    def gap_after(dS: list[Array], dZ: list[Array], primal: Array, dual: Array) -> Array:
        pairs = zip(_moved(slacks, dS, primal), _moved(duals, dZ, dual), strict=True)
        return np.sum([_inner(S, Z) for S, Z in pairs], 0)

    gap = np.sum([_inner(S, Z) for S, Z in zip(slacks, duals, strict=True)], 0)
    dx, dS, dZ = direction([np.zeros_like(Z) for Z in duals])
    dual_roots = [inverse(factor) for factor in factors]
    primal, dual = _reach(roots, dS), _reach(dual_roots, dZ)
    aim = gap / degree * np.clip(gap_after(dS, dZ, primal, dual) / gap, 0.1, 1) ** 2
    dx, dS, dZ = direction(
        [aim[:, None, None, None] * W - product(W, dSk, dZk) for W, dSk, dZk in zip(inverses, dS, dZ, strict=True)]
    )
    primal, dual = _reach(roots, dS), _reach(dual_roots, dZ)
    gap = gap_after(dS, dZ, primal, dual)
    fall, dx[:, 0] = dx[:, 0].copy(), 0
    x = x + primal[:, None] * dx
    value = largest(pencils, x)
    level = np.maximum(level + primal * fall, value + CLEARANCE * gap / degree)
    # While the level still falls, the dual variables lag behind it and their gap alone says too little.
    return Iterate(x, value, level, np.maximum(gap, np.abs(fall) / 10), tuple(_moved(duals, dZ, dual)))


# Each method, with a limit on its steps that is several times what it commonly needs.
METHODS: dict[str, tuple[Callable[[Pencils, Iterate], Iterate], int]] = {
    "primal-dual": (primal_dual, 80),
    "centers": (centers, 2000),
}


def _cones(pencils: Pencils, level: Array) -> list[Array]:
    return [level[:, None, None, None, None] * pencils.B - pencils.A, *pencils.C]


def _flat(F: Array) -> Array:
    """Matrices as real vectors, whose dot product is the real part of the trace inner product."""
    return np.ascontiguousarray(F).reshape(*F.shape[:-2], -1).view(float)


def _combine(F: Array, x: Array) -> Array:
    total = x[:, None, None, :] @ _flat(F)
    return total.view(F.dtype).reshape(*total.shape[:2], *F.shape[-2:])


def _inner(X: Array, Y: Array) -> Array:
    return np.einsum("pki,pki->p", _flat(X), _flat(Y))


def _pair(cones: list[Array], matrices: list[Array]) -> Array:
    """The adjoint of :func:`_combine`, summed over the cones."""
    return np.sum([(_flat(F) @ _flat(Z)[..., None]).sum((1, 3)) for F, Z in zip(cones, matrices, strict=True)], 0)


def _gram(F: Array, root: Array, factor: Array) -> Array:
    """``Re trace(F_i root* root F_j factor factor*)`` for all i and j."""
    count, (_, blocks, terms, size, _) = len(root), F.shape
    if size == 1:
        scaled = F * (root * factor)[:, :, None]
    else:
        half = adjoint((F.reshape(-1, blocks, terms * size, size) @ factor).reshape(count, *F.shape[1:]))
        scaled = (half.reshape(count, blocks, -1, size) @ adjoint(root)).reshape(half.shape)
    rows = _flat(scaled).swapaxes(1, 2).reshape(count, terms, -1)
    return rows @ rows.swapaxes(1, 2)


def _solve(matrix: Array, right: Array) -> Array:
    scale = np.einsum("pii->pi", matrix) ** -0.5
    regular = matrix * scale[:, None] * scale[:, :, None] + 10 * EPS * np.eye(right.shape[1])
    return scale * np.linalg.solve(regular, (scale * right)[..., None])[..., 0]


def _spectrum(root: Array, X: Array) -> Array:
    """The eigenvalues of all blocks of ``root X root*``, one row for each problem."""
    return eigenvalues(product(root, X, adjoint(root))).reshape(len(X), -1)


def _reach(roots: list[Array], changes: list[Array]) -> Array:
    least = np.min([_spectrum(root, X).min(1) for root, X in zip(roots, changes, strict=True)], 0)
    return STEP_SHARE / np.maximum(-least, STEP_SHARE)


def _moved(points: list[Array] | tuple[Array, ...], changes: list[Array], step: Array) -> list[Array]:
    return [X + step[:, None, None, None] * dX for X, dX in zip(points, changes, strict=True)]


def _barrier_step(changes: Array) -> Array:
    """The step that minimises ``-sum(log(1 + step * changes))``, by damped Newton steps, which stay feasible."""
    step = np.zeros(len(changes))
    for _ in range(8):
        ratios = changes / (1 + step[:, None] * changes)
        slope, curvature = ratios.sum(1), (ratios**2).sum(1) + EPS
        step += slope / (curvature + np.abs(slope) * np.sqrt(curvature))
    return step
