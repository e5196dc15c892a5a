"""Tune a vibration absorber: a design with no controller at all.

A unit mass on an undamped unit spring carries a tenth of its mass on a spring k and a damper c. Which k and c make the
highest resonance of the main mass least?
"""

import control

import bmictrl as bc

RATIO = 0.1


def plant(k, c):
    """From a force on the main mass to its position. The states are both positions, then both velocities."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-1 - k, k, -c, c], [k / RATIO, -k / RATIO, c / RATIO, -c / RATIO]]
    return control.ss(A, [[0], [0], [1], [0]], [[1, 0, 0, 0]], 0)


d = bc.codesign(plant, {"k": (0.01, 0.5), "c": (0.001, 0.2)}, nmeas=0, ncon=0, rtol=1e-3)
print(f"Peak {d.gamma:.5f} at k = {d.params['k']:.5f}, c = {d.params['c']:.5f}: {d.status}")
print(d.message)

# The classical rule tunes the absorber to 1 / (1 + RATIO), with a damping ratio that flattens the two peaks.
k = RATIO / (1 + RATIO) ** 2
c = 2 * RATIO * (3 * RATIO / (8 * (1 + RATIO) ** 3)) ** 0.5
print(f"Den Hartog's rule: {bc.hinfnorm(plant(k, c)).value:.5f} at k = {k:.5f}, c = {c:.5f}")
