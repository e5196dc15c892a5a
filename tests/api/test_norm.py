import math

import control
import pytest

import bmictrl as bc


def test_transfer_function():
    norm = bc.hinfnorm(control.tf(1, [1, 0.2, 1]))
    assert norm.value == pytest.approx(1 / (0.2 * math.sqrt(0.99)))
    assert norm.frequency == pytest.approx(math.sqrt(0.98), rel=1e-5)
    with pytest.raises(AttributeError):
        norm.value = 0


def test_discrete_system_with_feedthrough():
    G = control.ss([[1, -0.25], [1, 0]], [[1], [0]], [[-0.45, 0.225]], [[1]], dt=1)
    assert bc.hinfnorm(G) == pytest.approx((1.3, math.pi))


@pytest.mark.parametrize("denominator", [[1, -1], [1, 0], [1, 0, 4]])
def test_unstable_and_marginal(denominator):
    assert bc.hinfnorm(control.tf(1, denominator)).value == math.inf


def test_bad_input():
    with pytest.raises(ValueError, match="NaN"):
        bc.hinfnorm(([[math.nan]], [[1]], [[1]], [[0]]))
    with pytest.raises(TypeError, match="StateSpace"):
        bc.hinfnorm("G")
