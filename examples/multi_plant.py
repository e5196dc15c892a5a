"""One PI controller for three operating points, against one that was tuned for the middle point alone."""

import control

import bmictrl as bc

s = control.tf("s")
plants = [gain / ((lag * s + 1) * (0.5 * s + 1) * (0.2 * s + 1)) for gain, lag in [(0.6, 1.5), (1, 1), (1.8, 0.7)]]
w1, w2 = (0.5 * s + 1) / (s + 0.01), 0.1

shared = bc.mixsyn(plants, w1, w2, structure="PI")
nominal = bc.mixsyn(plants[1], w1, w2, structure="PI")

print("tuned for       kp     ki   norm on each plant")
for name, d in [("all three", shared), ("the middle", nominal)]:
    norms = "  ".join(f"{bc.hinfnorm(bc.mixsyn_plant(G, w1, w2).lft(d.K)).value:.4f}" for G in plants)
    print(f"{name:<11}{d.params['kp']:>7.3f}{d.params['ki']:>7.3f}   {norms}")
print(f"\nWorst of the three: {shared.gamma:.4f}, {shared.status}. {shared.message}")
