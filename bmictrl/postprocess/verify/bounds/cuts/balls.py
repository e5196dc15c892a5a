"""The leaves of the frequency bound in ball arithmetic, where every number carries a rigorous bound on its error."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bmictrl.core.arrays import Array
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
from bmictrl.postprocess.verify.numerics.rational import require_flint
from bmictrl.postprocess.verify.report import Refuted
from bmictrl.synthesis.certificates.cuts import Cut

# Bits of precision. A leaf that the first leaves in doubt is tried again with the next.
PRECISIONS = (192, 1024)


def check_mixes_exactly(leaves: Sequence[Node], loops: Sequence[Loop]) -> None:
    """That every Bernstein coefficient of each leaf's mix lies in a ball of positive numbers."""
    flint = require_flint()
    cuts, doubtful = index_cuts(leaves, loops)
    degrees = np.max([degrees_of(loop, corners(leaves[:1])[0].shape[1]) for loop in loops], axis=0)
    original = flint.ctx.prec
    try:
        for flint.ctx.prec in PRECISIONS:
            balls = _Balls(flint, cuts, loops, degrees)
            doubtful = {index: own for index, own in doubtful.items() if not balls.excluded(leaves[index], own)}
    finally:
        flint.ctx.prec = original
    for index in doubtful:
        raise Refuted.at(index, leaves[index], f"is not excluded below {leaves[index].lower:.10g} by its cuts")


