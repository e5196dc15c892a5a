"""Small BMIs whose optima are known."""

import cvxpy as cp
import numpy as np

from bmictrl import BMI


def goh():
    """The example of Goh, Safonov and Papavassilopoulos, section 7."""
    F00 = [[-10, -0.5, -2], [-0.5, 4.5, 0], [-2, 0, 0]]
    F01 = [[-1.8, -0.1, -0.4], [-0.1, 1.2, -1], [-0.4, -1, 0]]
    F10 = [[9, 0.5, 0], [0.5, 0, -3], [0, -3, -1]]
    F11 = [[0, 0, 2], [0, -5.5, 3], [2, 3, 0]]
    return BMI.eigenvalue([[F00, F01], [F10, F11]], [(-0.5, 2)], [(-3, 7)])


def kink():
    """max(y - 2x, x - 2y, xy - 6), from section 4 of the same paper."""
    F = [[np.diag([0, 0, -6]), np.diag([1, -2, 0])], [np.diag([-2, 1, 0]), np.diag([0, 0, 1])]]
    return BMI.eigenvalue(F, [(-5, 5)], [(-5, 5)])


def regulator(A, B):
    """The least trace of P is the quadratic cost of the state feedback K. Gives the objective, constraints, K and P."""
    P, K = cp.Variable(A.shape, symmetric=True, name="P"), cp.Variable(B.T.shape, name="K")
    closed = A + B @ K
    return cp.Minimize(cp.trace(P)), [P >> 0, closed.T @ P + P @ closed << -np.eye(len(A)) - K.T @ K], K, P
