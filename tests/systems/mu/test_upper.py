import numpy as np
import pytest
from mu_cases import certified, gaussian, random_blocks

from bmictrl.systems.mu.blocks import Complex, Full, Real, shape, spans
from bmictrl.systems.mu.scalings import Scalings, proved_bound
from bmictrl.systems.mu.upper import family_bound, upper_bound


@pytest.mark.parametrize("seed", range(6))
def test_scalings_prove_the_value_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    blocks = (*random_blocks(rng), Complex(1))
    M = gaussian(rng, *shape(blocks))
    found = upper_bound(M, blocks)
    assert found.value * (1 - 1e-6) <= certified(M, *found[1:]) <= found.value
    for _, outputs, inputs in spans(blocks):
        gain = 10 ** rng.uniform(-6, 6)
        M[outputs] *= gain
        M[:, inputs] /= gain
    assert upper_bound(1e-9 * M, blocks).value == pytest.approx(1e-9 * found.value, rel=3e-4, abs=0)


def test_a_triangular_matrix_whose_scalings_run_off():
    M = np.triu(1e4 * gaussian(np.random.default_rng(0), 4, 4), 1) + np.diag([1, 2j, -0.5, 1])
    assert upper_bound(M, (Complex(2), Full(1), Real(1))).value == pytest.approx(2, rel=2e-4)


def test_the_plateau_beside_a_light_resonance_is_crossed():
    s, damping = 0.95j, 2e-4
    M = -np.outer([0.3, 0.3 * damping * s], [1, 1]) / (s * s + damping * s + 1)
    assert upper_bound(M, (Real(1), Real(1))).value == pytest.approx(0.3, rel=1e-3)


def test_an_ill_conditioned_optimum_still_gives_a_bound():
    T = np.random.default_rng(0).normal(size=(3, 3))
    jordan = T @ (np.eye(3) + np.eye(3, k=1)) @ np.linalg.inv(T)
    assert 1 <= upper_bound(jordan, (Complex(3),)).value < 1.02


def test_indefinite_scalings_prove_nothing():
    P = np.diag([1.0, -1.0])[None, None] + 0j
    assert proved_bound(np.ones((1, 1, 2, 2), complex), Scalings(P, P, 0 * P)) == np.inf


def test_a_family_is_bounded_between_its_ends_and_within_the_radius():
    # Both ends have mu 0; half way, the number is real.
    M = np.array([2 - 1j, 2 + 1j]).reshape(1, 2, 1, 1)
    assert family_bound(M, (Real(1),), None, rtol=1e-4).value >= 2
    assert family_bound(M, (Real(1),), None, rtol=1e-4, radius=np.full((1, 1, 1), 0.5)).value >= 2.5
