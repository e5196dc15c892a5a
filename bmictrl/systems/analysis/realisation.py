"""Well-scaled realisations of a controller."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.systems.analysis.scaling import balance, state_scales
from bmictrl.systems.analysis.stability import modes
from bmictrl.systems.model import System
from bmictrl.systems.transforms import increments, triangular

# A familiar form is given up only for entries that are smaller by this factor.
WORTHWHILE = 8.0
# Other coordinates must keep the response to this relative accuracy.
FAITHFUL = 1e-10


def rescaled(K: System) -> System:
    """``K`` with its states scaled by powers of two, which keeps its zero entries and every digit of its response."""
    if not (K.states and np.isfinite(K.matrix).all()):
        return K
    with np.errstate(all="ignore"):
        scales = state_scales(K)
        return balance(K) if WORTHWHILE < max(scales.max(), 1 / scales.min()) < np.inf else K


def well_scaled(K: System) -> System:
    """:func:`rescaled`; or the modal or the Schur form, rescaled, if its entries are much smaller still."""
    best = rescaled(K)
    if K.states < 2 or not np.isfinite(K.matrix).all():
        return best
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for other in map(rescaled, _other_forms(best)):
            if WORTHWHILE * _size(other) < _size(best) and _faithful(other, best):
                best = other
    return best


def _other_forms(K: System) -> Iterator[System]:
    # Taken about z = 1, the poles of a fast-sampled controller lose no digits.
    shift, shifted = K.discrete * np.eye(K.states), replace(increments(K), dt=0)
    schur = triangular(shifted)
    yield System(schur.A + shift, schur.B, schur.C, K.D, K.dt)
    poles, vectors = modes(shifted)
    coupling = np.diag(np.maximum(poles.imag[:-1], 0), 1)
    A = np.diag(poles.real) + coupling - coupling.T + shift
    yield System(A, np.linalg.solve(vectors, K.B), K.C @ vectors, K.D, K.dt)


def _size(K: System) -> float:
    """A measure of the entries whose ratio between two realisations does not depend on the units."""
    return float(np.abs(increments(K).A).max() * np.abs(K.B).max() * np.abs(K.C).max())


def _faithful(other: System, K: System) -> bool:
    """Whether the responses agree beside each pole."""
    speeds: Array = np.abs(np.linalg.eigvals(K.A) - K.discrete)
    s = K.discrete + speeds[speeds > 0] * np.exp(1.2j)
    response = K.response(s)
    errors = np.linalg.norm(other.response(s) - response, axis=(1, 2))
    return bool(len(s) and (errors <= FAITHFUL * np.linalg.norm(response, axis=(1, 2))).all())
