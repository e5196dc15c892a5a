import control
import numpy as np
import pytest

import bmictrl as bc

s = control.tf("s")
G = 1 / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
W1 = (0.5 * s + 1) / (s + 0.01)
OMEGA = np.geomspace(1e-4, 1e4, 2000)


def random_stable(rng, outputs, inputs, dt=0):
    shapes = [(2, inputs), (outputs, 2), (outputs, inputs)]
    return control.ss(np.diag(rng.uniform(-0.9, -0.1, 2)), *(rng.normal(size=shape) for shape in shapes), dt)


def sweep(system, points):
    return np.moveaxis(system(points, squeeze=False), 2, 0)


def test_full_order_controller_acts_on_the_error():
    d = bc.mixsyn(G, W1, 0.1)
    assert d.gamma == pytest.approx(0.8058, rel=1e-2) and d.lower_bound <= 0.8059
    assert control.feedback(d.K * G, 1).poles().real.max() < 0
    K = d.K(1j * OMEGA)
    assert (np.hypot(abs(W1(1j * OMEGA)), abs(0.1 * K)) / abs(1 + G(1j * OMEGA) * K)).max() == pytest.approx(
        d.gamma, 1e-3
    )
    assert (d.K.input_labels, d.K.output_labels) == (["e[0]"], ["u[0]"])


def test_a_list_of_plants_gets_the_worst_norm():
    d = bc.mixsyn([G, 2 * G], W1, 0.1, order=0)
    gain, points = d.K.D[0, 0], 1j * OMEGA
    norms = [(np.hypot(abs(W1(points)), 0.1 * gain) / abs(1 + k * G(points) * gain)).max() for k in (1, 2)]
    assert d.status == "optimal" and d.gamma == pytest.approx(max(norms), rel=1e-3)


