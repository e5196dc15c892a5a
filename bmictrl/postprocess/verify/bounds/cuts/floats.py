"""The leaves of the frequency bound, checked in floating point and in batches."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from bmictrl.core.arrays import EPS, Array
from bmictrl.core.branch_and_bound.tree import Node
from bmictrl.postprocess.verify.bounds.cover import corners
from bmictrl.postprocess.verify.bounds.cuts.mixes import (
    change_of_basis,
    degrees_of,
    directions,
    grid,
    index_cuts,
    product_index,
)
from bmictrl.postprocess.verify.numerics.loop import Loop
from bmictrl.postprocess.verify.report import Refuted
from bmictrl.synthesis.certificates.cuts import Cut

# Neighbouring leaves share one grid for each cut. A leaf in doubt goes on to a smaller group, and at last is alone.
GROUPS = (4096, 64, 1)
# The error charged for interpolating from a shared grid, as a share of the largest value on it.
INTERPOLATION = 1e-12
# The same for a leaf on its own grid, and for each term of a Fourier sum. The search allows far more for both.
ROUNDING = 4 * EPS
# Numbers in one array, which bounds the memory.
BATCH = 2_000_000


def check_mixes(leaves: Sequence[Node], loops: Sequence[Loop]) -> None:
    """That on each leaf its mix of cuts has only positive Bernstein coefficients, at the leaf's own bound."""
    cuts, used = index_cuts(leaves, loops)
    if not used:
        return
    indices = list(used)
    batch = _Mixes([leaves[index] for index in indices], list(used.values()), cuts, loops)
    doubtful = np.arange(len(indices))
    for size in GROUPS:
        groups, left = _neighbours(doubtful, batch.lo + batch.hi, size), [doubtful[:0]]
        for group in groups:
            left.append(group[~batch.excluded(group)])
            if size == 1 and len(left[-1]):
                index = indices[group[0]]
                reason = f"is not excluded below {leaves[index].lower:.10g} by its cuts"
                raise Refuted.at(index, leaves[index], f"{reason} (exact=True rules out rounding as the cause)")
        doubtful = np.concatenate(left)


def _neighbours(members: Array, centres: Array, size: int, axis: int = 0) -> Iterator[Array]:
    """Groups of at most ``size``, by halving along each axis in turn."""
    if len(members) > size:
        for half in np.array_split(members[np.argsort(centres[members, axis], kind="stable")], 2):
            yield from _neighbours(half, centres, size, (axis + 1) % centres.shape[1])
    elif len(members):
        yield members


class _Mixes:
    """Leaves as arrays. Short mixes are padded with their first cut, at weight zero."""

    def __init__(self, leaves: list[Node], numbers: list[list[int]], cuts: list[Cut], loops: Sequence[Loop]):
        self.cuts, self.loops = cuts, loops
        self.lo, self.hi = corners(leaves)
        self.inverse = 1 / np.array([leaf.lower for leaf in leaves])
        most = max(map(len, numbers))
        self.numbers = np.array([row + row[:1] * (most - len(row)) for row in numbers])
        self.weights = np.array([(*leaf.proof.weights, *[0.0] * (most - len(leaf.proof.cuts))) for leaf in leaves])
        self.sign = np.array([cut.kind in ("sign", "coefficient") for cut in cuts])
        self.degrees = np.max([degrees_of(loop, self.lo.shape[1]) for loop in loops], axis=0)
        self.points = grid(self.degrees) / np.maximum(self.degrees, 1)
        self.rows = 2 + 2 * max(1, *(len(loop.F) - loop.size for loop in loops))
        target = product_index(self.degrees).ravel()
        self.fold = sparse.csr_array((np.ones(len(target)), (target, np.arange(len(target)))))

    def excluded(self, group: Array) -> Array:
        chosen, slots = np.unique(self.numbers[group], return_inverse=True)
        slots = slots.reshape(len(group), -1)
        lo, hi = np.full((2, len(chosen), self.lo.shape[1]), [[[np.inf]], [[-np.inf]]])
        np.minimum.at(lo, slots, self.lo[group, None])
        np.maximum.at(hi, slots, self.hi[group, None])
        grids = lo[:, None] * (1 - self.points) + hi[:, None] * self.points
        table = np.zeros((2, len(chosen), len(self.points), self.rows))
        errors = np.zeros((2, len(chosen), 1, self.rows))
        for place, (number, k) in enumerate(zip(chosen, grids, strict=True)):
            found, noise = _factors(self.cuts[number], loop := self.loops[self.cuts[number].plant], k)
            if loop.hard:
                found, noise = (np.array([part.sum(axis=0), 0 * part[1]]) for part in (found, noise))
            table[:, place, :, : found.shape[-1]], errors[:, place, 0, 0] = found, noise
        errors += abs(table).max(axis=2, keepdims=True) * (INTERPOLATION if len(group) > 1 else ROUNDING)
        step = np.where(hi > lo, (hi - lo) / np.maximum(self.degrees, 1), 1.0)

        results = []
        count = 1 + len(group) * len(self.points) * (slots.shape[1] * self.rows + len(self.points)) // BATCH
        for part, slot in zip(np.array_split(group, count), np.array_split(slots, count), strict=True):
            ends = [(end[part, None] - lo[slot]) / step[slot] for end in (self.lo, self.hi)]
            inverse = self.inverse[part, None, None, None]
            values, error = (both[0, slot] + inverse * both[1, slot] for both in (table, errors))
            results.append(self._positive(part, self._on_leaves(values, *ends), error))
        return np.concatenate(results)

    def _on_leaves(self, values: Array, lo: Array, hi: Array) -> Array:
        """From values on grids to coefficients on leaves; the axes are leaf, cut, point and factor."""
        shape, before = values.shape, 1
        for axis, degree in enumerate(self.degrees):
            matrices = change_of_basis(degree, lo[..., axis], hi[..., axis])[:, :, None]
            values = matrices @ values.reshape(
                *shape[:2], before, degree + 1, shape[2] * shape[3] // before // (degree + 1)
            )
            before *= degree + 1
        return values.reshape(shape)

    def _positive(self, part: Array, left: Array, errors: Array) -> Array:
        """A cut is a sum and difference of the squares of its factors; or, on a sign, the product of its first two."""
        sign = self.sign[self.numbers[part]]
        weights = np.ones((*sign.shape, self.rows))
        weights[..., :2] = np.where(sign, -2.0, -1.0)[..., None]
        weights = (weights * self.weights[part, :, None])[:, :, None]
        right = left.copy()
        right[sign, :, :2] = left[sign][..., 1::-1]
        doubt = 2 * (abs(weights) * errors * abs(right)).sum(axis=(1, 3))
        flat = (len(part), len(self.points), left.shape[1] * self.rows)
        left, right = (side.swapaxes(1, 2).reshape(flat) for side in (weights * left, right))
        products = (left @ right.mT - doubt[:, None]).reshape(len(part), len(self.points) ** 2)
        coefficients = self.fold @ products.T
        return ((coefficients > 0) & (coefficients < np.inf)).all(axis=0)


