"""How small two unstable zeros let the sensitivity be, found in three ways.

The problem is that of Fujioka, Wakasa and Yamamoto, "Optimization in control system design", section 3.
"""

import control

import bmictrl as bc

s = control.tf("s")
P = (s - 1) * (s - 2) / ((s + 1) * (s**2 + s + 1))
W = (s + 1) / (10 * s + 1)

for method in ("pick", "nehari"):
    print(f"{method:<6}  optimum {bc.minimize_sensitivity(P, W, method).gamma_opt:.6f}")
general = bc.mixsyn(P, W, rtol=1e-3)
print(f"mixsyn  between {general.lower_bound:.6f} and {general.gamma:.6f}")

# The optimal controller is improper. The nearer a proper one comes to it, the faster its poles.
print("\nrtol    norm of W S  fastest pole")
for rtol in (1e-1, 1e-2, 1e-3, 1e-4):
    d = bc.minimize_sensitivity(P, W, rtol=rtol)
    print(f"{rtol:<6}  {d.gamma:.6f}     {abs(d.K.poles()).max():.0f}")
