"""The best state feedback with small gains, as a BMI written in cvxpy.

If (A + BK)'P + P(A + BK) <= -I - K'K, then the trace of P bounds the integral of x'x + u'u, summed over unit initial
states. With a limit on each gain no change of variables makes this convex, and cvxpy refuses it.
"""

import cvxpy as cp
import numpy as np

import bmictrl as bc

A = np.array([[-1.0, 2.0], [-3.0, -4.0]])
B = np.array([[1.0], [1.0]])

P = cp.Variable((2, 2), symmetric=True, name="P")
K = cp.Variable((1, 2), name="K")
limit = cp.Parameter(nonneg=True, name="limit")

closed = A + B @ K
constraints = [P >> 0, closed.T @ P + P @ closed << -np.eye(2) - K.T @ K, cp.abs(K) <= limit]
problem = cp.Problem(cp.Minimize(cp.trace(P)), constraints)

print("limit  cost     lower bound  status   K")
for largest_gain in (0.05, 0.1, 0.5):
    limit.value = largest_gain
    s = bc.solve(problem, rtol=1e-4)
    print(f"{largest_gain:<5}  {s.value:.5f}  {s.lower_bound:.5f}      {s.status}  {K.value.round(4)}")
