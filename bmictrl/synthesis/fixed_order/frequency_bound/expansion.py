"""Cuts, multiplied out as polynomials in the parameters, with an allowance for rounding."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.synthesis.certificates.cuts import Cut
from bmictrl.synthesis.fixed_order.frequency_bound.pencil import Ball, Minors, Pencil, independent_sets
from bmictrl.synthesis.fixed_order.frequency_bound.polynomials import Polynomials
from bmictrl.synthesis.fixed_order.frequency_bound.power_series import PowerSeries
from bmictrl.synthesis.problem import Problem

# Charged on every term of a cut, besides its own error bound. It covers shifting the cut to a box, changing the basis
# and mixing: two sums of at most MAX_MONOMIALS terms, each rounded a few times.
ROUNDING = 1e-12
# A cut that is mostly rounding must rank as a weak one.
NOISE_WEIGHT = 100
MAX_PARAMETERS = 8
MAX_COEFFICIENTS = 3**MAX_PARAMETERS
MAX_MONOMIALS = 3**6
MAX_TERMS = 20_000


class Rows(NamedTuple):
    """Cuts by their coefficients, shape (cuts, 3, monomials): the middle axis multiplies ``1, 1 / g, 1 / g**2``.

    ``errors`` bound what rounding did to ``values``, and multiply the monomials of ``|k|``. How large a cut is on a
    box, for ranking only, is ``sizes`` at k plus ``bulks`` at ``|k|``.
    """

    values: Array
    errors: Array
    sizes: Array
    bulks: Array


def why_too_large(problem: Problem) -> str | None:
    """Why the frequency bound cannot take this problem, or None."""
    if len(problem.names) > MAX_PARAMETERS:
        return f"it has {len(problem.names)} parameters, and the frequency bound's limit is {MAX_PARAMETERS}"
    if (count := math.prod(int(degree) + 1 for degree in _degrees(problem))) > MAX_COEFFICIENTS:
        return f"a box has {count} Bernstein coefficients, and the frequency bound's limit is {MAX_COEFFICIENTS}"
    sets, factors = _factors(problem, [Pencil(each.plant, problem.controller) for each in problem.conditions])
    if (count := sum(math.factorial(len(chosen) + 1) for chosen in sets)) > MAX_TERMS:
        return f"its determinant has {count} terms, and the frequency bound's limit is {MAX_TERMS}"
    if (count := len(np.unique((factors[:, None] + factors).reshape(len(sets) ** 2, -1), axis=0))) > MAX_MONOMIALS:
        return f"a cut has {count} monomials, and the frequency bound's limit is {MAX_MONOMIALS}"
    return None


def _degrees(problem: Problem) -> Array:
    return 2 * np.bincount(np.array(problem.loops[0].owner, int), minlength=len(problem.names))


def _factors(problem: Problem, pencils: Sequence[Pencil]) -> tuple[list[tuple[int, ...]], Array]:
    """The sets of channels that can multiply each other, and the exponents of each set's monomial."""
    sets = independent_sets(np.all([pencil.parallel() for pencil in pencils], axis=0))
    owner = np.array(problem.loops[0].owner, int)
    return sets, np.array([np.bincount(owner[list(chosen)], minlength=len(problem.names)) for chosen in sets])


