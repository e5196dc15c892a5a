"""Plants for the design tests, and a judge of closed loops that uses python-control and NumPy alone."""

import control
import numpy as np

s = control.tf("s")
G = 1 / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
W1 = (0.5 * s + 1) / (s + 0.01)
RANGES = {"k": (4, 12), "c": (0.5, 1.5)}
# COMPleib's NN2: an undamped oscillator with velocity feedback.
OSCILLATOR = control.ss([[0, 1], [-1, 0]], [[1, 0, 0], [0, 1, 1]], [[1, 0], [0, 0], [0, 1]], np.diag([0, 1], 1))


def mass_spring(k, c, m=4.0):
    A, B = [[0, 1], [-k / m, -c / m]], [[0, 0], [1 / m, 1 / m]]
    return control.ss(A, B, [[1, 0], [0, 0], [1, 0]], [[0, 0], [0, 1], [0, 0]])


def random_plant(rng, nmeas=1, ncon=1, *, integrator=False, dt=0, feedthrough=False):
    n = rng.integers(1, 5)
    A = rng.normal(size=(n, n)) - rng.uniform(0, 2) * np.eye(n)
    if integrator:
        A[:, 0] = 0
    D = rng.normal(size=(2 + nmeas, 2 + ncon)) / 2
    D[2:, 2:] *= feedthrough
    B, C = rng.normal(size=(n, 2 + ncon)), rng.normal(size=(2 + nmeas, n))
    return control.ss(np.eye(n) + dt * A if dt else A, B * (dt or 1), C, D, dt)


def swept_norm(loop, points=600):
    """The greatest gain on a grid that holds the poles' frequencies: never above the norm, and infinite if unstable."""
    poles = np.linalg.eigvals(loop.A).astype(complex)
    rates = np.log(poles + 1e-300) if loop.dt else poles
    if (rates.real >= 0).any():
        return np.inf
    omega = np.r_[0, np.abs(rates.imag), np.geomspace(1e-4, np.pi if loop.dt else 1e5, points)]
    z = np.exp(1j * omega) if loop.dt else 1j * omega
    response = loop.C @ np.linalg.solve(z[:, None, None] * np.eye(len(poles)) - loop.A, loop.B) + loop.D
    return np.linalg.norm(response, 2, axis=(1, 2)).max()


def loop_of(P, K):
    return P.lft(K, K.noutputs, K.ninputs)
