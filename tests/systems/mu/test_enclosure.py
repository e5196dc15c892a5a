import numpy as np
import pytest
from mu_cases import resonant
from scipy.interpolate import BPoly

from bmictrl.systems.model import System
from bmictrl.systems.mu import frequency
from bmictrl.systems.mu.blocks import Full
from bmictrl.systems.mu.enclosure import Encloser

rng = np.random.default_rng(0)
SYSTEMS = {
    "resonant": resonant(rng, (Full(2, 3),)),
    "discrete": resonant(rng, (Full(2, 1),), dt=0.02),
    "defective": System(-np.eye(4) + 5 * np.eye(4, k=1), np.ones((4, 1)), np.eye(2, 4), np.zeros((2, 1))),
    "delay": System(np.eye(3, k=1), np.eye(3, 1, -2), np.eye(1, 3), np.ones((1, 1)), True),
    "stiff": System(np.array([[-1e-6, 1], [0, -1e6]]), np.array([[0], [1.0]]), np.eye(2), np.zeros((2, 1))),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_response_stays_within_the_radius_and_the_radius_is_small(name):
    system = SYSTEMS[name]
    edges = frequency.partition(system)
    t = np.r_[np.linspace(0, 1, 9)[:-1], 1 - 1e-9]
    for lo, hi, coefficients, radius in zip(edges, edges[1:], *Encloser(system)(edges[:-1], edges[1:]), strict=False):
        v = lo / (1 - t) if np.isinf(hi) else lo + t * (hi - lo)
        M = system.response((1 + 1j * v) / (1 - 1j * v) if system.discrete else 1j * v)
        error = np.abs(M - BPoly(coefficients[:, None], [0, 1])(t))
        assert (error <= radius).all()
        assert radius.max() <= 0.2 * np.abs(M).max()


def test_an_interval_that_is_long_beside_a_resonance_gets_no_bound():
    system = System(np.array([[-1e-6, 1], [-1, -1e-6]]), np.eye(2, 1), 1e-9 * np.eye(1, 2), np.ones((1, 1)))
    assert not np.isfinite(Encloser(system)(np.array([0.5]), np.array([1.2])).radius).any()
