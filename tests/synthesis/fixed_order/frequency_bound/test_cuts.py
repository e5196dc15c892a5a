"""Each step of the frequency bound against a direct computation."""

import numpy as np
import pytest
from design_cases import random_plant
from scipy.optimize import linprog

from bmictrl import PID, FixedOrder
from bmictrl.synthesis.certificates.cuts import Cut
from bmictrl.synthesis.fixed_order.frequency_bound.expansion import Expansion
from bmictrl.synthesis.fixed_order.frequency_bound.matrix_game import play
from bmictrl.synthesis.fixed_order.frequency_bound.polynomials import Polynomials
from bmictrl.synthesis.fixed_order.frequency_bound.separation import Prober
from bmictrl.synthesis.problem import Problem
from bmictrl.systems.analysis.norm import hinf_norm
from bmictrl.systems.lft.family import Family
from bmictrl.systems.model import System

SHAPES = [(FixedOrder(0), 2, 2), (FixedOrder(1), 1, 1), (PID("PD"), 2, 1)]


def posed(rng, structure, nmeas, ncon, **kind):
    P = random_plant(rng, nmeas, ncon, **kind)
    return Problem((Family(System(P.A, P.B, P.C, P.D, P.dt)),), structure.family(nmeas, ncon, P.dt))


def value(expansion, cut, k, g):
    """A cut's value and its allowance for rounding, and the exponent chosen."""
    rows, exponents = expansion([cut])
    monomials, powers = expansion.polynomials.monomials(k[None])[0], g ** -np.arange(3.0)
    return powers @ rows.values[0] @ monomials, powers @ rows.errors[0] @ np.abs(monomials), exponents[0]


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("shape", SHAPES)
def test_expanded_cuts_equal_their_definition(shape, dt):
    rng = np.random.default_rng(0)
    problem = posed(rng, *shape, dt=dt)
    expansion, k, g = Expansion(problem), rng.normal(size=len(problem.names)), 1.7
    loop, u, v = problem.loops[0].at(k), np.array([0.6, 0.8j]), np.array([0.8j, -0.5])

    def d(s):
        return np.linalg.det(s * np.eye(loop.states) - loop.A)

    def p(s):
        return d(s) * (1 - u.conj() @ loop.response(s) @ v / g)

    s, a = 1.2 + 0.7j, 0.2
    image = (abs(s) / (1 + a)) ** loop.states * p((1 + a) ** 2 / s.conjugate()) if dt else p(2 * a - s.conjugate())
    gain = np.linalg.norm(loop.response(s) @ v) ** 2 / g**2 - np.linalg.norm(v) ** 2
    fed_back = loop.A + loop.B @ np.outer(v, u.conj()) @ loop.C / (g - u.conj() @ loop.D @ v)
    terms = np.poly(fed_back - bool(dt) * np.eye(loop.states))[::-1] * (1 - u.conj() @ loop.D @ v / g)
    for cut, expected, power in [
        *(
            (Cut("coefficient", 0, 0.5, 0, tuple(v), tuple(u), power=j), -4 * term.real * 0.5**j, 1)
            for j, term in enumerate(terms)
        ),
        (Cut("gain", 0, s, 0, tuple(v)), abs(d(s)) ** 2 * gain, 2),
        (Cut("mirror", 0, s, 0, tuple(v), tuple(u), a), abs(image) ** 2 - abs(p(s)) ** 2, 2),
        (Cut("sign", 0, 1.5, 0, tuple(v), tuple(u)), -4 * p(1.5).real, 1),
    ]:
        found, error, exponent = value(expansion, cut, k, g)
        assert abs(found - expected / 2.0 ** (power * exponent)) <= error < 1e-7 * abs(found)


@pytest.mark.parametrize("seed", range(12))
def test_no_proposed_cut_objects_to_an_acceptable_loop(seed):
    rng = np.random.default_rng(seed)
    kind = {"dt": 0.3 * (seed % 2), "feedthrough": seed % 4 > 1}
    norms = []
    while not np.isfinite(norms).any():
        problem = posed(rng, *SHAPES[seed % 3], **kind)
        points = rng.normal(size=(30, len(problem.names)))
        norms = [hinf_norm(problem.loops[0].at(k)).value for k in points]
    expansion, k, g = Expansion(problem), points[np.argmin(norms)], min(norms) * 1.000001
    cuts = Prober(problem, 0, rng)(points[:8], g, 2).cuts
    assert len(cuts) > 8
    for cut in cuts:
        found, error, _ = value(expansion, cut, k, g)
        assert not found > error


def test_bernstein_coefficients_enclose_a_polynomial_and_meet_it_at_the_vertices():
    rng = np.random.default_rng(0)
    polynomials = Polynomials(np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0, 2]]), np.array([2, 4]))
    coefficients, centre, half = rng.normal(size=len(polynomials.exponents)), np.array([1.0, -2]), np.array([0.5, 3])
    bernstein = coefficients @ polynomials.shift(centre[None], half[None])[0] @ polynomials.bernstein
    inside = polynomials.monomials(centre + half * rng.uniform(-1, 1, (500, 2))) @ coefficients
    assert bernstein.min() <= inside.min() <= inside.max() <= bernstein.max()
    assert bernstein[[0, -1]] == pytest.approx(
        polynomials.monomials(np.array([centre - half, centre + half])) @ coefficients
    )


def test_a_game_is_won_just_when_the_linear_program_is_positive():
    rng = np.random.default_rng(0)
    payoffs = rng.normal(size=(60, 9, 6)) - 0.25

    def oracle(games, rows, chances):
        best = np.einsum("gcr,gr->gc", np.take_along_axis(payoffs[games], rows[:, None], 2), chances).argmax(axis=1)
        return best, payoffs[games, best]

    with np.errstate(all="ignore"):
        result = play(np.zeros(60, int), payoffs[:, 0], oracle, slots=8, rounds=60)
    won = [(w @ Q[cuts]).min() > 0 for Q, cuts, w in zip(payoffs, result.cuts, result.weights, strict=True)]
    assert won == [linprog(np.ones(9), A_ub=-Q.T, b_ub=-np.ones(6)).success for Q in payoffs]
    assert 10 < sum(won) < 50
