"""The bilinear matrix inequality problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmictrl.core.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class BMI:
    """Minimise ``cost @ (1, x, y)`` over ``x`` and ``y`` within their bounds, subject to bilinear constraints.

    Every constraint is an array whose entry ``[i, j]`` multiplies ``(1, x)[i] * (1, y)[j]``. For fixed ``x`` the
    problem is a semidefinite program, so a search branches on ``x``, whose bounds must be finite.

    Attributes
    ----------
    blocks : tuple of arrays (nx + 1, ny + 1, m, m)
        Symmetric matrices that must be negative semidefinite. A plain LMI has no products; a scalar has m = 1.
    equalities : array (rows, nx + 1, ny + 1)
        Scalars that must be zero.
    cost : array (1 + nx + ny,)
    x_bounds, y_bounds : arrays of (lo, hi) rows
    epigraph : bool
        The last ``y`` is the objective and enters only as ``-y[-1] * I`` in some blocks: an eigenvalue problem.
        It is not part of a solution's ``y``.
    """

    blocks: tuple[Array, ...]
    equalities: Array
    cost: Array
    x_bounds: Array
    y_bounds: Array
    epigraph: bool = False

    @property
    def nx(self) -> int:
        return len(self.x_bounds)

    @property
    def ny(self) -> int:
        return len(self.y_bounds)

    @classmethod
    def eigenvalue(cls, F: Any, x_bounds: Any, y_bounds: Any) -> "BMI":
        """Minimise the largest eigenvalue of ``sum F[i][j] * (1, x)[i] * (1, y)[j]``."""
        F = np.asarray(F, float)
        rows, columns, size, _ = F.shape
        block = np.concatenate([F, np.zeros((rows, 1, size, size))], axis=1)
        block[0, -1] = -np.eye(size)
        y_bounds = np.vstack([np.reshape(y_bounds, (-1, 2)), [-np.inf, np.inf]])
        x_bounds = np.reshape(x_bounds, (-1, 2)).astype(float)
        return cls((block,), np.zeros((0, rows, columns + 1)), np.eye(rows + columns)[-1], x_bounds, y_bounds, True)

    def objective(self, x: Array, y: Array) -> float:
        return float(self.cost @ np.concatenate([[1.0], x, y]))

    def matrices(self, x: Array, y: Array) -> list[Array]:
        """The value of each block."""
        return [np.tensordot(np.outer(np.r_[1.0, x], np.r_[1.0, y]), block, 2) for block in self.blocks]
