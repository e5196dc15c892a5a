"""The upper bound on mu of Fan, Tits and Doyle, as a generalised eigenvalue problem."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bmictrl.core import gevp
from bmictrl.core.arrays import Array
from bmictrl.core.hermitian import adjoint
from bmictrl.core.run import Run
from bmictrl.systems.mu.blocks import Blocks, Full, Real, spans
from bmictrl.systems.mu.scalings import Scalings, balance, basis, bernstein_weights, proved_bound

# The best G may be infinite. |G| <= G_LIMIT P, for M of norm 1, loses about its inverse, and rounding EPS times it.
G_LIMIT = 1e6
# With real blocks the eigenvalue can rest on a plateau, flat to about 1 / G_LIMIT, before it falls again.
PLATEAU = 0.1 / G_LIMIT
# Complex entries of the pencils in one batch: few enough to stay in cache, and for a step to take a moment.
BATCH_ENTRIES = 2**18
# An eigenvalue this far below zero, for M of norm 1, proves that mu is zero in spite of rounding.
SAFELY_NEGATIVE = -1e-6


class Upper(NamedTuple):
    """``M* P M + j (G M - M* G*) <= value^2 Q``, for each matrix of a stack."""

    value: Array
    P: Array
    Q: Array
    G: Array


def upper_bound(
    M: Array, blocks: Blocks, run: Run | None = None, *, rtol: float = 1e-4, method: str = "long-step"
) -> Upper:
    """Bound mu for a matrix or a stack. The value is evaluated from the scalings, however they were found."""
    stack = np.asarray(M, complex).reshape(-1, 1, *M.shape[-2:])
    found = family_bound(stack, blocks, run, rtol=rtol, method=method)
    return Upper(found.value.reshape(M.shape[:-2]), *(X.reshape(M.shape[:-2] + X.shape[2:]) for X in found[1:]))


def family_bound(
    M: Array,
    blocks: Blocks,
    run: Run | None,
    *,
    rtol: float,
    method: str = "long-step",
    radius: Array | None = None,
    enough: float = 0.0,
) -> Upper:
    """Bound mu over polynomial families of matrices (see ``scalings``), by scalings that are affine along each.

    The bound also covers changes of the entries by up to ``radius``. Work on a family ends at the bound ``enough``.
    """
    ends = min(M.shape[1], 2)
    left, right = balance(np.abs(M).max(1) + (0 if radius is None else radius), blocks)
    ratio = left[:, :, None] / right[:, None, :]
    balanced = M * ratio[:, None]
    size = np.abs(balanced).max((1, 2, 3)) * max(M.shape[2:]) ** 0.5
    size[size == 0] = 1
    balanced /= size[:, None, None, None]
    with np.errstate(over="ignore"):
        target = (enough / size) ** 2 if enough else np.full(len(M), SAFELY_NEGATIVE)
        limit = np.full(len(M), G_LIMIT)
        if radius is not None:
            # The eigenvalue problem does not see the radius, whose effect grows with G.
            blur = (radius * ratio).sum(2).max(1) / size
            limit = np.clip(10 * rtol * np.abs(target) / np.maximum(blur, 1 / G_LIMIT**4), 1, G_LIMIT)

    elements, coordinates = _variables(blocks, ends)
    accuracy = min(rtol, PLATEAU) if any(isinstance(block, Real) for block in blocks) else rtol
    x = np.tile(np.eye(1, len(coordinates)), (len(M), 1))
    batch = max(1, BATCH_ENTRIES // ((2 * M.shape[1]) * coordinates.shape[0] * max(M.shape[2:]) ** 2))
    for start in range(0, len(M), batch):
        if (run and run.stopped()) or enough == np.inf:
            break
        part = slice(start, start + batch)
        pencils = _pencils(balanced[part], blocks, limit[part])
        x[part], _ = gevp.minimise(pencils, run, method=method, rtol=accuracy, enough=target[part])

    P, Q, G = (np.tensordot(np.tensordot(x, coordinates, 1), X, 1) for X in elements)
    left, right = left[:, None], right[:, None]
    scalings = Scalings(
        P * (left[..., None] * left[..., None, :]),
        Q * (right[..., None] * right[..., None, :]),
        G * (right[..., None] * left[..., None, :]) * size[:, None, None, None],
    )
    return Upper(proved_bound(M, scalings, radius), *scalings)


@lru_cache(maxsize=8)
def _variables(blocks: Blocks, ends: int) -> tuple[Scalings, Array]:
    """The basis of the scalings, and ``coordinates[term, end, element]`` of the terms of an affine set in it.

    The first term is P = I, G = 0. The others span the changes that keep the trace, which bounds P.
    """
    elements = basis(blocks)
    traces = np.tile(np.einsum("eii->e", elements.Q).real, ends)
    changes = np.eye(len(traces))[1:]
    changes[:, 0] = -traces[1:] / traces[0]
    return elements, np.vstack([traces > 0, changes]).reshape(len(traces), ends, -1)


@lru_cache(maxsize=8)
def _constraints(blocks: Blocks, ends: int) -> list[tuple[Array, Array]]:
    """For each size of block, the terms of P and of G in ``P > 0`` or, on real blocks, ``P +- G / limit > 0``."""
    elements, coordinates = _variables(blocks, ends)
    by_size: dict[int, list[tuple[Array, Array]]] = {}
    for block, rows, columns in spans(blocks):
        n = 1 if isinstance(block, Full) else block.n
        P, G = elements.P[:, rows, rows][:, :n, :n], elements.G[:, columns, rows][:, :n, :n]
        for end in range(ends):
            P_terms, G_terms = (np.tensordot(coordinates[:, end], X.real if n == 1 else X, 1) for X in (P, G))
            signs = (1, -1) if isinstance(block, Real) else (0,)
            by_size.setdefault(n, []).extend((P_terms, sign * G_terms) for sign in signs)
    return [(np.array([P for P, _ in pairs]), np.array([G for _, G in pairs])) for pairs in by_size.values()]


def _pencils(M: Array, blocks: Blocks, limit: Array) -> gevp.Pencils:
    ends = min(M.shape[1], 2)
    (P, Q, G), coordinates = _variables(blocks, ends)
    weights = bernstein_weights(M.shape[1] - 1, ends - 1)
    count, _, outputs, inputs = M.shape
    # Axes: problem, Bernstein coefficient, end, element of the basis, row, column.
    mixed = np.tensordot(M, weights, (1, 3)).transpose(0, 3, 4, 5, 1, 2)
    half = (1j * G.reshape(-1, outputs)) @ mixed.sum(3)
    for i in range(M.shape[1]):
        MP = (adjoint(M[:, i])[:, None] @ P).reshape(count, 1, 1, -1, outputs)
        half += MP @ mixed[:, :, :, i] / 2
    flat = coordinates.reshape(len(coordinates), -1)
    A = (flat @ half.reshape(count, len(weights), len(flat), -1).view(float)).view(complex)
    A = A.reshape(count, len(weights), len(flat), inputs, inputs)
    B = np.tensordot(np.einsum("ke,ten->ktn", weights.sum((2, 3)), coordinates), Q, 1)
    scale = limit[:, None, None, None, None] if np.ptp(limit) else limit[0]
    C = [P_terms[None] + G_terms[None] / scale for P_terms, G_terms in _constraints(blocks, ends)]
    return gevp.Pencils(A + adjoint(A), B[None], tuple(C))