class Expansion:
    """The formulas of :mod:`bmictrl.synthesis.certificates.cuts`, in ball arithmetic."""

    def __init__(self, problem: Problem):
        self._pencils = [Pencil(each.plant, problem.controller) for each in problem.conditions]
        self._hard = [each.hard for each in problem.conditions]
        sets, factors = _factors(problem, self._pencils)
        self._minors = Minors(sets, len(problem.loops[0].owner))
        self.polynomials = Polynomials(factors, _degrees(problem))
        self._leads = [self._lead(pencil) for pencil in self._pencils]
        self._series = [PowerSeries(pencil, self._minors) for pencil in self._pencils]

    def __call__(self, cuts: Sequence[Cut]) -> tuple[Rows, Array]:
        """Cuts of one kind and plant, and the exponent chosen for each. What cannot be enclosed comes out as NaN."""
        kind, pencil, product = cuts[0].kind, self._pencils[cuts[0].plant], self.polynomials.product
        s = np.array([cut.s for cut in cuts], complex)
        v = np.array([cut.direction or (0,) * pencil.nw for cut in cuts], complex)
        u = np.array([cut.output or (0,) * pencil.nz for cut in cuts], complex)
        if kind == "coefficient":
            n, d, exponents = self._series[cuts[0].plant].terms(s.real, [cut.power for cut in cuts], u, v)
        else:
            determinant, exponents, M = pencil.at(s, v)
            n, d = self._fraction(determinant, M, None if kind == "gain" else u)
        if kind == "gain":
            square = product(d, d)
            terms = [square.times(-np.sum(np.abs(v) ** 2, axis=1)), square.times(0.0), product(n, n)]
            sizes = [np.multiply(sign, term.mid) for sign, term in zip((-1, 0, 1), terms, strict=True)]
        elif kind == "mirror":
            offset = np.array([cut.offset for cut in cuts])
            image = (1 + offset) ** 2 / s.conj() if pencil.discrete else 2 * offset - s.conj()
            determinant, image_exponents, M = pencil.at(image, v)
            determinant = determinant.times(np.exp2(image_exponents - exponents))
            if pencil.discrete:
                factor = (np.abs(s) / (1 + offset)) ** pencil.states
                determinant = determinant.times(factor, 4 * (pencil.states + 1) * EPS)
            sides = list(zip(self._square(*self._fraction(determinant, M, u)), self._square(n, d), strict=True))
            terms = [Ball(a.mid - b.mid, a.radius + b.radius) for a, b in sides]
            # The two sides differ only as much as the two points do.
            apart = np.minimum(1, np.abs(s - image) / np.abs(s - pencil.discrete))[:, None]
            sizes = [apart * (a.mid + b.mid) for a, b in sides]
        else:
            lead = Ball(*(np.repeat(part, len(s), axis=0) for part in self._leads[cuts[0].plant]))
            lead = lead.times(4 * np.sign(s.real) ** pencil.states if pencil.discrete else 4.0)
            terms = [product(lead, d).times(-1.0), numerator := product(lead, n), numerator.times(0.0)]
            sizes = [terms[2].mid] * 3
        values, radii = (np.stack(part, axis=1) for part in zip(*terms, strict=True))
        errors = radii + ROUNDING * np.abs(values) + np.finfo(float).tiny
        bulks = NOISE_WEIGHT * errors + (kind in ("sign", "coefficient")) * np.abs(values)
        rows = Rows(values, errors, np.stack(sizes, axis=1), bulks)
        return Rows(*map(_at_level_one, rows)) if self._hard[cuts[0].plant] else rows, exponents

    def _square(self, n: Ball, d: Ball) -> list[Ball]:
        """``|d - n / g|**2`` by powers of ``1 / g``."""
        product = self.polynomials.product
        return [product(d, d), product(n, d).times(-2.0), product(n, n)]

    def _fraction(self, determinant: Ball, M: Ball, u: Array | None) -> tuple[Ball, Ball]:
        """The numerator, along the output directions ``u`` if there are any, and ``d``."""
        if u is not None:
            nz, row = u.shape[1], u.conj()[:, None]
            error = np.abs(row) @ (M.radius[:, :nz] + (nz + 4) * EPS * np.abs(M.mid[:, :nz]))
            M = Ball(np.hstack([row @ M.mid[:, :nz], M.mid[:, nz:]]), np.hstack([error, M.radius[:, nz:]]))
        mid, radius = self._minors(determinant, M)
        return Ball(mid[:, :-1], radius[:, :-1]), Ball(mid[:, -1:], radius[:, -1:])

    def _lead(self, pencil: Pencil) -> Ball:
        determinant, exponents, M = pencil.at_infinity()
        return self._fraction(determinant.times(np.exp2(exponents)), M, None)[1]


def _at_level_one(coefficients: Array) -> Array:
    """A hard limit's cuts do not depend on g."""
    return np.pad(coefficients.sum(axis=1, keepdims=True), ((0, 0), (0, 2), (0, 0)))
