"""What the checks of the frequency bound have in common. The theorem is in :mod:`bmictrl.synthesis.certificates.cuts`.

``d`` and ``d T v`` are determinants in which a parameter that owns ``r`` channels appears in ``r`` columns. So they
are polynomials of degree ``r`` in it, and their values on a grid of ``r + 1`` points a side fix them. Written in the
basis ``t**i (1 - t)**(r - i)`` of a leaf, polynomials multiply by convolution. The coefficients of a product are
positive multiples of its Bernstein coefficients.
"""

import cmath
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.core.branch_and_bound.tree import Node
from bmictrl.postprocess.verify.numerics.loop import Loop
from bmictrl.postprocess.verify.report import Refuted
from bmictrl.synthesis.certificates.cuts import Cut, Mix

# Beyond this many grid points a leaf, a check would not end in useful time. The search's own limit is far lower.
MAX_GRID = 4096
# Determinants of doubles with a few thousand rows stay well within this many binary orders.
MAX_EXPONENT = 10**7
# Floats cannot lie on the unit circle. A cut within a band stands for a point of it that is at most this far away.
OFF_CIRCLE = 8 * EPS


def degrees_of(loop: Loop, parameters: int) -> Array:
    degrees = np.bincount(loop.owner[loop.owner >= 0], minlength=parameters)
    if len(degrees) != parameters or math.prod((degrees + 1).tolist()) > MAX_GRID:
        raise ValueError(f"the problem's channels do not fit {parameters} parameters, or need over {MAX_GRID} points")
    return degrees


def grid(degrees: Array) -> Array:
    """All multi-indices up to ``degrees``, one to a row; the last index runs fastest."""
    return np.indices((degrees + 1).tolist()).reshape(len(degrees), -1).T


def product_index(degrees: Array) -> Array:
    """For each pair of basis polynomials, the number of the one that is their product."""
    flat = np.ravel_multi_index(tuple(grid(degrees).T), 2 * degrees + 1)
    return flat[:, None] + flat


def change_of_basis(degree: int, lo: Array, hi: Array) -> Array:
    """The matrices that take values at ``0, 1, .., degree`` to coefficients on each ``[lo, hi]``, of any number type.

    Column j is Lagrange's polynomial, the product of ``(x - m) / (j - m)``, where ``x = lo (1 - t) + hi t``.
    """
    columns = []
    for j in range(degree + 1):
        coefficients = [0 * lo + 1]
        for m in (m for m in range(degree + 1) if m != j):
            pairs = zip([*coefficients, 0], [0, *coefficients], strict=True)
            coefficients = [(same * (lo - m) + raised * (hi - m)) / (j - m) for same, raised in pairs]
        columns.append(np.stack(coefficients, axis=-1))
    return np.stack(columns, axis=-1)


def index_cuts(leaves: Sequence[Node], loops: Sequence[Loop]) -> tuple[list[Cut], dict[int, list[int]]]:
    """The distinct cuts, all valid; and for each leaf that claims a bound, by its index, the numbers of its own."""
    numbers: dict[Cut, int] = {}
    used = {}
    for index, leaf in enumerate(leaves):
        if leaf.lower <= 0:
            continue
        mix = leaf.proof
        if not isinstance(mix, Mix) or not 0 < len(mix.cuts) == len(mix.weights):
            raise Refuted.at(index, leaf, "claims a bound without cuts to prove it")
        if not all(0 <= weight < math.inf for weight in mix.weights):
            raise Refuted.at(index, leaf, "has a weight that is negative or not finite")
        known = len(numbers)
        used[index] = [numbers.setdefault(cut, len(numbers)) for cut in mix.cuts]
        if len(numbers) > known and not all(_valid(cut, loops) for cut in mix.cuts):
            raise Refuted.at(index, leaf, "uses a cut that a stable loop need not satisfy")
        if not all(_within_decay(cut, loops[cut.plant], leaf.lower) for cut in mix.cuts if cut.offset < 0):
            raise Refuted.at(index, leaf, "uses a cut that asks for faster poles than its bound does")
    return list(numbers), used


def _valid(cut: Cut, loops: Sequence[Loop]) -> bool:
    if not (0 <= cut.plant < len(loops) and abs(cut.exponent) < MAX_EXPONENT):
        return False
    loop, s = loops[cut.plant], complex(cut.s)
    if not all(map(cmath.isfinite, (s, cut.offset, *cut.direction, *cut.output))):
        return False
    outputs, inputs = np.subtract(loop.F.shape, loop.size)
    fits = len(cut.direction) in (0, inputs) and len(cut.output) in (0, outputs)
    if loop.condition and loop.condition.band:
        return fits and cut.kind == "gain" and _in_band(s, loop.condition.band, loop.condition.plant.system.dt)
    small = _square(cut.output) * _square(cut.direction) <= 1
    if cut.kind == "coefficient":
        return fits and small and s.real > 0 == s.imag == cut.offset and cut.power in range(loop.states + 1)
    beyond = _square([s]) >= (1 + Fraction(cut.offset)) ** 2 if loop.discrete else s.real >= cut.offset
    unstable = beyond and (cut.offset > -1 or not loop.discrete)
    if cut.kind == "gain":
        return fits and unstable
    return fits and unstable and small and (cut.kind == "mirror" or (cut.kind == "sign" and s.imag == 0))


def _in_band(s: complex, band: tuple[float, float], dt: float | bool) -> bool:
    if not dt:
        return s.real == 0 and band[0] <= abs(s.imag) <= band[1]
    angle = min(max(abs(cmath.phase(s)), band[0] * dt), band[1] * dt)
    return abs(cmath.rect(1, angle) - complex(s.real, abs(s.imag))) <= OFF_CIRCLE / 2


def _within_decay(cut: Cut, loop: Loop, level: float) -> bool:
    """Whether every pole lies inside a negative offset. A loop with a decay rate has no gain from w to z."""
    if not (loop.condition and loop.condition.decay):
        return False
    dt, rate = loop.condition.plant.system.dt, loop.condition.decay / (1.0 if loop.hard else level)
    return -(math.log1p(cut.offset) / dt if dt else cut.offset) <= rate * (1 - 8 * EPS)


def _square(vector: Sequence[complex]) -> Fraction:
    """The squared length, exactly."""
    return sum((Fraction(entry.real) ** 2 + Fraction(entry.imag) ** 2 for entry in vector), Fraction(0))


def directions(cut: Cut, loop: Loop) -> tuple[Array, Array]:
    """The conjugate of u, and v, at full length."""
    outputs, inputs = np.subtract(loop.F.shape, loop.size)
    return np.array(cut.output or [0] * outputs, complex).conj(), np.array(cut.direction or [0] * inputs, complex)
