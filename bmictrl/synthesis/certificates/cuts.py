"""What a proof of the frequency bound consists of.

Let ``d(k, s) = det(sI - A_cl(k)) * lead(k)``, where ``lead(k)`` is the determinant of the loop's algebraic part
(1 if it has none): ``d`` is the determinant of the equations of plant, controller and parameter channels, stacked with
the identity on their diagonal. It is a polynomial in the parameters ``k``, and so is ``d(k, s) T(k, s)``.

Suppose that the loop is stable with norm below ``g``. By the small-gain theorem it stays stable when z is fed back to w
through ``v u' / g``, for any complex vectors with ``|u| |v| <= 1`` (``'`` conjugates). So all zeros of

    p(s) = d(s) - u' d(s) T(s) v / g

are stable. With ``e = 2**exponent`` and n closed-loop states, each of these cuts is then zero or less:

=========== ================= ==============================================================
gain        ``Re s >= 0``     ``(|d(s) T(s) v|**2 / g**2 - |v|**2 |d(s)|**2) / e**2``
mirror      ``Re s >= a``     ``(|p(2 a - conj s)|**2 - |p(s)|**2) / e**2``
sign        real ``s >= 0``   ``-4 lead Re p(s) / e``
coefficient real ``s > 0``    ``-4 lead Re p_j s**j / e``
=========== ================= ==============================================================

The mirror stands at the ``offset`` ``a >= 0``: every zero is nearer to the image of s than to s. In discrete time
``|s| >= r = 1 + a``, the image's term is ``(|s| / r)**n p(r**2 / conj s)``, and the sign cut has the factor
``sign(s)**n``.

``p_j`` is the coefficient of the ``power`` j of the variable, or in discrete time of ``z - 1``. The coefficients of
``d T`` are real, so the worst u and v are real too; p is then real and stable, and its coefficients have the sign of
``lead``. Each is a Fourier sum of p at n + 1 points round a circle, whose radius s only conditions that sum.

With several goals, each cut is about one of their :class:`~bmictrl.synthesis.goals.conditions.Condition`. Those of
a hard one have ``g = 1``. One with a band has only gain cuts, on the stability boundary within it. One with a decay
rate allows a negative offset, as far as the line or circle that the rate sets at the level g.

A non-negative mix of cuts whose Bernstein coefficients on a box are all positive excludes the box.
"""

from typing import Literal, NamedTuple

from bmictrl.core.branch_and_bound.tree import Partition
from bmictrl.synthesis.certificates.certificate import Certificate


class Cut(NamedTuple):
    """One inequality for one of the conditions. ``direction`` is v and ``output`` is u; empty means zero."""

    kind: Literal["gain", "mirror", "sign", "coefficient"]
    plant: int
    s: complex
    exponent: int
    direction: tuple[complex, ...] = ()
    output: tuple[complex, ...] = ()
    offset: float = 0.0
    power: int = 0


class Mix(NamedTuple):
    """Cuts and their weights. With ``g`` the leaf's lower bound, the sum is positive all over the leaf.

    The Bernstein basis has degree ``2 r`` in a parameter that owns ``r`` channels.
    """

    cuts: tuple[Cut, ...]
    weights: tuple[float, ...]

    @property
    def nbytes(self) -> int:
        """Three tuples and the weights; the cuts themselves are shared among leaves."""
        return 160 + 40 * len(self.cuts)


class MissingTerm(NamedTuple):
    """A proof that no loop of a box is stable, where there is one channel at most for each parameter.

    At every vertex ``lead`` is positive and the coefficient of ``s**power`` in ``d(k, s)`` is not. Both are affine in
    each parameter, so the same holds all over the box; but a stable polynomial's coefficients have one sign.
    In discrete time the powers are those of ``z - 1``, in which stable zeros have negative real parts too.
    """

    plant: int
    power: int


class BoxCuts(Partition, Certificate):
    """Boxes of parameters, each with a :class:`Mix` or a :class:`MissingTerm`."""
