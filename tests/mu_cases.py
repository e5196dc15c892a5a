"""Matrices, systems and checks that the tests of mu share."""

import numpy as np
import scipy.linalg

from bmictrl.systems.model import System
from bmictrl.systems.mu.blocks import Complex, Full, Real, shape, spans

# Balakrishnan, Feron, Boyd and El Ghaoui, section 4; with two real blocks, each repeated twice, mu is 1.
PAPER = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1], [-1, 0, -1, 0]], float)


def gaussian(rng, *size):
    return rng.normal(size=size) + 1j * rng.normal(size=size)


def random_blocks(rng, most=3):
    kinds = [Real(1), Real(1), Real(2), Complex(1), Complex(2), Full(1, 2), Full(2, 1)]
    return tuple(kinds[i] for i in rng.integers(0, len(kinds), rng.integers(1, most + 1)))


def resonant(rng, blocks, modes=2, least_damping=1e-4, dt=0):
    """A stable system with resonances of similar height over four decades, in dense coordinates."""
    outputs, inputs = shape(blocks)
    omega, zeta = 10 ** rng.uniform(-2, 2, modes), least_damping ** rng.random(modes)
    A = scipy.linalg.block_diag(*(w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(omega, zeta, strict=True)))
    B = rng.normal(size=(2 * modes, inputs)) * np.repeat(omega * zeta, 2)[:, None]
    if dt:
        A, B = scipy.linalg.expm(A * dt), B * dt
    T = rng.normal(size=A.shape) + 2 * np.eye(len(A))
    C, D = rng.normal(size=(outputs, 2 * modes)), 0.3 * rng.normal(size=(outputs, inputs))
    return System(T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D, dt)


def assert_witness(M, blocks, delta, lower):
    """delta has the structure and the norm that the bound claims, and makes the loop singular."""
    rest = delta.copy()
    for block, outputs, inputs in spans(tuple(blocks)):
        own = delta[inputs, outputs]
        if not isinstance(block, Full):
            value = own[0, 0].real if isinstance(block, Real) else own[0, 0]
            assert np.array_equal(own, value * np.eye(block.n))
        rest[inputs, outputs] = 0
    assert not rest.any()
    assert abs(np.linalg.norm(delta, 2) * lower - 1) < 1e-8
    assert abs(np.linalg.det(np.eye(len(M)) - M @ delta)) < 1e-8


def certified(M, P, Q, G):
    """The bound that scalings prove, by SciPy's generalised eigenvalues."""
    shear = 1j * G @ M
    return np.sqrt(max(0, scipy.linalg.eigvalsh(M.conj().T @ P @ M + shear + shear.conj().T, Q)[-1]))
