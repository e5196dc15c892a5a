"""The H2 norm of a stable system, and its derivative."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack, schur

from bmictrl.core.arrays import EPS, Array
from bmictrl.systems.model import System
from bmictrl.systems.transforms import to_continuous

# A feedthrough this small beside ``|C| |B| / |A|`` is what closing the loop has left of a zero.
NO_FEEDTHROUGH = 8 * EPS
# Each refinement of a Gramian divides its error by about the slowest pole over the rounding of A.
REFINEMENTS = 12
# If the last still changes it by this share, the Gramian is unknown.
UNSETTLED = 1e-4


def h2_norm(system: System, precise: bool = False) -> float:
    """The root of the energy of the impulse response; the states should be well scaled.

    In continuous time a feedthrough makes it infinite. If ``precise``, very slow poles cost no digits,
    and one that rounding hides makes it infinite too.
    """
    if has_feedthrough(system):
        return math.inf
    energy = (
        float(np.vdot(system.C @ next(_gramians(system, REFINEMENTS * precise)), system.C)) if system.states else 0.0
    )
    direct = float(np.vdot(system.D, system.D)) if system.discrete else 0.0
    return math.sqrt(max(energy, 0.0) + direct) if math.isfinite(energy) else math.inf


def has_feedthrough(system: System) -> bool:
    """Whether a continuous system passes white noise on unfiltered."""
    if system.discrete or not system.D.any():
        return False
    A, B, C, D = (np.linalg.norm(part) for part in (system.A, system.B, system.C, system.D))
    return bool(D * A >= NO_FEEDTHROUGH * B * C)


def h2_slope(system: System) -> Array:
    """The derivative of half the squared norm by each entry of ``[[A, B], [C, D]]``."""
    A, B, C, D = system.A, system.B, system.C, system.D
    P, Q = _gramians(system) if system.states else (A, A)
    return System(Q @ A @ P if system.discrete else Q @ P, Q @ B, C @ P, D * system.discrete).matrix


def _gramians(system: System, refinements: int = 0) -> Iterator[Array]:
    """Of controllability, then of observability, by the method of Bartels and Stewart."""
    # The bilinear map keeps both, up to these factors.
    image, factors = (to_continuous(system), (2.0, 0.5)) if system.discrete else (system, (1.0, 1.0))
    T, U = schur(image.A, check_finite=False)

    def solve(right: Array, sides: str) -> Array:
        X, scale, _ = lapack.dtrsyl(T, T, right, *sides)
        return U @ X @ U.T / scale

    for A, columns, sides, factor in zip(
        (image.A, image.A.T), (image.B, image.C.T), ("NT", "TN"), factors, strict=True
    ):
        root = U.T @ columns
        gramian, change = solve(-root @ root.T, sides), 0.0
        for _ in range(refinements):
            half = A.astype(np.longdouble) @ (gramian + gramian.T) / 2
            residual = (half + half.T + columns.astype(np.longdouble) @ columns.T).astype(float)
            step = solve(-U.T @ residual @ U, sides)
            gramian, change = gramian + step, abs(step).max()
            if not change > EPS * abs(gramian).max():
                break
        yield gramian * (factor if change <= UNSETTLED * abs(gramian).max() else np.nan)
