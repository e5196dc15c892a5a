"""The cuts found so far, each as a pair of polynomials with an allowance for rounding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.synthesis.cuts import Cut
from bmictrl.synthesis.frequency.pencil import Ball, Minors, Pencil, independent_sets
from bmictrl.synthesis.frequency.polynomials import Polynomials
from bmictrl.synthesis.problem import Problem

# Charged on every term of a cut, besides its own error bound. It covers shifting the cut to a box, changing the basis
# and mixing: sums of at most MAX_MONOMIALS terms, each rounded a few times.
ROUNDING = 1e-12
# A cut that is mostly rounding must rank as a weak one.
NOISE_WEIGHT = 100
# Every box is tried against the whole pool, so the pool's size is a cost per box.
import os

CAPACITY = int(os.environ.get("CAP", 1024))
MAX_COEFFICIENTS = 3**8
MAX_MONOMIALS = 3**6
MAX_TERMS = 20_000


@dataclass(frozen=True)
class Rows:
    """Cuts by their coefficients, shape (cuts, 3, monomials): the middle axis multiplies ``1, 1 / g, 1 / g**2``.

    ``errors`` bound what rounding did to ``values``, and multiply the monomials of ``|k|``. How large a cut is on a
    box, for ranking only, is ``sizes`` at k plus ``bulks`` at ``|k|``.
    """

    values: Array
    errors: Array
    sizes: Array
    bulks: Array

    def take(self, index: Array) -> "Rows":
        return Rows(*(array[index] for array in vars(self).values()))

    def join(self, other: "Rows") -> "Rows":
        return Rows(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def obstacle(problem: Problem) -> str | None:
    """Why the frequency bound cannot take this problem, or None."""
    coefficients = math.prod(int(degree) + 1 for degree in _degrees(problem))
    if coefficients > MAX_COEFFICIENTS or len(problem.names) > 8:
        return (
            f"{len(problem.names)} parameters need {coefficients:.3g} Bernstein coefficients a box, "
            f"and the frequency bound's limit is {MAX_COEFFICIENTS} (8 parameters)"
        )
    sets, factors = _factors(problem, [Pencil(plant, problem.controller) for plant in problem.plants])
    if sum(math.factorial(len(chosen) + 1) for chosen in sets) > MAX_TERMS:
        return f"the parameters multiply each other in more terms than the frequency bound's limit of {MAX_TERMS}"
    if len(np.unique((factors[:, None] + factors).reshape(len(sets) ** 2, -1), axis=0)) > MAX_MONOMIALS:
        return f"the cuts have more monomials than the frequency bound's limit of {MAX_MONOMIALS}"
    return None


def _degrees(problem: Problem) -> Array:
    return 2 * np.bincount(problem.loops[0].owner, minlength=len(problem.names))


def _factors(problem: Problem, pencils: Sequence[Pencil]) -> tuple[list[tuple[int, ...]], Array]:
    sets = independent_sets(np.all([pencil.parallel() for pencil in pencils], axis=0))
    owner = np.array(problem.loops[0].owner, int)
    return sets, np.array([np.bincount(owner[list(chosen)], minlength=len(problem.names)) for chosen in sets])


class Pool:
    """Cuts hold everywhere, so all boxes share them. When the pool is full, those longest unused make room."""

    def __init__(self, problem: Problem):
        self._pencils = [Pencil(plant, problem.controller) for plant in problem.plants]
        sets, factors = _factors(problem, self._pencils)
        self._minors = Minors(sets, len(problem.loops[0].owner))
        self.polynomials = Polynomials(factors, _degrees(problem))
        self._leads = [self._lead(pencil) for pencil in self._pencils]
        self.cuts: list[Cut] = []
        self.rows = Rows(*[np.zeros((0, 3, len(self.polynomials.exponents)))] * 4)
        self._last_used = np.zeros(0)
        self._clock = 0.0

    def used(self, index: Array) -> None:
        self._clock += 1
        self._last_used[index] = self._clock

    def add(self, cuts: Sequence[Cut]) -> None:
        """Add those of ``cuts`` that can be evaluated with a finite error bound. Their exponents are chosen here."""
        for plant, kind in dict.fromkeys((cut.plant, cut.kind) for cut in cuts):
            group = [cut for cut in cuts if (cut.plant, cut.kind) == (plant, kind)]
            try:
                with np.errstate(all="ignore"):
                    rows, exponents = self._evaluate(group)
            except np.linalg.LinAlgError:
                continue  # A point fell exactly on an open-loop pole; later probes bring others.
            sound = np.flatnonzero(np.isfinite(sum(vars(rows).values())).all(axis=(1, 2)))
            self.cuts += [group[i]._replace(exponent=int(exponents[i])) for i in sound]
            self.rows = self.rows.join(rows.take(sound))
            # As if last used a while ago, so that new cuts of no use do not push out useful ones.
            self._last_used = np.r_[self._last_used, np.full(len(sound), self._clock - 3.5)]
        if len(self.cuts) > CAPACITY:
            kept = np.sort(np.argsort(-self._last_used, kind="stable")[:CAPACITY])
            self.cuts = [self.cuts[i] for i in kept]
            self.rows, self._last_used = self.rows.take(kept), self._last_used[kept]

    def _evaluate(self, cuts: Sequence[Cut]) -> tuple[Rows, Array]:
        kind, pencil, product = cuts[0].kind, self._pencils[cuts[0].plant], self.polynomials.product
        s = np.array([cut.s for cut in cuts], complex)
        v = np.array([cut.direction or (0,) * pencil.nw for cut in cuts], complex).reshape(len(cuts), pencil.nw)
        u = np.array([cut.output or (0,) * pencil.nz for cut in cuts], complex).reshape(len(cuts), pencil.nz)
        determinant, exponents, M = pencil.at(s, v)
        n, d = self._fraction(determinant, M, None if kind == "gain" else u)
        square = product(d, d)
        zero = _times(square, 0.0)
        if kind == "gain":
            terms = [_times(square, -np.sum(np.abs(v) ** 2, axis=1)), zero, product(n, n)]
            sizes = [square.mid, zero.mid, terms[2].mid]
        elif kind == "mirror":
            determinant, image_exponents, M = pencil.at(1 / s.conj() if pencil.discrete else -s.conj(), v)
            determinant = _times(determinant, np.exp2(image_exponents - exponents))
            if pencil.discrete:
                determinant = _times(determinant, np.abs(s) ** pencil.states, (pencil.states + 4) * EPS)
            m, e = self._fraction(determinant, M, u)
            here = [square, _times(product(n, d), -2.0), product(n, n)]
            image = [product(e, e), _times(product(m, e), -2.0), product(m, m)]
            terms = [Ball(a.mid - b.mid, a.radius + b.radius) for a, b in zip(image, here, strict=True)]
            sizes = [a.mid + b.mid for a, b in zip(image, here, strict=True)]
        else:
            lead = Ball(*(np.repeat(part, len(s), axis=0) for part in self._leads[cuts[0].plant]))
            lead = _times(lead, 4 * (np.sign(s.real) ** pencil.states if pencil.discrete else 1))
            terms = [_times(product(lead, d), -1.0), product(lead, n), zero]
            sizes = [zero.mid] * 3
        values, radii = (np.stack(part, axis=1) for part in zip(*terms, strict=True))
        errors = radii + ROUNDING * np.abs(values) + np.finfo(float).tiny
        return Rows(
            values, errors, np.stack(sizes, axis=1), NOISE_WEIGHT * errors + (kind == "sign") * np.abs(values)
        ), exponents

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
        return self._fraction(_times(determinant, np.exp2(exponents)), M, None)[1]


def _times(ball: Ball, factors: Array | float, error: float = 0.0) -> Ball:
    """Each entry along the first axis times its factor, which is known to the relative ``error``."""
    factors = np.reshape(factors, (-1,) + (1,) * (ball.mid.ndim - 1))
    return Ball(factors * ball.mid, np.abs(factors) * (ball.radius + error * (np.abs(ball.mid) + ball.radius)))
