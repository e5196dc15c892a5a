"""Full-order H-infinity synthesis by LMIs, which ask nothing of D12, D21 or the zeros.

The source is Theorem 1 of Fujioka, Wakasa and Yamamoto, "Optimization in control system design", here with any D11
and in discrete time too. Its ``X`` and ``Y`` are ``R`` and ``S``.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from bmictrl.core.arrays import Array
from bmictrl.core.run import Run
from bmictrl.core.sdp import solve_lmi
from bmictrl.synthesis.bounded_real import lemma_block, plain_block, symmetric_basis
from bmictrl.synthesis.restriction import Restriction, span
from bmictrl.synthesis.transforms import transpose
from bmictrl.systems.model import Plant, System

# An entry that cancels to this share of its terms is zero: the dual's check needs to know that it is.
CANCELLED = 1e-12


def existence_blocks(terms: Sequence[Plant], control: Restriction, estimation: Restriction) -> list[Array]:
    """Blocks of a BMI that holds just when some controller achieves gamma, or comes arbitrarily close.

    The plant is the sum of ``terms`` weighted by ``(1, x)``. The blocks are the bounded real lemma from w to z with
    the Lyapunov matrix ``S``, on the signals with ``y = 0``; the same for the transposed plant with ``R``; and
    ``[[R, I], [I, S]] >= 0``. Where the signals with ``y = 0`` depend on ``x`` they cannot be substituted, and the
    equation is added with a free multiplier (Finsler's lemma).

    ``y`` is the upper triangle of ``R`` and its multipliers, those of ``S``, and gamma.
    """
    R_block, R = _side([transpose(term) for term in terms], control)
    S_block, S = _side(terms, estimation)
    count, r = len(R) + len(S) + 2, R.shape[1]
    coupling = np.zeros((count, r + S.shape[1], r + S.shape[1]))
    coupling[1 : 1 + len(R), :r, :r], coupling[1 + len(R) : -1, r:, r:] = R, S
    coupling[0, :r, r:] = control.states.T @ estimation.states
    coupling[0, r:, :r] = coupling[0, :r, r:].T
    blocks = [np.insert(R_block, [-1] * len(S), 0.0, axis=1), np.insert(S_block, [1] * len(R), 0.0, axis=1)]
    return [block for block in (*blocks, plain_block(-coupling, len(terms) - 1)) if block.size]


def _side(terms: Sequence[Plant], restriction: Restriction) -> tuple[Array, Array]:
    """One side's block in its own variables, between the constant and gamma; and the Lyapunov matrix in them."""
    (N, K), plant = restriction, terms[0]
    n, nw, nz, k = plant.states, plant.nw, plant.nz, K.shape[1]
    # K holds an identity matrix, whose rows read off a state's coordinates. The other rows must then agree.
    read = np.eye(n)[[np.flatnonzero((K == row).all(axis=1))[0] for row in np.eye(k)]].reshape(k, n)
    stray = np.eye(n) - K @ read
    matrices = np.array([term.matrix[:, : n + nw] for term in terms])
    equations = _product(block_diag(stray, np.zeros((0, nz)), np.eye(plant.nmeas)), matrices, N)
    equations = span(np.hstack(list(equations))).T @ equations

    # The multipliers are an observer's gains: they act on the next state and on z.
    basis, gains = symmetric_basis(k), (k + nz) * equations.shape[1]
    X = np.zeros((len(basis) + gains + 2, k, k))
    X[1 : 1 + len(basis)] = basis
    open_loops = [System.of(matrix[: n + nz], n, plant.dt) for matrix in matrices]
    outer = block_diag(N, np.eye(nz), *[K] * plant.discrete)
    block = _product(outer.T, lemma_block(open_loops, read.T @ X @ read), outer)
    z = np.eye(len(outer.T), nz, -N.shape[1])
    successor = (
        np.eye(len(outer.T), k, -N.shape[1] - nz) if plant.discrete else np.eye(len(z), len(N.T)) @ (read @ N[:n]).T
    )
    equations = equations @ np.eye(len(N.T), len(z))
    half = np.einsum("ag,ieb->igeab", np.hstack([successor, z]), equations).reshape(len(terms), gains, len(z), len(z))
    block[:, 1 + len(basis) : -1] = half + half.swapaxes(-1, -2)
    return block, X[1:-1]


def _product(left: Array, middle: Array, right: Array) -> Array:
    product = left @ middle @ right
    return np.where(abs(product) > CANCELLED * (abs(left) @ abs(middle) @ abs(right)), product, 0.0)


def lmi_optimum(plant: Plant, run: Run) -> float:
    """The least gamma of the LMIs, as the solver reports it; ``inf`` if it fails. The plant should be well scaled."""
    blocks = existence_blocks([plant], Restriction.essential([transpose(plant)]), Restriction.essential([plant]))
    return solve_lmi(np.eye(blocks[0].shape[1] - 1)[-1], [block[0] for block in blocks], run=run).value


def lmi_controller(plant: Plant, slack: float, run: Run) -> System | None:
    """A controller that should keep the norm below 1, for a plant with ``D22 = 0`` whose optimum is ``1 - slack``.

    At the optimum ``R`` and ``S`` may be infinite and ``I - R S`` singular, which gives infinitely fast poles. So they
    are made as small as can be at a level half way to 1, with ``R S`` kept away from ``I``. They fix the closed
    loop's Lyapunov matrix, and the lemma is then an LMI in the controller, of which the smallest is taken.
    """
    n = plant.states
    blocks = [b[0] for b in existence_blocks([plant], Restriction.whole(transpose(plant)), Restriction.whole(plant))]
    for block in blocks:
        block[0] += (1 - slack / 2) * block[-1]
    basis, R, S = symmetric_basis(n), np.zeros((0, 0)), np.zeros((0, 0))
    if n:
        blocks[-1][0] *= 1 + slack / 8
        cost = np.tile(np.trace(basis, axis1=1, axis2=2), 2)
        if (found := solve_lmi(cost, [block[:-1] for block in blocks], run=run).x) is None:
            return None
        R, S = np.tensordot(found.reshape(2, -1), basis, 1)
    try:
        # In coordinates where the Lyapunov matrix [[S, -S], [-S, S + (R - S^-1)^-1]] is the identity.
        plant_part = np.linalg.cholesky(S).T
        controller_part = np.linalg.inv(np.linalg.cholesky(R - np.linalg.inv(S)))
        T = np.block([[plant_part, -plant_part], [np.zeros((n, n)), controller_part]])
        return _smallest_controller(plant, T, np.linalg.inv(T), run)
    except np.linalg.LinAlgError:
        return None


def _smallest_controller(plant: Plant, T: Array, inverse: Array, run: Run) -> System | None:
    """The controller of least norm whose loop, in the states ``T x``, meets the lemma with ``X = I`` at level 1."""
    n = plant.states
    rows, columns = n + plant.ncon, n + plant.nmeas
    units = np.eye(rows * columns).reshape(-1, rows, columns)
    loops = np.array([plant.close(System.of(M, n, plant.dt)).matrix for M in (0 * units[0], *units)])
    loops[1:] -= loops[0]
    loops = block_diag(T, np.eye(plant.nz)) @ loops @ block_diag(inverse, np.eye(plant.nw))
    # With X and gamma fixed, only the sum over these columns of the block matters.
    X = np.array([np.eye(2 * n), np.zeros((2 * n, 2 * n))])
    inequality = lemma_block([System.of(loop, 2 * n, plant.dt) for loop in loops], X).sum(axis=1)
    size = np.zeros((len(units) + 2, rows + columns, rows + columns))
    size[1:-1, :rows, rows:], size[1:-1, rows:, :rows] = units, units.swapaxes(1, 2)
    size[-1] = -np.eye(rows + columns)
    blocks = [np.concatenate([inequality, 0 * inequality[:1]]), size]
    found = solve_lmi(np.eye(len(units) + 1)[-1] / math.sqrt(len(units)), blocks, run=run).x
    return None if found is None else System.of(found[:-1].reshape(rows, columns), n, plant.dt)
