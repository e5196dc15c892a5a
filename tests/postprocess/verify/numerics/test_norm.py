import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag

from bmictrl.postprocess.verify.numerics.loop import Loop
from bmictrl.postprocess.verify.numerics.norm import measure
from bmictrl.systems.lft.family import Family
from bmictrl.systems.model import System


def norm(matrix, states, dt=0, claimed=1.0):
    nothing = Family(System.of(np.zeros((0, 0)), 0, dt))
    return measure(Loop.of(Family(System.of(np.array(matrix, float), states, dt)), nothing), claimed)[0]


@pytest.mark.parametrize("omega", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("zeta", [0.3, 1e-6])
def test_finds_a_resonance_however_sharp(omega, zeta):
    matrix = [[0, 1, 0], [-(omega**2), -2 * zeta * omega, omega**2], [1, 0, 0]]
    assert norm(matrix, 2) == pytest.approx(1 / (2 * zeta * math.sqrt(1 - zeta**2)), rel=1e-8)


def test_peaks_at_the_highest_frequency_and_unstable_loops():
    assert norm([[-1, 1], [-1, 2]], 1) == pytest.approx(2)
    assert norm([[-0.5, 1], [1, 0]], 1, dt=0.1) == pytest.approx(2)
    assert norm([[0, 1], [1, 0]], 1) == norm([[-1, 1], [1, 0]], 1, dt=True) == math.inf


@pytest.mark.parametrize("seed", range(5))
def test_the_tolerance_covers_a_disturbance_cancelled_before_it_reaches_the_state(seed):
    b, c, d = np.random.default_rng(seed).uniform(1, 2, 3)
    gain = -b / (c * d)
    # x' = -x + b w + c u, z = x, y = d w: all that is left of the disturbance is the rounding of the gain.
    exact = float(abs(Fraction(b) + Fraction(c) * Fraction(gain) * Fraction(d)))
    plant, K = System.of(np.array([[-1, b, c], [1, 0, 0], [0, d, 0]]), 1, 0), System.of(np.array([[gain]]), 0, 0)
    found, tolerance = measure(Loop.of(Family(plant), Family(K)), exact)
    assert abs(found - exact) <= tolerance < 100 * np.finfo(np.longdouble).eps


@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_resonance_that_all_but_cancels_keeps_its_digits(seed):
    angle, radius, shift = np.random.default_rng(seed).uniform(1.8, 2.5), 1 - 2.0**-12, 2.0**-53
    mode = radius * np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    # The difference of two modes, one moved by the shift: near its peak, half of shift / (z - pole)**2.
    A, B, C = block_diag(mode, mode + shift * np.eye(2)), np.c_[[1, 0, 1, 0]], np.r_[1, 0, -1, 0][None]
    expected = shift / (1 - radius) ** 2 / 2
    assert norm(np.block([[A, B], [C, 0]]), 4, dt=1, claimed=expected) == pytest.approx(expected, rel=1e-2, abs=0)
