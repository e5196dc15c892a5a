"""Minimal realisation."""

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.systems.model import System


def _reachable(A: Array, B: Array) -> Array:
    basis, new = np.zeros((len(A), 0)), B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        U, values, _ = np.linalg.svd(new, full_matrices=False)
        U = U[:, values > 1e-11]
        basis, new = np.hstack([basis, U]), A @ U / max(np.linalg.norm(A, 2), 1e-300)
    return basis if basis.shape[1] < len(A) else np.eye(len(A))


def minimal(system: System) -> System:
    """The system without its unreachable and unseen states."""
    V = _reachable(system.A, system.B)
    A, B, C = V.T @ system.A @ V, V.T @ system.B, system.C @ V
    V = _reachable(A.T, C.T)
    return System(V.T @ A @ V, V.T @ B, C @ V, system.D, system.dt)
