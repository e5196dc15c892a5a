"""The coefficients of ``d(k, s)`` and ``d(k, s) T(k, s)`` by powers of s, as polynomials in k, with error bounds."""

from collections.abc import Sequence

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.synthesis.fixed_order.frequency_bound.pencil import Ball, Minors, Pencil

# The points of a circle start at this share of a step, off both axes, where open loops have their poles.
STAGGER = 0.37
# A point, and a power of its phase for each state, are this close to the true ones, as a share of their size.
MISPLACED = 64 * EPS
# Points that are misplaced by more than this share of the radius, times the square of their number, tell nothing.
BLURRED = 1e-2


class PowerSeries:
    """Fourier sums of a pencil's values on circles round s = 0, or z = 1. Each circle is evaluated once."""

    def __init__(self, pencil: Pencil, minors: Minors):
        self._pencil, self._minors = pencil, minors
        self._circles: dict[float, tuple[Ball, int]] = {}

    def terms(self, radii: Array, powers: Sequence[int], u: Array, v: Array) -> tuple[Ball, Ball, Array]:
        """The terms of ``u' d T v`` and of d, each at its radius, as ``ball * 2**exponent``."""
        balls, exponents = zip(*map(self._on, radii.tolist()), strict=True)
        mid = np.array([ball.mid[power] for ball, power in zip(balls, powers, strict=True)])
        radius = np.array([ball.radius for ball in balls])
        mixer = (v[:, :, None] * u.conj()[:, None]).reshape(len(u), 1, -1)
        entries, errors = (part[:, :, :-1].reshape(len(u), mixer.shape[2], -1) for part in (mid, radius))
        unit = (mixer.shape[2] + 8) * EPS
        numerator = Ball(mixer @ entries, np.abs(mixer) @ (errors + unit * (np.abs(entries) + errors)))
        return numerator, Ball(mid[:, 0, -1:], radius[:, 0, -1:]), np.array(exponents)

    def _on(self, radius: float) -> tuple[Ball, int]:
        """The axes are power, w, z with d last, and monomial. All powers share one error bound."""
        if radius not in self._circles:
            pencil, count = self._pencil, self._pencil.states + 1
            angles = 2 * np.pi * (np.arange(count) + STAGGER) / count
            points = np.repeat(pencil.discrete + radius * np.exp(1j * angles), pencil.nw)
            determinant, exponents, M = pencil.at(points, np.tile(np.eye(pencil.nw), (count, 1)))
            values = self._minors(determinant.times(np.exp2(exponents - exponents.max())), M)
            mid, error = (part.reshape(count, pencil.nw, *part.shape[1:]) for part in values)
            # By Bernstein's inequality a polynomial's slope on the circle is at most its degree times its size there,
            # which the sum of its sizes at the points bounds. The same term covers the rounding of the Fourier sum.
            blur = count * MISPLACED * (1 + pencil.discrete / radius)
            error = error.mean(axis=0) + 4 * blur * (np.abs(mid) + error).sum(axis=0)
            sums = np.tensordot(np.exp(-1j * np.outer(np.arange(count), angles)) / count, mid, 1)
            self._circles[radius] = Ball(sums, error if count * blur < BLURRED else np.nan * error), exponents.max()
        return self._circles[radius]
