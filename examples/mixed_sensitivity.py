"""What a simpler controller costs: full order, PI and a plain gain for one mixed-sensitivity problem."""

import control
import matplotlib.pyplot as plt

import bmictrl as bc

s = control.tf("s")
G = 1 / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
w1 = (0.5 * s + 1) / (s + 0.01)  # at gamma = 1: an error of 1% at rest, and a sensitivity peak of 2
w2 = 0.1

designs = {
    "full order": bc.mixsyn(G, w1, w2),
    "PI": bc.mixsyn(G, w1, w2, structure="PI"),
    "gain": bc.mixsyn(G, w1, w2, order=0),
}

print("controller  gamma   lower bound  status")
for name, d in designs.items():
    print(f"{name:<10}  {d.gamma:.4f}  {d.lower_bound:.4f}       {d.status}")
print("PI gains:", ", ".join(f"{name} = {value:.3f}" for name, value in designs["PI"].params.items()))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
bc.plot.step(designs, ax=left, T=10)
bc.plot.sensitivities(designs["PI"], ax=right).set_title("PI")
figure.savefig("mixed_sensitivity.png")
print("Saved mixed_sensitivity.png")
