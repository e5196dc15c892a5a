"""The example of Goh, Safonov and Papavassilopoulos, "Global optimization for the biaffine matrix inequality problem".

The largest eigenvalue of F00 + y F01 + x F10 + x y F11 has three local minima. Five global algorithms find the least.
"""

import bmictrl as bc

F00 = [[-10, -0.5, -2], [-0.5, 4.5, 0], [-2, 0, 0]]
F01 = [[-1.8, -0.1, -0.4], [-0.1, 1.2, -1], [-0.4, -1, 0]]
F10 = [[9, 0.5, 0], [0.5, 0, -3], [0, -3, -1]]
F11 = [[0, 0, 2], [0, -5.5, 3], [2, 3, 0]]
bmi = bc.BMI.eigenvalue([[F00, F01], [F10, F11]], x_bounds=[(-0.5, 2)], y_bounds=[(-3, 7)])

print("Local minima, by the method of centres (the paper: 3.3886, -0.4434, -0.9565)")
for start in [(0.0, -2.0), (0.5, 4.0), (1.0, 1.0)]:
    s = bc.solve(bmi, method="centers", start=start, rtol=1e-6)
    print(f"  {s.value:8.4f} at ({s.x[0]:.4f}, {s.y[0]:.4f})")

root = bc.solve(bmi, bound="interval", node_limit=1)
print(f"\nThe interval bound on the whole box: {root.lower_bound:.4f} (the paper: -1)")

print("\nTo a gap of 0.5%. The bound on the whole box counts as the first iteration.")
print(f"  {'algorithm':<20}{'iterations':>11}{'boxes':>7}{'value':>10}{'bound':>10}")
print(f"  {'the paper':<20}{24:>11}{'':>7}{-0.9565:>10.4f}{-0.9603:>10.4f}")
for option, name in [
    *(("bound", name) for name in ("interval", "mccormick", "lagrangian", "lifted")),
    ("method", "relaxed-dual"),
]:
    s = bc.solve(bmi, rtol=0.005, **{option: name})
    iterations = len({step.nodes for step in s.history if step.nodes})
    print(f"  {name:<20}{iterations:>11}{s.nodes:>7}{s.value:>10.4f}{s.lower_bound:>10.4f}")

s = bc.solve(bmi, rtol=1e-6)
print(f"\nTo a gap of 1e-6: {s.value:.5f} at ({s.x[0]:.4f}, {s.y[0]:.4f}), {s.status}")
