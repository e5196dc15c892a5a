import control
import numpy as np
import pytest
import scipy.optimize
from mu_cases import PAPER, assert_witness, certified, gaussian, random_blocks

from bmictrl.api.mu import mu
from bmictrl.systems.mu.blocks import Complex, Full, Real, shape, spans


@pytest.mark.parametrize("method", ["long-step", "centers"])
def test_the_example_of_balakrishnan_et_al(method):
    result = mu(PAPER, [[-2, 0], [-2, 0]], method=method)
    assert 1 - 1e-3 < result.lower <= 1 + 1e-12 and 1 <= result.upper < 1 + 1e-3
    assert certified(PAPER, result.P, result.P, result.G) <= result.upper
    assert_witness(PAPER, result.blocks, result.delta, result.lower)


def test_200_random_matrices_against_slicot():
    slycot = pytest.importorskip("slycot")
    rng = np.random.default_rng(0)
    for _ in range(10):
        blocks = [[Real(1), Real(1), Full(1), Full(2)][i] for i in rng.integers(0, 4, rng.integers(2, 6))]
        sizes, kinds = np.array([[block.rows, 1 + isinstance(block, Full)] for block in blocks]).T
        M = gaussian(rng, 20, *shape(blocks))
        reference = np.array([slycot.ab13md(one, sizes, kinds)[0] for one in M])
        result = mu(M, blocks)
        assert (result.upper_curve <= 1.001 * reference).all()
        assert (result.lower_curve <= reference * (1 + 1e-9)).all()


def test_closed_forms_for_one_block():
    rng = np.random.default_rng(1)
    M, wide = gaussian(rng, 4, 4), gaussian(rng, 2, 3)
    T = rng.normal(size=(4, 4))
    rotating = T @ np.array([[0, 3, 0, 0], [-3, 0, 0, 0], [0, 0, -2, 0], [0, 0, 0, 1]]) @ np.linalg.inv(T)
    for matrix, block, exact in [
        (wide, Full(3, 2), np.linalg.norm(wide, 2)),
        (M, Complex(4), abs(np.linalg.eigvals(M)).max()),
        (rotating, Real(4), 2),
        (M, Real(4), 0),
    ]:
        result = mu(matrix, block)
        assert (result.lower, result.upper) == pytest.approx((exact, exact), rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_closed_form_for_rank_one(seed):
    rng = np.random.default_rng(seed)
    blocks = (*random_blocks(rng), Real(1), Real(1))
    a, b = (gaussian(rng, size) for size in shape(blocks))
    real = np.array([b[i] @ a[o] for block, o, i in spans(blocks) if isinstance(block, Real)])
    disc = sum(
        np.linalg.norm(a[o]) * np.linalg.norm(b[i]) if isinstance(block, Full) else abs(b[i] @ a[o])
        for block, o, i in spans(blocks)
        if not isinstance(block, Real)
    )
    exact = scipy.optimize.minimize_scalar(lambda x: abs(real.real + x * real.imag).sum() + disc * np.hypot(1, x)).fun
    result = mu(np.outer(a, b), blocks)
    assert (result.lower, result.upper) == pytest.approx((exact, exact), rel=2e-4)
    assert_witness(np.outer(a, b), blocks, result.delta, result.lower)


@pytest.mark.parametrize("seed", range(8))
def test_every_lower_bound_has_its_perturbation(seed):
    rng = np.random.default_rng(seed)
    blocks = (*random_blocks(rng), Real(1), Real(2)) if seed % 2 else (Real(1), Real(2), Real(1))
    M = gaussian(rng, *shape(blocks))
    result = mu(M, blocks)
    assert_witness(M, blocks, result.delta, result.lower)


def test_rounding_in_a_nilpotent_matrix_is_no_lower_bound():
    T = np.random.default_rng(0).normal(size=(3, 3))
    result = mu(T @ np.eye(3, k=1) @ np.linalg.inv(T), Complex(3))
    assert result.lower == 0 and result.delta is None


def test_zero():
    result = mu(np.zeros((2, 2)), [Real(1), Complex(1)])
    assert (result.upper, result.margin, result.robust) == (0, np.inf, True)


def test_frequency_response_data():
    result = mu(control.frd(control.tf(1, [1, 1]), [1, 2]), Complex(1), lower=False)
    assert result.upper_curve == pytest.approx([0.5**0.5, 0.2**0.5])
    assert (result.frequency, result.lower) == (1, 0)
    assert "nothing proved between" in result.message


def test_display():
    result = mu([[2]], Real(1))
    assert repr(result) == "Mu(upper=2, lower=2)"
    assert "Real(1)" in result._repr_html_()


@pytest.mark.parametrize(
    ("M", "options", "cause"),
    [
        ([[np.nan]], {}, "NaN"),
        (np.eye(2), {}, "need 1 outputs"),
        ([[1]], {"omega": [1, 2]}, "must be a system"),
        ([[1]], {"method": "centres"}, "method must be"),
        ([[1]], {"rtoll": 1e-3}, "did you mean"),
        ([[1]], {"rtol": 0}, "at least"),
        ([[1]], {"refine": True, "lower": False}, "needs lower"),
        ([[1]], {"checkpoint": "file"}, "no checkpoint"),
        (np.ones((3, 1, 1)), {"refine": True}, "one matrix"),
        (control.tf(1, [1, 1]), {"omega": [-1]}, "negative"),
        (control.tf(1, [1, 0], 0.1), {"omega": [40]}, "Nyquist"),
    ],
)
def test_bad_input(M, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mu(M, Real(1), **options)


def test_a_huge_problem_is_refused_at_once():
    with pytest.raises(ValueError, match="the limit is"):
        mu(np.eye(80), Real(80))
