"""The LMIs of full-order H-infinity synthesis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, null_space

from bmictrl.core.arrays import Array
from bmictrl.synthesis.bounded_real import lemma_block, plain_block, symmetric_basis
from bmictrl.systems.model import Plant, System


def transpose(plant: Plant) -> Plant:
    """The dual plant, in which control and estimation change places."""
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    return replace(plant, A=A.T, B=C.T, C=B.T, D=D.T, nmeas=plant.ncon, ncon=plant.nmeas, inputs=(), outputs=())


def existence_blocks(terms: Sequence[Plant]) -> list[Array]:
    """Blocks of a BMI that is feasible just when some controller achieves gamma."""
    n = terms[0].states
    basis = symmetric_basis(n)
    sides = [[transpose(term) for term in terms], terms]
    R, S = np.zeros((2, 2 * len(basis) + 2, n, n))
    R[1 : 1 + len(basis)] = S[1 + len(basis) : -1] = basis
    blocks = []
    for side, X in zip(sides, (R, S), strict=True):
        block = lemma_block(
            [System(A, B1, C1, D11, side[0].dt) for A, B1, _, C1, _, D11, *_ in (t.parts for t in side)], X
        )
        N = null_space(np.vstack([term.matrix[n + term.nz :, : n + term.nw] for term in side]))
        N = block_diag(N, np.eye(block.shape[-1] - len(N)))
        blocks.append(N.T @ block @ N)
    coupling = np.zeros((len(R), 2 * n, 2 * n))
    coupling[:, :n, :n], coupling[:, n:, n:] = R, S
    coupling[0, :n, n:] = coupling[0, n:, :n] = np.eye(n)
    return [*blocks, plain_block(-coupling, len(terms) - 1)]
