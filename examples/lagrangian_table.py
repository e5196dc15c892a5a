"""Table 1 of Tuan, Apkarian and Nakashima, "A new Lagrangian dual global optimization algorithm for solving BMIs".

A spring k and a damper c are chosen together with a full-order controller. The paper's BMI (18) is written out here;
`bmictrl.codesign` builds it for any plant. Only k and c are branched on.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, null_space

import bmictrl as bc

PAPER_LOWER = [0.240, 0.293, 0.321, 0.323, 0.339, 0.336, 0.344, 0.347, 0.347, 0.351]
PAPER_LOWER += [0.347, 0.353, 0.353, 0.353, 0.354, 0.356, 0.357, 0.357, 0.357, 0.359]
PAPER_BEST = [0.579, 0.536, 0.518, 0.518, 0.509, 0.428, 0.424, 0.424, 0.392, 0.391]
PAPER_BEST += [0.391, 0.391, 0.391, 0.376, 0.376, 0.375, 0.375, 0.369, 0.369, 0.368]

m = 4.0
k, c = cp.Variable(bounds=[4, 12], name="k"), cp.Variable(bounds=[0.5, 1.5], name="c")
R, S, gamma = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), symmetric=True), cp.Variable()
A = cp.bmat([[0, 1], [-k / m, -c / m]])
B1 = B2 = np.array([[0], [1 / m]])
C1, C2 = np.array([[1, 0], [0, 0]]), np.array([[1, 0]])
D11, D12, D21 = np.zeros((2, 1)), np.array([[0], [1]]), np.zeros((1, 1))


def projected_lemma(A, X, B, C, D, unreachable):
    """The bounded real lemma, along the directions that the controller cannot act on."""
    outputs, inputs = D.shape
    lemma = cp.bmat(
        [[A @ X + X @ A.T, X @ C.T, B], [C @ X, -gamma * np.eye(outputs), D], [B.T, D.T, -gamma * np.eye(inputs)]]
    )
    N = block_diag(null_space(unreachable), np.eye(inputs))
    return N.T @ lemma @ N << 0


problem = cp.Problem(
    cp.Minimize(gamma),
    [
        projected_lemma(A, R, B1, C1, D11, np.hstack([B2.T, D12.T])),
        projected_lemma(A.T, S, C1.T, B1.T, D11.T, np.hstack([C2, D21])),
        cp.bmat([[R, np.eye(2)], [np.eye(2), S]]) >> 0,
    ],
)
bmi = bc.BMI.from_cvxpy(problem)

s = bc.solve(bmi, bound="lagrangian")
print(f"{'':>9}{'lower bound':>18}{'best value':>18}\n{'iteration':>9}" + f"{'paper':>9}{'ours':>9}" * 2)
for iteration, (lower, best, step) in enumerate(zip(PAPER_LOWER, PAPER_BEST, s.history, strict=False), start=1):
    print(f"{iteration:>9}{lower:>9.3f}{step.lower_bound:>9.3f}{best:>9.3f}{step.value:>9.3f}")
print("\nThe paper stops there. Carried on to a gap of 0.1%:")
print(f"  Lagrangian: {s.value:.5f} >= {s.lower_bound:.5f} at k = {k.value:.3f}, c = {c.value:.3f}; boxes: {s.nodes}")
s = bc.solve(bmi, bound="lifted")
print(f"  lifted:     {s.value:.5f} >= {s.lower_bound:.5f} at k = {k.value:.3f}, c = {c.value:.3f}; boxes: {s.nodes}")
