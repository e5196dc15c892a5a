from dataclasses import replace
from fractions import Fraction

import control
import numpy as np
import pytest

import bmictrl as bc
from bmictrl.api.arguments import as_family, pose
from bmictrl.api.signals import read_plants
from bmictrl.api.terms import read_goals
from bmictrl.synthesis.fixed_order.local.loops import FamilyLoops
from bmictrl.synthesis.goals.weighting import Weighting
from bmictrl.systems.conversion.convert import as_system
from bmictrl.systems.conversion.ratios import as_ratio, in_powers_of_z

s, z = control.tf("s"), control.tf([1, 0], 1, 0.1)
G = (1 - 0.2 * s) / ((s + 1) * (s * s + 0.8 * s + 4))
THETA = np.array([0.5, 0.6])


def task_of(P, goal, structure="PI", **sizes):
    given, signals = read_plants(P, sizes.get("nmeas"), sizes.get("ncon"))
    tuning = read_goals(goal, (), given, signals)
    plants = tuning.plants(given)
    return replace(pose(tuple(map(as_family, plants)), plants[0], None, structure, None, False), goal=tuning)


def goals(x):
    """``x`` is s, or what stands for it in discrete time."""
    return [
        bc.Gain(["r", "d"], ["e", "u"], weight=[1 / x, 1 / (x - 2)]),
        bc.Gain("r", "e", weight=1 / x, band=(0, 0)),
        bc.Gain("r", "y", weight=1 / x, band=(0.5, 1.5)),
        bc.H2("d", ["y", "u"], weight=[1 / x, (x + 1) / (x + 3)]),
        bc.Margins(3, 30),
        bc.Poles(decay=1),
        bc.Poles(damping=0.5),
        bc.Poles(frequency=1),
    ]


@pytest.mark.parametrize("smoothing", [0, 0.01])
@pytest.mark.parametrize(
    ("plant", "goal"), [(G, goal) for goal in goals(s)] + [(control.c2d(G, 0.1), goal) for goal in goals(10 * (z - 1))]
)
def test_gradients_are_those_of_the_measured_values(plant, goal, smoothing):
    task = task_of(plant, goal)
    loops, evaluator = FamilyLoops(task.problem.loops), (task.goal.smoothed(smoothing) or task.goal).evaluator(1e-12)
    steps = 1e-6 * np.eye(2)
    slopes = [(evaluator.assess(loops.at(THETA + h)) - evaluator.assess(loops.at(THETA - h))) / 2e-6 for h in steps]
    value, (index, left, right) = evaluator.assess(loops.at(THETA)), evaluator.gradient(loops.at(THETA))
    assert loops.tangent(THETA, index).gradient(left, right, 2) == pytest.approx(slopes, rel=2e-3, abs=1e-4)
    assert smoothing or value == pytest.approx(task.measured(THETA).value, rel=1e-8)


def test_values_agree_with_closed_forms():
    # Under the PI (s + 1) / s, the loop of 1 / (s + 1) has S = s / (s + 1) and T = 1 / (s + 1).
    expected = {
        bc.Gain("r", "e", weight=1 / s): 1,
        bc.Gain("r", "e", 2, band=(0, 1)): 0.5**0.5 / 2,
        bc.Gain("r", "y", weight=1 / (s - 2)): 0.5,
        bc.Gain("r", "y", weight=1 / s, band=(1, 2)): 0.5**0.5,
        bc.H2("r", "e", weight=1 / s): 0.5**0.5,
        bc.H2("d", "y", weight=1 / s): 0.5,
        bc.Margins(0, 60): np.tan(np.pi / 6),
        bc.Poles(decay=3): 3,
    }
    for goal, value in expected.items():
        assert task_of(1 / (s + 1), goal).measured(np.ones(2)).value == pytest.approx(value, rel=1e-9)


def test_a_multiple_pole_is_measured_exactly():
    # The loop's polynomial is (s + 1)**6, whose roots rounding would move by 0.3%.
    task = task_of(1 / ((s + 1) ** 6 - 1), bc.Poles(decay=1), "P")
    assert task.measured(np.ones(1)).value == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(("a", "b"), [(0.9, 0.3), (1.7, 0.7), (0.5, 0.25)])
def test_a_deadbeat_pole_is_measured_exactly(a, b):
    pole = float(abs(Fraction(a) - Fraction(b) * Fraction(a / b)))
    task = task_of(control.ss(a, b, 1, 0, 0.1), bc.Poles(decay=1), "P")
    assert task.measured(np.array([a / b])).value == pytest.approx(-0.1 / np.log(pole) if pole else 0, rel=1e-9)


@pytest.mark.parametrize("ki", [1e-14, 1e-12])
def test_a_very_slow_pole_costs_an_h2_norm_no_digits(ki):
    # T is ki / (s + ki), to first order.
    task = task_of(2 / ((s + 1) * (s + 2)), bc.H2("r", "y", weight=1 / (s + 1)))
    assert task.measured(np.array([0, ki])).value == pytest.approx((ki / 2) ** 0.5, rel=1e-7, abs=0)


def test_a_leaky_integrator_does_not_cancel_a_weights_pole():
    loop = as_system((s + 1e-9) / (s + 1))
    assert Weighting([as_ratio(as_system(1 / s))], 0).times(loop) is None


def test_a_resonant_weight_is_cancelled_by_a_notch():
    product = Weighting([as_ratio(as_system(s / (s * s + 4)))], 0).times(as_system((s * s + 4) / (s + 1) ** 2))
    assert product.states == 2 and product.response(3j) == pytest.approx(3j / (1 + 3j) ** 2)


def test_a_fast_sampled_weight_keeps_its_digits_but_gives_no_requirement():
    weight = as_system(bc.makeweight(1e8, 1.0, 0.5, dt=1e-4, order=2))
    assert Weighting([as_ratio(weight)], 1e-4).at(0) == pytest.approx(1e8, rel=1e-6)
    assert in_powers_of_z(as_ratio(weight)) is None


@pytest.mark.parametrize("opening", ["e1", "r2"])
def test_modes_that_an_opening_leaves_idle_do_not_count(opening):
    # The outer plant is an integrator, and so is the outer controller. The inner loop has S = s / (s + 2).
    B, C, D = [[0, 0, 0], [0, 0, 1]], [[1, 0], [-1, 0], [0, -1]], [[0, 0, 0], [0, 0, 0], [1, 1, 0]]
    P = control.ss([[0, 1], [0, -1]], B, C, D, inputs=["bias", "r2", "u"], outputs=["y1", "e1", "e2"])
    theta, options = np.array([0.5, 0.05, 2, 2]), {"structure": bc.Decentralised("PI"), "nmeas": 2, "ncon": 2}
    inner = task_of(P, bc.Gain("bias", "e2", weight=1 / s, opening=opening), **options)
    assert inner.measured(theta).value == pytest.approx(0.5)
    assert task_of(P, bc.Gain("bias", "y1", opening=opening), **options).measured(theta).value == np.inf


def test_a_fixed_integrator_is_exempt_in_any_coordinates():
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    K = as_system((rotation @ np.diag([0, -2]) @ rotation.T, [[1], [1]], [[1, 1]], 0))
    term = task_of(G, bc.Poles(decay=1, of="controller")).goal.terms[0]
    assert term.measure_controller(K, 1).value == pytest.approx(0.5)
    assert term.measure_controller(K, 0).value == np.inf


def test_a_zero_map_has_no_gain_in_a_band_beside_a_weights_pole():
    task = task_of(G, bc.Gain("r", "u", weight=1 / s, band=(1, 2)), "P")
    assert task.measured(np.zeros(1)).value == 0
