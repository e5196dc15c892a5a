"""Bounds on the unknowns: those that the user states, and those that follow from the constraints."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.frontend.polynomial import BASE, Polynomial, multiply
from bmictrl.core.frontend.program import Program
from bmictrl.core.run import Run
from bmictrl.core.sdp import solve_lmi

# A derived bound is moved outwards by this share of its size. The constraints that imply it stay, so this loses
# nothing, and it keeps the solver's error from cutting off a feasible point.
PADDING = 1e-6
# Beyond this many distinct products, constraints that have products are left out when deriving bounds.
MOST_PRODUCTS = 200


class Relaxation(NamedTuple):
    """A convex set that holds every feasible point, with one coordinate for each of ``monomials`` but the first."""

    monomials: Array
    blocks: list[Array]
    equalities: Array


class Ranges:
    """``lo[k] <= u[k] <= hi[k]`` for each unknown. Constraints that only state a bound are taken out of the program."""

    def __init__(self, program: Program, run: Run):
        self.program, self.run = program, run
        self.lo, self.hi = np.full((2, len(program.unknowns) + 1), [[-np.inf], [np.inf]])
        self._tried: set[int] = set()
        stated = self._apply(program.rows)
        fixed = self._apply(program.equalities)
        self._apply(program.equalities.scaled(-1))
        for block in program.blocks:
            self._apply(block.take(np.diag(block.places)))
        if (self.lo <= self.hi).all():
            program.rows, program.equalities = program.rows.only(~stated), program.equalities.only(~fixed)
        # Bounds that contradict each other stay as constraints, for the search to prove infeasible.
        self.hi = np.maximum(self.lo, self.hi)

    def _apply(self, rows: Polynomial) -> Array:
        """Take bounds from the entries of ``rows <= 0`` that hold one unknown alone, and mark their terms."""
        varying = rows.second > 0
        simple = np.bincount(rows.entry, varying.astype(int) + (rows.first > 0), rows.size) == 1
        offsets = np.bincount(rows.entry, rows.coefficient * ~varying, rows.size)
        terms = rows.only(simple[rows.entry] & varying)
        limits, upper = 0.0 - offsets[terms.entry] / terms.coefficient, terms.coefficient > 0
        np.minimum.at(self.hi, terms.second[upper], limits[upper])
        np.maximum.at(self.lo, terms.second[~upper], limits[~upper])
        return simple[rows.entry]

    def bounded(self, unknown: int) -> bool:
        """Whether both bounds are finite, after trying to derive any that is missing."""
        if unknown not in self._tried:
            self._tried.add(unknown)
            for sign, bounds in ((-1, self.hi), (1, self.lo)):
                if np.isinf(bounds[unknown]):
                    bounds[unknown] = sign * self._least(unknown, sign)
                if np.isinf(bounds[unknown]):
                    break
        return bool(np.isfinite([self.lo[unknown], self.hi[unknown]]).all())

    def _least(self, unknown: int, sign: int) -> float:
        """A proved lower bound on ``sign * u[unknown]``."""
        for relaxation in self._relaxations:
            monomials = relaxation.monomials[1:]
            if unknown not in monomials or self.run.stopped():
                continue
            bounds = np.full((len(monomials), 2), [-np.inf, np.inf])
            linear = monomials < BASE
            bounds[linear] = np.column_stack([self.lo, self.hi])[monomials[linear]]
            cost = sign * (monomials == unknown).astype(float)
            least = solve_lmi(
                cost, relaxation.blocks, equalities=relaxation.equalities, bounds=bounds, run=self.run
            ).lower
            if least == np.inf:
                # No point is feasible, so any bound is true.
                return sign * float(np.clip(0.0, self.lo[unknown], self.hi[unknown]))
            if least > -np.inf:
                other_end = max(sign * self.lo[unknown], sign * self.hi[unknown])
                return min(least - PADDING * abs(least), other_end)
        return -np.inf

    @cached_property
    def _relaxations(self) -> list[Relaxation]:
        """The linear constraints; then those with the scalar ones that have products; then all.

        The smaller sets come first since they are cheaper, and have fewer free directions to trouble the solver.
        """
        program = self.program
        linear_blocks = [block for block in program.blocks if block.degree < 2]
        choices = [(linear_part(program.rows), linear_part(program.equalities), linear_blocks)]
        if 2 in (program.rows.degree, program.equalities.degree):
            choices.append((program.rows, program.equalities, linear_blocks))
        if len(linear_blocks) < len(program.blocks):
            choices.append((program.rows, program.equalities, program.blocks))
        return [relaxation for choice in choices if (relaxation := self._relax(*choice)) is not None]

    def _relax(self, rows: Polynomial, equalities: Polynomial, blocks: list[Polynomial]) -> Relaxation | None:
        """Make each product a variable, held by the products of its factors' bounds and by ``(1, u)(1, u)' >= 0``."""
        terms = Polynomial.stack([rows, equalities, *blocks])
        pairs = {(a, b) for a, b in zip(terms.first.tolist(), terms.second.tolist(), strict=True) if a}
        squared = np.array([0, *sorted(a for a, b in pairs if a == b)])
        if len(pairs) > MOST_PRODUCTS or len(squared) ** 2 > 2 * MOST_PRODUCTS:
            return None
        if len(squared) > 1:
            places = np.arange(len(squared) ** 2).reshape(len(squared), -1)
            blocks = [*blocks, Polynomial.of(places.shape, places, squared[:, None], squared, -1.0)]
        envelopes = [
            multiply(*factors).scaled(-1)
            for a, b in sorted(pairs)
            for factors in itertools.product(self._slacks(a), self._slacks(b))
        ]
        rows = Polynomial.stack([rows, *envelopes])
        terms = Polynomial.stack([rows, equalities, *blocks])
        monomials = np.union1d([0], terms.first * BASE + terms.second)

        def coefficients(polynomial: Polynomial) -> Array:
            table = np.zeros((len(monomials), polynomial.size))
            place = np.searchsorted(monomials, polynomial.first * BASE + polynomial.second)
            table[place, polynomial.entry] = polynomial.coefficient
            return table

        scalars = [row[:, None, None] for row in coefficients(rows).T if row.any()]
        matrices = [coefficients(block).reshape(-1, *block.shape) for block in blocks]
        zeros = coefficients(equalities).T
        return Relaxation(monomials, scalars + matrices, zeros[zeros.any(axis=1)])

    def _slacks(self, unknown: int) -> list[Polynomial]:
        """The distance of an unknown from each of its finite bounds."""
        ends = ((1.0, self.lo[unknown]), (-1.0, self.hi[unknown]))
        return [Polynomial.of((), 0, 0, [unknown, 0], [sign, -sign * end]) for sign, end in ends if np.isfinite(end)]


def linear_part(rows: Polynomial) -> Polynomial:
    """With zero for each entry that has a product."""
    return rows.only(~np.isin(rows.entry, rows.entry[rows.first > 0]))
