"""Modes that the inputs cannot reach, by a Hautus test that no change of units can alter.

A mode at ``s`` is unreachable if a row ``w`` has ``w [A - sI, B] = 0``. Here it counts as unreachable if
``|w [A - sI, B]| <= tolerance * |w| [|A| + |s| I, |B|]`` entry by entry: then changing each number by that fraction of
itself makes it so (the theorem of Oettli and Prager). Scaling states, inputs or time changes neither side's ratio.
Modes that the outputs cannot see are the unreachable ones of the transposed system.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eig
from scipy.linalg.lapack import dgebal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from bmictrl.core.arrays import Array
from bmictrl.systems.model import System

# Rounding spreads a root of multiplicity m by eps**(1/m); this covers m up to about 8.
CLUSTER = 0.05
# Above this a singular value, or an eigenvector's coupling to an input, is clearly not zero.
CLEARLY = 1e-5
# Sweeps of row and column scaling; it need only be roughly even.
SWEEPS = 30
# Components of a unit null vector below these are tried as zeros, which rounding never gives exactly.
NOISE_LEVELS = (1e-13, 1e-10, 1e-7)


def transposed(system: System) -> System:
    return System(system.A.T, system.C.T, system.B.T, system.D.T, system.dt)


def balancing(A: Array) -> tuple[Array, Array]:
    """``A`` with even rows and columns, and the state scales. SciPy's ``matrix_balance`` warns if they are large."""
    balanced, _, _, scales, _ = dgebal(A, scale=1)
    return balanced, scales


def poles(A: Array) -> Array:
    """The eigenvalues, block by block where A is block triangular, so that a fast block cannot blur a slow one."""
    count, labels = connected_components(A != 0, connection="strong")
    blocks = (A[np.ix_(labels == label, labels == label)] for label in range(count))
    return np.concatenate([np.zeros(0, complex), *map(np.linalg.eigvals, blocks)])


def suspects(A: Array, B: Array, origin: float) -> list[complex]:
    """Where an unreachable mode may be, in the upper half-plane, the most accurate guesses first.

    A repeated eigenvalue is computed as a ring whose mean is accurate, so the means of clusters go before their
    members. ``origin`` is where integrators sit: 0, or 1 in discrete time.
    """
    values = poles(A)
    if not len(values):
        return []
    balanced, scales = balancing(A)
    size = float(np.linalg.norm(balanced, 1))
    points = [complex(origin)] if abs(values - origin).min() <= CLUSTER * size else []
    for group in sorted(_clusters(values), key=len, reverse=True):
        mean = complex(np.mean(group))
        if abs(group - mean).max() <= CLUSTER * abs(mean):
            points.append(complex(mean.real, mean.imag if abs(mean.imag) > NOISE_LEVELS[0] * abs(mean) else 0))
    safe = np.array(list(_plainly_reachable(balanced, B / scales[:, None], size)))
    return [s for s in dict.fromkeys(points) if s.imag >= 0 and not np.any(abs(safe - s) <= CLEARLY * size / 2)]


def _clusters(values: Array) -> list[Array]:
    """The groups of single linkage. SciPy's takes longer to import than a small design does to run."""
    tree = minimum_spanning_tree(csr_array(abs(values[:, None] - values) + np.finfo(float).tiny)).tocoo()
    labels, groups = np.arange(len(values)), list(values[:, None])
    for edge in np.argsort(tree.data):
        labels[labels == labels[tree.col[edge]]] = labels[tree.row[edge]]
        groups.append(values[labels == labels[tree.row[edge]]])
    return groups


def _plainly_reachable(A: Array, B: Array, size: float) -> Iterator[complex]:
    """Isolated eigenvalues with a clear coupling to an input. Sparing them the full test keeps the cost cubic."""
    values, left = eig(A, left=True, right=False)
    coupled = (abs(left.conj().T @ B) > CLEARLY * np.linalg.norm(B, axis=0)).any(axis=1)
    conditioned = np.linalg.cond(left) < 1 / CLEARLY
    for value in values[coupled & conditioned]:
        if np.count_nonzero(abs(values - value) <= CLEARLY * size) == 1:
            yield value


def unreachable_direction(system: System, sizes: System, s: complex, tolerance: float) -> Array | None:
    """A row ``w`` that shows a mode at ``s`` to be unreachable, or None. ``sizes`` stands for ``|A|`` and ``|B|``."""
    shift = (s if s.imag else s.real) * np.eye(system.states)
    pencil, size = np.hstack([system.A - shift, system.B]), np.hstack([sizes.A + abs(shift), sizes.B])
    rows = _row_scales(size)
    guess, residual = _null_row(pencil, size, rows)
    if residual > CLEARLY:
        return None
    for level in reversed(NOISE_LEVELS):
        w = np.where(abs(guess) > level * rows, guess, 0)
        # Weighting each row by its own component makes small components as accurate as large ones.
        for attempt in (_null_row(pencil, size, abs(w))[0], w):
            if attempt.any() and np.all(abs(attempt @ pencil) <= tolerance * (abs(attempt) @ size)):
                return attempt
    return None


def _null_row(pencil: Array, size: Array, rows: Array) -> tuple[Array, float]:
    """The best null vector with the rows so weighted and the columns of size one, and its residual."""
    used, columns = rows > 0, rows @ size
    scaled = (rows[:, None] * pencil / np.where(columns > 0, columns, 1))[used]
    U, values, _ = np.linalg.svd(scaled, full_matrices=False)
    w = np.zeros(len(rows), pencil.dtype)
    w[used] = U[:, -1].conj() * rows[used]
    return w, float(values[-1])


def _row_scales(size: Array) -> Array:
    """Row factors that, with column factors, even out a non-negative matrix, however it was scaled before."""
    pattern = (size > 0).astype(float)
    logs = np.log(np.where(size > 0, size, 1))
    # Least squares on the logarithms has one answer whatever the units; the sweeps then discount tiny entries.
    shares = pattern / np.maximum(pattern.sum(0), 1)
    normal = np.diag(pattern.sum(1)) - shares @ pattern.T
    rows = np.exp(np.linalg.lstsq(normal, shares @ logs.sum(0) - logs.sum(1))[0])
    for _ in range(SWEEPS):
        columns = rows @ size
        sums = size @ (1 / np.where(columns > 0, columns, 1))
        rows = 1 / np.where(sums > 0, sums, 1)
    return rows
