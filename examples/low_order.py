"""How many states does a controller need? A sweep over the orders, and the least order that meets a gamma."""

import control

import bmictrl as bc

s = control.tf("s")
G = 1 / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
P = bc.mixsyn_plant(G, w1=(0.5 * s + 1) / (s + 0.01), w2=0.1)

# The node limit is enough to prove orders 0 and 1 optimal, and leaves a gap at order 2.
sweep = bc.order_sweep(P, 1, 1, orders=range(4), node_limit=2000)
print(sweep)
print(f"Any order: {bc.hinfsyn(P, 1, 1).lower_bound:.4f}")

least = sweep.least_order(1.0)
print(f"\nThe least order with gamma at most 1 is {least.order}; orders {least.ruled_out} are ruled out.")
print(least.message)

sweep.plot().figure.savefig("low_order.png")
print("\nSaved low_order.png")
