"""That a term of the characteristic polynomial is missing, or of the wrong sign, on a whole leaf. All is rational."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.tree import Node
from bmictrl.postprocess.verify.loop import Loop
from bmictrl.postprocess.verify.mixes import degrees_of
from bmictrl.postprocess.verify.report import Refuted


def check_missing_term(leaf: Node, loops: Sequence[Loop], index: int = 0) -> None:
    plant, power = leaf.proof
    loop = loops[plant] if 0 <= plant < len(loops) else None
    if not loop or not 0 <= power < loop.states or degrees_of(loop, len(leaf.region.lo)).max() > 1:
        raise Refuted.at(index, leaf, "names a term that says nothing about stability")
    rational = np.vectorize(Fraction, otypes=[object])
    exact, n, size = loop._replace(F=rational(loop.F)), loop.states, loop.size
    for vertex in itertools.product(*zip(*leaf.region, strict=True)):
        F = exact.at(rational(vertex))[:size, :size]
        # In discrete time the polynomial is in z - 1, whose stable roots also lie in the left half-plane.
        points = range(int(loop.discrete), int(loop.discrete) + n + 1)
        values = [_determinant(np.diag(rational([s] * n + [1] * (size - n))) - F) for s in points]
        d = np.array(values) @ np.array([_lagrange(s, n) for s in range(n + 1)])
        if not d[power] <= 0 < d[n]:
            raise Refuted.at(index, leaf, f"has a vertex where the term in s**{power} does not rule out stability")


def _lagrange(node: int, degree: int) -> Array:
    """The polynomial that is 1 at ``node`` and 0 at the other integers up to ``degree``, by rising powers."""
    others = [m for m in range(degree + 1) if m != node]
    polynomial = np.array([Fraction(1, math.prod(node - m for m in others))])
    for m in others:
        polynomial = np.r_[0, polynomial] - m * np.r_[polynomial, 0]
    return polynomial


def _determinant(matrix: Array) -> Fraction:
    product = Fraction(1)
    while len(matrix):
        rows = np.flatnonzero(matrix[:, 0])
        if not len(rows):
            return Fraction(0)
        pivot, matrix = matrix[rows[0]], np.delete(matrix, rows[0], axis=0)
        product *= -pivot[0] if rows[0] % 2 else pivot[0]
        matrix = matrix[:, 1:] - np.outer(matrix[:, 0], pivot[1:] / pivot[0])
    return product
