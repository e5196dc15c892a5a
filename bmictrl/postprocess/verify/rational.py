"""Determinants, polynomials and stability in exact fractions."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.postprocess.verify.loop import Loop

rational = np.vectorize(Fraction, otypes=[object])


def is_stable_exactly(loop: Loop) -> bool:
    """Routh's test on the determinant of the loop's equations; in discrete time, with ``z = (1 + s) / (1 - s)``."""
    F, n = rational(loop.F[: loop.size, : loop.size]), loop.states
    values = []
    for s in range(n + 1):
        top, bottom = (1 + s, 1 - s) if loop.discrete else (s, 1)
        diagonal, factors = (rational([first] * n + [1] * (len(F) - n)) for first in (top, bottom))
        values.append(determinant(np.diag(diagonal) - factors[:, None] * F))
    falling = list(through(values)[::-1])
    upper, lower = falling[::2], falling[1::2]
    while lower:
        if upper[0] * lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
    return True


def through(values: Sequence[Fraction]) -> Array:
    """The polynomial with these values at 0, 1, 2 and so on, by rising powers."""
    return np.array(values) @ np.array([_lagrange(node, len(values) - 1) for node in range(len(values))])


def _lagrange(node: int, degree: int) -> Array:
    """The polynomial that is 1 at ``node`` and 0 at the other integers up to ``degree``, by rising powers."""
    others = [m for m in range(degree + 1) if m != node]
    polynomial = np.array([Fraction(1, math.prod(node - m for m in others))])
    for m in others:
        polynomial = np.r_[0, polynomial] - m * np.r_[polynomial, 0]
    return polynomial


def determinant(matrix: Array) -> Fraction:
    product = Fraction(1)
    while len(matrix):
        rows = np.flatnonzero(matrix[:, 0])
        if not len(rows):
            return Fraction(0)
        pivot, matrix = matrix[rows[0]], np.delete(matrix, rows[0], axis=0)
        product *= -pivot[0] if rows[0] % 2 else pivot[0]
        matrix = matrix[:, 1:] - np.outer(matrix[:, 0], pivot[1:] / pivot[0])
    return product