def _factors(cut: Cut, loop: Loop, k: Array) -> tuple[Array, Array]:
    """The real factors of a cut at each row of ``k``: their constant parts, and the parts that ``1 / g`` multiplies.

    The first two are the side that is subtracted, as real and imaginary part; or else ``Re p`` and ``lead``.
    With them comes what cancellation in a Fourier sum may have done to each part of the first.
    """
    F, n, (u, v) = loop.at(k), loop.states, directions(cut, loop)
    s, shift = complex(cut.s), cut.exponent * math.log(2)
    noise = np.zeros(2)
    if cut.kind == "coefficient":
        turns = np.exp(2j * np.pi * np.arange(n + 1) / (n + 1))
        values = list(zip(*(_evaluate(loop, F, loop.discrete + s * turn, v, shift) for turn in turns), strict=True))
        sizes = np.array([np.abs(values[0]).max(), (np.abs(values[1]) @ np.abs(u)).max()])
        noise = ROUNDING * (n + 1) * (1 + loop.discrete / s.real) * sizes
        d, numerator = (np.tensordot(turns.conj() ** cut.power, part, 1) / (n + 1) for part in values)
    else:
        d, numerator = _evaluate(loop, F, s, v, shift)
    if cut.kind == "gain":
        factors = [np.column_stack([np.linalg.norm(v) * d, 0 * numerator]), np.column_stack([0 * d, numerator])]
    elif cut.kind == "mirror":
        image, growth = 2 * cut.offset - s.conjugate(), 0.0
        if loop.discrete:
            image, growth = (1 + cut.offset) ** 2 / s.conjugate(), n * math.log(abs(s) / (1 + cut.offset))
        mirrored, its_numerator = _evaluate(loop, F, image, v, shift - growth)
        factors = [np.column_stack([d, mirrored]), -np.column_stack([numerator @ u, its_numerator @ u])]
    else:
        lead = _determinant(np.eye(loop.size - n) - F[:, n : loop.size, n : loop.size], 0.0)
        lead *= np.sign(s.real) ** n if loop.discrete else 1.0
        return np.array([np.column_stack([d.real, lead]), -np.column_stack([(numerator @ u).real, 0 * lead])]), noise
    return np.ascontiguousarray(factors).view(float), noise


def _evaluate(loop: Loop, F: Array, s: complex, v: Array, shift: float) -> tuple[Array, Array]:
    """``d(s)`` and ``d(s) T(s) v``, over ``exp(shift)``, for each of the matrices ``F``."""
    E, size = loop.pencil(F, np.full(len(F), s)), loop.size
    d = _determinant(E, shift)
    B, C, D = (F[:, :size, size:] @ v)[..., None], F[:, size:, :size], (F[:, size:, size:] @ v)[..., None]
    if not v.any():
        return d, D[..., 0]
    try:
        return d, d[:, None] * (C @ np.linalg.solve(E, B) + D)[..., 0]
    except np.linalg.LinAlgError:
        # A pole lies exactly at s. Each entry of d T v is also a bordered determinant.
        bordered = (np.block([[E, B], [-C[:, [i]], D[:, [i]]]]) for i in range(C.shape[1]))
        return d, np.column_stack([_determinant(matrix, shift) for matrix in bordered])


def _determinant(matrices: Array, shift: float) -> Array:
    """The determinants over ``exp(shift)``; by themselves they could overflow."""
    phase, logarithm = np.linalg.slogdet(matrices)
    return phase * np.exp(logarithm - shift)
