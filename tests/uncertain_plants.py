"""Plants with block structures, for the tests of mu synthesis."""

import numpy as np

import bmictrl as bc
from bmictrl.systems.model import Plant
from bmictrl.systems.mu.blocks import shape

MIXED = (bc.Real(2), bc.Full(1, 2), bc.Complex(2), bc.Real(1))


def mass_spring(k, c):
    """The plant of Tuan, Apkarian and Nakashima: z is the position and the control, y the position."""
    return [[0, 1], [-k / 4, -c / 4]], [[0, 0], [0.25, 0.25]], [[1, 0], [0, 0], [1, 0]], [[0, 0], [0, 1], [0, 0]]


def random_plant(seed, blocks, states=3, dt=0, nmeas=1, ncon=1):
    """A stable plant with every D non-zero."""
    rng, (nz, nw) = np.random.default_rng(seed), shape(blocks)
    A = rng.normal(size=(states, states))
    poles = np.linalg.eigvals(A)
    A = 0.7 * A / abs(poles).max() if dt else A - (poles.real.max() + 0.5) * np.eye(states)
    B, C = rng.normal(size=(states, nw + ncon)), rng.normal(size=(nz + nmeas, states))
    return Plant(A, B / 2, C / 2, 0.2 * rng.normal(size=(nz + nmeas, nw + ncon)), dt, nmeas=nmeas, ncon=ncon)
