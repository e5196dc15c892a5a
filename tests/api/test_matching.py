import control
import numpy as np
import pytest

import bmictrl as bc
from bmictrl.api.matching import minimize_sensitivity

s, z = control.tf("s"), control.tf([1, 0], [1], 0.1)
W = (s + 1) / (10 * s + 1)
TEXTBOOK = (s - 1) * (s - 2) / ((s + 1) * (s**2 + s + 1))
METHODS = pytest.mark.parametrize("method", ["pick", "nehari"])


def assert_near_optimal(d, P, weight, rtol=1e-2):
    """Stability and the norm, by python-control's own loop and a sweep."""
    loop = control.feedback(control.ss(P), d.K, sign=1).poles()
    assert np.all(abs(loop) < 1 if P.dt else loop.real < 0)
    points = np.exp(1j * np.geomspace(1e-4, np.pi, 1500)) if P.dt else 1j * np.geomspace(1.1e-4, 1e8, 1500)
    swept = abs(weight(points) / (1 - P(points) * d.K(points))).max()
    assert swept == pytest.approx(d.gamma, rel=1e-3)
    assert d.gamma_opt * (1 - 1e-9) <= d.gamma <= ((1 + rtol) * d.gamma_opt or rtol)


@METHODS
def test_the_textbook_problem(method):
    d = minimize_sensitivity(TEXTBOOK, W, method, rtol=1e-4)
    assert d.gamma_opt == pytest.approx(0.229875, abs=5e-7)
    assert_near_optimal(d, TEXTBOOK, W, rtol=1e-4)
    assert np.isclose(d.closed_loop(1j), W(1j) / (1 - TEXTBOOK(1j) * d.K(1j)))


@pytest.mark.parametrize("P", [TEXTBOOK, (s**2 - s + 4) / (s + 2) ** 3, (s - 1) ** 2 / ((s + 1) ** 2 * (s - 3))])
def test_the_lmis_agree(P):
    d, optimum = bc.mixsyn(P, W, rtol=1e-3), minimize_sensitivity(P, W).gamma_opt
    assert d.lower_bound <= optimum * (1 + 1e-9) and optimum <= d.gamma <= optimum * 1.005


@METHODS
@pytest.mark.parametrize(
    ("P", "weight", "optimum"),
    [
        ((s - 1) / (s + 2), W, 2 / 11),
        ((s - 4) / ((s - 1) * (s + 1)), s**0, 5 / 3),
        ((s - 1) * (s - 2) * (s - 3) / ((s + 1) ** 2 * (s - 5)), s**0, 14),
        ((s - 1) * (s - 2) / (s + 1) ** 2, s**0, 1),
        # A double zero at 1: the norm of [[W(1), 0], [2 W'(1), W(1)]].
        ((s - 1) ** 2 / (s + 1) ** 3, 1 / (s + 1), (1 + np.sqrt(5)) / 4),
        ((s - 1) / (s + 1) ** 2, (s - 2) / (s + 0.1), 3 / 1.1),
        ((s - 1) / (s + 1) ** 2, s / ((s + 1) * (s + 3)), 1 / 8),
        ((s - 1) / (s * (s**2 + 1)), W, 2 / 11),
        ((s**2 + 4) / (s + 1) ** 3, W, np.sqrt(5 / 401)),
        (1 / s**2, W, 0.1),
        (1 / (s - 1) ** 2, s**0, 1),
        (1 / (s + 1) ** 3, 1 / (s + 1), 0),
        ((s + 3) / (s + 1), W, 0),
        (1e6 * (s - 1e3) / ((s + 1e-3) * (s + 1) * (s + 1e4)), (s / 2 + 10) / (s + 1e-5), 510 / (1e3 + 1e-5)),
        ((z - 2) / (z - 1.5), z**0, 4),
        (1 / (z - 1), (z - 0.5) / (z - 0.99), 1),
    ],
)
def test_closed_forms(P, weight, optimum, method):
    d = minimize_sensitivity(P, weight, method)
    assert d.gamma_opt == pytest.approx(optimum, rel=1e-7) and d.K.dt == P.dt
    assert_near_optimal(d, P, weight)


@pytest.mark.parametrize("seed", range(8))
def test_the_pick_matrix_of_random_zeros_is_singular_at_the_optimum(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.uniform(0.2, 3, 2) + 1j * rng.uniform(0.5, 3, 2)
    zeros = np.r_[pairs, pairs.conj(), rng.uniform(0.2, 3, seed % 2)]
    P = control.tf(np.poly(zeros).real, np.poly(-rng.uniform(0.5, 3, len(zeros) + seed % 3)))
    d = minimize_sensitivity(P, W, ["pick", "nehari"][seed % 2])
    values = W(zeros) / d.gamma_opt
    assert abs(np.linalg.eigvalsh((1 - np.outer(values, values.conj())) / (zeros[:, None] + zeros.conj()))[0]) < 1e-10
    assert_near_optimal(d, P, W)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), W), "P has .* use mixsyn"),
        ((TEXTBOOK, 1 / s), "W has a pole at s = 0"),
        ((TEXTBOOK, s + 1), "W is improper"),
        ((TEXTBOOK, 0), "W is zero"),
        ((TEXTBOOK, 1 / (z - 0.5)), "mixed time bases"),
        ((control.ss(np.diag([1, -1]), [[0], [1]], [[1, 1]], 0), W), "u can't reach the unstable mode at s = 1"),
        ((TEXTBOOK, W, "lmi"), 'method must be "pick" or "nehari"'),
    ],
)
def test_what_is_not_covered(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize_sensitivity(*arguments)
