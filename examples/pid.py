"""Tune P, PI and PID controllers for one mixed-sensitivity problem, each with a bound on what any tuning can do."""

import control

import bmictrl as bc

s = control.tf("s")
G = 1 / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
w1, w2 = (0.5 * s + 1) / (s + 0.01), 0.1

# The derivative's filter has its corner at 10 rad/s here; structure="PID" would design that too.
structures = {"P": "P", "PI": "PI", "PID": bc.PID(wf=10)}
designs = {name: bc.mixsyn(G, w1, w2, structure=structure) for name, structure in structures.items()}

print("      gamma  lower bound  status   gains")
for name, d in designs.items():
    gains = ", ".join(f"{gain} = {value:.3f}" for gain, value in d.params.items())
    print(f"{name:<4}{d.gamma:>7.4f}{d.lower_bound:>13.4f}  {d.status:<8} {gains}")
print(f"\n{designs['PID'].message}")

bc.plot.step(designs, T=8).figure.savefig("pid.png")
print("Saved pid.png")
