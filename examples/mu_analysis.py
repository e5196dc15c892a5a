"""How far may a spring and a damper stray before a controlled mass loses its stability, or its performance?"""

import control

import bmictrl as bc


def plant(k, c):
    """Inputs: a disturbing force and the control. Outputs: the weighted position, and the position as measured."""
    return control.ss([[0, 1], [-k, -c]], [[0, 0], [1, 1]], [[2, 0], [1, 0]], 0)


ranges = {"k": (4, 12), "c": (0.5, 1.5)}
K = control.tf([-3, -3], [0.2, 1])

for title, performance in [("Robust stability", False), ("Robust performance", True)]:
    form = bc.m_delta(plant, ranges, nmeas=1, ncon=1, performance=performance)
    result = bc.mu(form.close(K), form.blocks)
    worst = ", ".join(f"{name} = {value:.4g}" for name, value in form.params(result).items())
    print(f"{title}, with blocks {form.blocks}")
    print(f"  {result.lower:.4f} <= peak of mu <= {result.upper:.4f}, so it holds: {result.robust}")
    print(f"  the ranges may grow by a factor of {result.margin:.3f}")
    print(f"  the worst case is {worst}, at {result.critical_frequency:.3f} rad/s")
    print(f"  checked independently: {bool(bc.verify(result))}")

print("\nThe example of Balakrishnan, Feron, Boyd and El Ghaoui, whose mu is 1")
M = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1], [-1, 0, -1, 0]]
print(" ", bc.mu(M, [bc.Real(2), bc.Real(2)], method="centers"))