def test_discrete_design_with_a_float_weight():
    plant = control.sample_system(G, 0.1)
    w1 = bc.makeweight(100, 1, 0.5, dt=0.1)
    d, points = bc.mixsyn(plant, w1, 0.1), np.exp(1j * np.geomspace(1e-5, np.pi, 2000))
    assert d.K.dt == 0.1 and abs(control.feedback(d.K * plant, 1).poles()).max() < 1
    swept = np.hypot(abs(w1(points)), abs(0.1 * d.K(points))) / abs(1 + plant(points) * d.K(points))
    assert swept.max() == pytest.approx(d.gamma, rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_plant_closes_to_the_weighted_sensitivities(dt):
    rng, point = np.random.default_rng(0), 0.3 + 0.8j
    plant, K, w1, w3 = (random_stable(rng, *shape, dt) for shape in [(3, 2), (2, 3), (1, 1), (4, 3)])
    P = bc.mixsyn_plant(plant, w1, [2.0, 5.0], w3)
    S = np.linalg.inv(np.eye(3) + plant(point) @ K(point))
    expected = np.vstack([w1(point) * S, np.diag([2, 5]) @ K(point) @ S, w3(point) @ (np.eye(3) - S)])
    assert np.allclose(P.lft(K, 2, 3)(point), expected)
    assert (P.nstates, P.dt, P.output_labels[2:6]) == (10, dt, ["z1[2]", "z2[0]", "z2[1]", "z3[0]"])


def test_weights_as_a_wide_matrix_and_as_a_list_of_systems():
    P = bc.mixsyn_plant(np.eye(2), [[1, 2]], None, [W1, 3])
    assert np.allclose(P(1j)[:3], [[1, 2, -1, -2], [0, 0, W1(1j), 0], [0, 0, 0, 3]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((G,), "at least one of the weights"),
        ((G, s + 1), "w1 is improper"),
        ((G, (s + 1) / s), r"w1 has a pole at s = 0.*1/\(s \+ 1e-4\)"),
        ((G, 1, None, 1 / (s - 2)), "w3 has a pole at s = 2.*mirror"),
        ((G, 1, [1, 2]), "w2 has 2 input.*1 channel"),
        ((G, control.tf(1, [1, -0.5], 0.1)), "mixed time bases: G has dt=0 and w1 has dt=0.1"),
        ((G, np.nan), "w1 is NaN"),
        (([G, np.eye(2)], 1), r"G\[1\] has \(outputs, inputs\) = \(2, 2\)"),
        (((np.eye(2), [1, 0], [1, 1], 0), W1), "stabilise G: u can't reach the unstable mode at s = 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        bc.mixsyn(*arguments)


@pytest.mark.parametrize(
    ("plant", "uncertainty", "optimum"),
    [
        # One over the Hankel singular value of the mirrored plant; and |T| >= |z + p| / |z - p|.
        (3 / (s - 2), "additive", 4 / 3),
        ((s - 3) / ((s - 1) * (s + 2)), "input", 2),
        ((s - 3) / ((s - 1) * (s + 2)), "output", 2),
    ],
)
def test_robust_stabilisation_in_closed_form(plant, uncertainty, optimum):
    d = bc.robust_stabilize(plant, 0.25, uncertainty)
    assert d.lower_bound <= 0.25 * optimum * (1 + 1e-9) and d.gamma == pytest.approx(0.25 * optimum, rel=1e-2)
    assert control.feedback(control.ss(plant), d.K, sign=1).poles().real.max() < 0
    assert f"every stable Delta of norm below {1 / d.gamma:.4g}" in d.message


@pytest.mark.parametrize("uncertainty", ["additive", "input", "output"])
def test_robust_stabilisation_weights_the_right_side(uncertainty):
    plant = control.ss([[1, 1], [0, -2]], [[1], [2]], [[1, 0], [1, 3]], 0, inputs="valve", outputs=["level", "flow"])
    weight = np.array([[1.0, 0.5], [0, 2]]) if uncertainty == "output" else np.array([[0.7]])
    d = bc.robust_stabilize(plant, weight, uncertainty, order=0, method="local", bounds=(-5, 5))
    P = sweep(plant, 1j * np.r_[0, OMEGA, 1e9])
    KS = d.K.D @ np.linalg.inv(np.eye(2) - P @ d.K.D)
    loop = weight @ {"additive": KS, "input": KS @ P, "output": P @ KS}[uncertainty]
    assert np.linalg.norm(loop, 2, axis=(1, 2)).max() == pytest.approx(d.gamma, rel=1e-3)
    assert (d.K.input_labels, d.K.output_labels) == (["level", "flow"], ["valve"])


def test_unknown_uncertainty():
    with pytest.raises(ValueError, match='"input" or "output" for a multiplicative'):
        bc.robust_stabilize(G, 1, "multiplicative")


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("low", "high", "order"), [(100, 0.5, 1), (0.1, 20, 2), (1e4, 0, 3), (0, 5, 1)])
def test_makeweight_meets_its_three_points(low, high, order, dt):
    W = bc.makeweight(low, (3, 2), high, dt, order)
    points = np.exp(1j * np.array([0, 3 * dt, np.pi])) if dt else 1j * np.array([0, 3, 1e12])
    assert np.allclose(abs(W(points)), [low, 2, high], atol=1e-9) and W.nstates == order
    assert np.all(abs(W.poles()) < 1 if dt else W.poles().real < 0)
    assert abs(bc.makeweight(low, 3, high, dt, order)(points[1])) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((100, 1, 2), "strictly between"),
        ((40, 1, -6), "not decibels"),
        ((100, -1, 0.5), "must be positive"),
        ((100, 40, 0.5, 0.1), "Nyquist"),
        ((100, (1, 2, 3), 0.5), "or a pair"),
        ((100, 1, 0.5, 0, 0), "order must be a positive integer"),
    ],
)
def test_makeweight_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        bc.makeweight(*arguments)
