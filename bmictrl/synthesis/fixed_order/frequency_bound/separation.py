"""Which cuts to propose against the loop at a point. Every cut is valid; the art is that it excludes much."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import EPS, Array
from bmictrl.synthesis.certificates.cuts import Cut
from bmictrl.synthesis.fixed_order.frequency_bound.modal_response import DiagonalisedLoops, Peaks
from bmictrl.synthesis.problem import Problem
from bmictrl.systems.channels import active_loop
from bmictrl.systems.lft.family import connect

# Cuts sit this share of the way from the boundary to a pole: never at it, for it may be one of the open loop too.
NEAR = 0.9
# What counts as just off the boundary, as a share of a pole's distance or of a peak's width.
JUST_OFF = 0.03
# A peak this far below the width of its pole is in effect at zero frequency.
AT_REST = 0.2
SCAN_POINTS = 24
# A pole with less damping than this is on the boundary; cuts that close to it would drown in rounding.
MARGINAL = 1e-8
# Cuts stay this share short of the decay rate that is asked for, which covers the rounding of their offsets.
SHORT_OF_DECAY = 1e-9
# Cuts ask for no more decay than this in one sample, since an offset close to -1 would lose the circle's radius.
DEADBEAT = 3.0
# A point is cut at so many coefficients. Their cost grows with the fourth power of the states, up to this many.
POWERS, COEFFICIENT_STATES = 2, 24


class Findings(NamedTuple):
    """The cuts, and for each point the least level it may achieve: infinite if it is unstable or breaks a limit."""

    cuts: list[Cut]
    gains: Array


class Prober:
    """Proposes cuts for the problem's condition with the index ``plant``.

    Points are given as rates: ``s`` in continuous time, and ``log z`` in discrete.
    """

    def __init__(self, problem: Problem, plant: int, rng: np.random.Generator):
        self.condition = condition = problem.conditions[plant]
        self.loop = (active_loop if condition.band else connect)(condition.plant, problem.controller)
        self.plant, self.rng, self.discrete = plant, rng, self.loop.system.discrete
        self._period = float(self.loop.system.dt or 1)

    def __call__(self, points: Array, cutoff: float, count: int) -> Findings:
        """At each point, cut at the ``count`` highest peaks of the gain, and at the pole that offends."""
        condition, level = self.condition, 1.0 if self.condition.hard else cutoff
        with np.errstate(all="ignore"):
            try:
                modes = DiagonalisedLoops(self.loop, points)
                if condition.decay is not None:
                    cuts, values = self._for_decay(modes, condition.decay * self._period, level)
                elif condition.band:
                    cuts, values = self._for_band(modes, condition.band, count)
                else:
                    cuts, values = self._for_norm(modes, level, count)
            except np.linalg.LinAlgError:
                return Findings([], np.full(len(points), np.inf))
        return Findings(cuts, np.where(values <= 1, 0.0, np.inf) if condition.hard else values)

    def _for_norm(self, modes: DiagonalisedLoops, level: float, count: int) -> Findings:
        cuts: list[Cut] = []
        peaks, stable = modes.peaks(count, self.rng), modes.rates.real.max(axis=1, initial=-np.inf) < 0
        for i, rates in enumerate(modes.rates):
            found = [Peaks(*peak) for peak in zip(*(part[i] for part in peaks), strict=True) if peak[1] > 0]
            cuts += [self.gain_cut(float(peak.omega), peak.v) for peak in found]
            if stable[i] and found and len(rates):
                cuts += self._against_peak(max(found, key=lambda peak: float(peak.gain)), rates, level)
            cuts += self._against_unstable_pole(modes, i, rates)
        cuts += self._against_coefficients(modes, level)
        return Findings(cuts, np.where(stable, peaks.gain.max(axis=1), np.inf))

    def _against_coefficients(self, modes: DiagonalisedLoops, level: float) -> list[Cut]:
        """For each point, at the powers where the numerator most exceeds ``level`` times the denominator."""
        if not (0 < modes.poles.shape[1] <= COEFFICIENT_STATES and modes.D.size):
            return []
        d, numerators, sizes = modes.coefficients()
        U, values, V = np.linalg.svd(np.nan_to_num(numerators, posinf=0, neginf=0), full_matrices=False)
        excess = np.nan_to_num((values[..., 0] / level - d) / sizes, posinf=0)
        # On a circle of this radius a power's term is among the largest. Few radii are used, as each has a cost.
        ratios = np.pad(np.log2(sizes[:, :-1] / sizes[:, 1:]), ((0, 0), (1, 1)), "edge")
        radii = 4 ** np.round((ratios[:, :-1] + ratios[:, 1:]) / 4)
        return [
            Cut("coefficient", self.plant, complex(radii[i, j]), 0, _unit(V[i, j, 0]), _unit(U[i, j, :, 0]), power=j)
            for i, powers in enumerate(np.argsort(-excess)[:, :POWERS].tolist())
            for j in powers
            if excess[i, j] > 0 and 0 < radii[i, j] < np.inf
        ]

    def _for_band(self, modes: DiagonalisedLoops, band: tuple[float, float], count: int) -> Findings:
        """These cuts hold only on the stability boundary, so they are not pushed out."""
        peaks, system = modes.peaks(count, self.rng, (band[0] * self._period, band[1] * self._period)), self.loop.system
        found = zip((peaks.omega[peaks.gain > 0] / self._period).clip(*band), peaks.v[peaks.gain > 0], strict=True)
        cuts = [Cut("gain", self.plant, complex(system.point(omega)), 0, _unit(v)) for omega, v in found]
        return Findings(cuts, peaks.gain.max(axis=1))

    def _for_decay(self, modes: DiagonalisedLoops, decay: float, level: float) -> Findings:
        """The cuts against instability, with the boundary moved to the decay rate that ``level`` asks for."""
        shift = decay / level * (1 - 3 * SHORT_OF_DECAY)
        edge = float(np.expm1(-min(shift, DEADBEAT))) if self.discrete else -shift
        cuts = [
            cut._replace(s=cut.s * (1 + edge), offset=edge + cut.offset * (1 + edge))
            if self.discrete
            else cut._replace(s=cut.s + edge, offset=cut.offset + edge)
            for i, rates in enumerate(modes.rates - (np.log1p(edge) if self.discrete else edge))
            for cut in self._against_unstable_pole(modes, i, rates)
        ]
        slowest = -modes.rates.real.max(axis=1, initial=-np.inf)
        return Findings(cuts, np.where(slowest > 0, decay / slowest, np.inf))

    def _against_unstable_pole(self, modes: DiagonalisedLoops, i: int, rates: Array) -> Iterator[Cut]:
        """Against one of the poles of point i that is not stable, if there are any."""
        if (offending := rates.real > -MARGINAL * np.abs(rates)).any():
            mode = self.rng.choice(np.flatnonzero(offending))
            rate, turn = rates[mode], modes.poles[i, mode].conj() if self.discrete else 1
            if rate.real < MARGINAL * abs(rate):
                rate = complex(JUST_OFF * abs(rate), rate.imag)
            yield from self._against_instability(rate, rates)
            yield from self._against_pole(rate, modes.B[i, mode].conj(), turn * modes.C[i, :, mode])

    def gain_cut(self, omega: float, v: Array) -> Cut:
        return Cut("gain", self.plant, self._point(0.0, omega), 0, _unit(v))

    def _against_peak(self, peak: Peaks, rates: Array, cutoff: float) -> Iterator[Cut]:
        """The worst feedback from z to w moves the pole behind a peak about this far past the boundary."""
        width = np.abs(rates - 1j * peak.omega).min()
        growth = width * max(float(peak.gain) / cutoff - 1, JUST_OFF)
        at_rest = peak.omega < AT_REST * width
        return self._against_pole(complex(growth / 10, 0) if at_rest else complex(growth, peak.omega), peak.v, peak.u)

    def _against_pole(self, rate: complex, v: Array, u: Array) -> Iterator[Cut]:
        """Near a pole that feedback along u and v pushes outwards, and much nearer the boundary."""
        directions = _unit(v), _unit(u)
        near, nearer = (
            self._point(share * rate.real, rate.imag) for share in (NEAR, NEAR * 10 ** self.rng.uniform(-2, 0))
        )
        yield Cut("mirror", self.plant, near, 0, *directions)
        if rate.imag == 0 or (self.discrete and abs(rate.imag) == np.pi):
            yield Cut("sign", self.plant, complex(nearer.real), 0, *directions)
        else:
            yield Cut("mirror", self.plant, nearer, 0, *directions)

    def _against_instability(self, rate: complex, rates: Array) -> Iterator[Cut]:
        yield from self._against_pole(rate, np.zeros(0), np.zeros(0))
        # A stable pole at the unstable one's mirror image hides it, unless the mirror is moved.
        offset = NEAR * rate.real * self.rng.uniform(0.5, 0.97)
        near = self._point(NEAR * rate.real, rate.imag)
        yield Cut("mirror", self.plant, near, 0, offset=float(np.expm1(offset) if self.discrete else offset))
        # Just off the boundary a mirror cut says that the phase rises, which may fail most far from the pole.
        omega = np.r_[abs(rate) * np.exp(self.rng.uniform(-2.5, 1.5, SCAN_POINTS)), abs(rate.imag)]
        slopes = -rates.real / np.abs(1j * omega[:, None] - rates) ** 2
        rise = slopes.sum(axis=1) / np.abs(slopes).sum(axis=1)
        if rise.min() < 0:
            yield Cut("mirror", self.plant, self._point(JUST_OFF * rate.real, omega[rise.argmin()]), 0)

    def _point(self, growth: float, omega: float) -> complex:
        """In discrete time the point is pushed out a little, so that rounding leaves ``|s| >= 1``."""
        rate = complex(growth, omega)
        return complex(np.exp(rate) * (1 + 8 * EPS)) if self.discrete else rate


def _unit(vector: Array) -> tuple[complex, ...]:
    """Of length just under 1, whatever the rounding."""
    # Squares that underflow would make the length too small, and the cut invalid.
    with np.errstate(all="ignore"):
        vector = vector / np.abs(vector).max(initial=0.0)
        length = np.linalg.norm(vector) * (1 + 1e-12)
    return tuple((vector / length).astype(complex).tolist()) if 0 < length < np.inf else ()