class _Balls:
    """The cuts at one precision. With digits to spare, one grid of whole numbers serves for all leaves."""

    def __init__(self, flint: Any, cuts: list[Cut], loops: Sequence[Loop], degrees: Array):
        self.flint, self.cuts, self.loops, self.degrees = flint, cuts, loops, degrees.tolist()
        self.points, self.target = grid(degrees), product_index(degrees).ravel().tolist()
        self.balls = np.frompyfunc(flint.arb, 1, 1)
        self.parts = functools.cache(self._parts)
        self.equations = functools.cache(self._equations)

    def excluded(self, leaf: Node, numbers: list[int]) -> bool:
        arb, matrix = self.flint.arb, self.flint.arb_mat
        inverse = arb(0) if leaf.lower == math.inf else 1 / arb(leaf.lower)
        mix = matrix(len(self.points), len(self.points))
        for number, weight in zip(numbers, leaf.proof.weights, strict=True):
            constant, linear, quadratic = self.parts(number)
            t = arb(1) if self.loops[self.cuts[number].plant].hard else inverse
            mix += (constant + (linear + quadratic * t) * t) * arb(weight)
        sides = zip(self.degrees, *(self.balls(np.array(end, object)[:, None]) for end in leaf.region), strict=True)
        basis = matrix(functools.reduce(np.kron, [change_of_basis(*side)[0] for side in sides]).tolist())
        coefficients = [arb(0)] * (self.target[-1] + 1)
        for target, entry in zip(self.target, (basis * mix * basis.transpose()).entries(), strict=True):
            coefficients[target] += entry
        return all(coefficient > 0 for coefficient in coefficients)

    def _parts(self, number: int) -> tuple[Any, Any, Any]:
        """A cut's coefficients of 1, ``1 / g`` and ``1 / g**2``: the products of its factors at any two grid points."""
        acb, cut, products = self.flint.acb, self.cuts[number], self._products
        loop, s, scale = self.loops[cut.plant], acb(complex(cut.s)), self.flint.arb(2) ** -cut.exponent
        u, v = (np.array([acb(entry) for entry in vector.tolist()], object) for vector in directions(cut, loop))
        if loop.discrete and loop.condition and loop.condition.band:
            s = _on_circle(self.flint, s, loop.condition.band, loop.condition.plant.system.dt)
        equations, n = self.equations(cut.plant), loop.states

        def evaluate(point: Any, factor: Any) -> tuple[Array, Array]:
            values = np.array([[entry * factor for entry in self._evaluate(loop, F, point, v)] for F in equations])
            return values[:, :1], values[:, 1:]

        if cut.kind == "coefficient":
            turns = [(acb(2 * j) / (n + 1)).exp_pi_i() for j in range(n + 1)]
            terms = [evaluate(int(loop.discrete) + s * turn, scale / (n + 1) / turn**cut.power) for turn in turns]
            d, numerator = (np.sum(part, axis=0) for part in zip(*terms, strict=True))
        else:
            d, numerator = evaluate(s, scale)
        if cut.kind == "gain":
            rest = products(d, d) * -products(v[None], v[None])[0, 0]
            return rest, 0 * rest, products(numerator, numerator)
        fed = numerator @ u[:, None]
        if cut.kind != "mirror":
            factor = -4 * (int(np.sign(cut.s.real)) ** n if loop.discrete else 1)
            lead = np.array([[self._determinant(self._pencil(F, loop, s)[n:, n:]) * factor] for F in equations])
            return products(lead, d), -products(lead, fed), 0 * products(lead, d)
        offset = self.flint.arb(cut.offset)
        image, growth = 2 * offset - s.conjugate(), 1
        if loop.discrete:
            image, growth = (1 + offset) ** 2 / s.conjugate(), (abs(s) / (1 + offset)) ** n
        mirrored, its_numerator = evaluate(image, scale * growth)
        its_fed = its_numerator @ u[:, None]
        return (
            products(mirrored, mirrored) - products(d, d),
            2 * (products(d, fed) - products(mirrored, its_fed)),
            products(its_fed, its_fed) - products(fed, fed),
        )

    def _equations(self, plant: int) -> Array:
        loop = self.loops[plant]
        return loop._replace(F=self.balls(loop.F.astype(object))).at(self.points.astype(object))

    def _pencil(self, F: Array, loop: Loop, s: Any) -> Array:
        E, diagonal = -F[: loop.size, : loop.size], np.arange(loop.size)
        E[diagonal, diagonal] += np.array([s] * loop.states + [1] * (loop.size - loop.states), object)
        return E

    def _determinant(self, E: Array) -> Any:
        return self.flint.acb_mat(E.tolist()).det() if len(E) else self.flint.acb(1)

    def _evaluate(self, loop: Loop, F: Array, s: Any, v: Array) -> list[Any]:
        """``d(s)``, then the entries of ``d(s) T(s) v``: as bordered determinants, where a pole may lie at s."""
        E, size, matrix = self._pencil(F, loop, s), loop.size, self.flint.acb_mat
        d, B, C, D = self._determinant(E), F[:size, size:] @ v, F[size:, :size], F[size:, size:] @ v
        try:
            solution = np.array(matrix(E.tolist()).solve(matrix(B[:, None].tolist())).entries())
        except ZeroDivisionError:
            top = np.column_stack([E, B])
            return [d, *(self._determinant(np.vstack([top, [*-row, entry]])) for row, entry in zip(C, D, strict=True))]
        return [d, *(d * entry for entry in C @ solution + D)]

    def _products(self, left: Array, right: Array) -> Any:
        """The real parts of the inner products of each row of ``left`` with each of ``right``."""
        first, second = (
            self.flint.arb_mat([[part for entry in row for part in (entry.real, entry.imag)] for row in side])
            for side in (left, right)
        )
        return first * second.transpose()


def _on_circle(flint: Any, s: Any, band: tuple[float, float], dt: float | bool) -> Any:
    """The point of the band that a cut stands for: at its angle, or at the end that rounding has taken it past."""
    angle, (lo, hi) = abs(flint.arb(s.arg().mid())), (flint.arb(end) * flint.arb(float(dt)) for end in band)
    angle = lo if not angle > lo else hi if not (band[1] == math.inf or angle < hi) else angle
    return flint.acb(0, angle if s.imag >= 0 else -angle).exp()
