"""Stability in floating point: a pole that rounding could move onto the boundary does not count as stable."""

import numpy as np
from scipy.linalg import eig, lapack

from bmictrl.core.arrays import EPS, Array
from bmictrl.systems.analysis.scaling import matrix_balance
from bmictrl.systems.model import System
from bmictrl.systems.transforms import increments

# A pole this far inside the boundary, relative to the balanced A, is stable even with a condition number of 1e6.
CLEAR_MARGIN = 1e-9
# The relative error allowed for in each entry of A: it usually comes out of a few matrix products.
ENTRY_ERROR = 32 * EPS
# Eigenvalues of a resolvent that are within this factor of its largest are accurate enough to show their side.
RESOLVED = 1e-3
# Each look at an ill-conditioned pole costs a few eigenvalue problems, so only the worst get one, and zero frequency.
MOST_DOUBTS = 6


def is_stable(system: System, magnitude: Array | None = None) -> bool:
    """Whether every pole is inside the stability boundary by more than rounding.

    ``magnitude`` bounds, entry by entry, the terms that were summed to give A; the default is ``abs(A)``.
    """
    if system.states == 0:
        return True
    if not np.isfinite(system.A).all():
        return False
    magnitude = np.abs(system.A) if magnitude is None else magnitude
    A, _, _, t, _ = lapack.dgebal(increments(system).A, scale=1)
    poles, left, right = eig(A, left=True)
    poles += system.discrete
    if not poles_are_stable(system, poles, magnitude):
        return False
    # Under a high gain the slow poles can be so ill-conditioned that their computed values have no correct digit.
    # To first order, a pole reaches the boundary when A changes by its room.
    room = margins(poles, system.discrete) * np.abs((left.conj() * right).sum(axis=0))
    error = ENTRY_ERROR * np.linalg.norm(magnitude * t / t[:, None])
    doubtful = [poles[i] for i in np.argsort(room) if room[i] <= error and poles[i].imag >= 0][:MOST_DOUBTS]
    points = _nearest(np.array([*doubtful, system.discrete]), system.discrete) if doubtful else ()
    return all(_is_clear_of(system, s, magnitude) for s in points)


def is_unstable(system: System) -> bool:
    """Whether a pole is outside the boundary by far more than rounding could explain, to first order."""
    A = matrix_balance(system.A)
    poles, left, right = eig(A, left=True)
    room = margins(poles, system.discrete) * np.abs((left.conj() * right).sum(axis=0))
    return bool(room.min() < -CLEAR_MARGIN * np.linalg.norm(A))


def is_resolved(system: System) -> bool:
    """Whether a system that is stable as given keeps its poles off the boundary however its entries are rounded."""
    poles = poles_of(system)
    doubtful = poles[np.argsort(margins(poles, system.discrete) / np.maximum(abs(poles), EPS**2))[:MOST_DOUBTS]]
    points = _nearest(np.append(doubtful, system.discrete), system.discrete)
    return all(_is_clear_of(system, s, np.abs(system.A)) for s in points)


def unstable_poles(system: System) -> Array:
    """The poles that are outside the stability boundary by more than rounding, so not the integrators."""
    if not system.states:
        return np.zeros(0, complex)
    poles = poles_of(system)
    return poles[-margins(poles, system.discrete) > CLEAR_MARGIN * np.abs(poles).max()]


def poles_of(system: System) -> Array:
    """From A - I in discrete time: the ones of a fast-sampled A defeat balancing, and can cost every digit."""
    if not system.states:
        return np.zeros(0, complex)
    return eigenvalues(increments(system).A) + 1 if system.discrete else eigenvalues(system.A)


def eigenvalues(matrix: Array) -> Array:
    """The eigenvalues of a finite, non-empty real matrix, at a fraction of NumPy's cost per call."""
    real, imaginary, _, _, failed = lapack.dgeev(matrix, 0, 0, lwork=64 * len(matrix))
    if failed:
        return np.linalg.eigvals(matrix.astype(complex))
    return real + 1j * imaginary


def modes(system: System) -> tuple[Array, Array]:
    """The poles, and their eigenvectors in real form: a complex pair shares a real and an imaginary column."""
    A = increments(system).A
    real, imaginary, _, vectors, failed = lapack.dgeev(A, 0, 1, lwork=64 * len(A))
    return (poles_of(system), np.eye(len(A))) if failed else (real + system.discrete + 1j * imaginary, vectors)


def margins(poles: Array, discrete: bool) -> Array:
    """How far each pole lies inside the boundary."""
    return 1 - np.abs(poles) if discrete else -poles.real


def poles_are_stable(system: System, poles: Array, magnitude: Array | None = None) -> bool:
    """The quick part of :func:`is_stable`: it takes these poles to be well conditioned unless they are marginal."""
    inside = margins(poles, system.discrete)
    least = inside.min()
    size = lapack.dlange("F", matrix_balance(system.A if magnitude is None else magnitude))
    if least > CLEAR_MARGIN * size:
        return True
    # A pole that is an integrator to the precision of A counts as one, even if it stands alone on the diagonal.
    if not least > 0 or np.abs(poles - system.discrete).min() <= EPS * size:
        return False
    doubtful = poles[(inside <= CLEAR_MARGIN * size) & (poles.imag >= 0)]
    magnitude = np.abs(system.A) if magnitude is None else magnitude
    return all(_is_clear_of(system, s, magnitude) for s in _nearest(doubtful, system.discrete))


def _nearest(poles: Array, discrete: bool) -> Array:
    """The distinct points of the boundary that are nearest to these poles."""
    return np.unique(np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag)


def _is_clear_of(system: System, s: complex, magnitude: Array) -> bool:
    """Whether the poles nearest to the boundary point s are stable, and stay off s however A's entries are rounded.

    With X the resolvent at s, no change ``|E| <= e |A|`` puts a pole at s if ``e rho(|X| |A|) < 1`` (Bauer and Skeel).
    The largest eigenvalues of X give the nearest poles more accurately than A does.
    """
    try:
        resolvent = np.linalg.inv(s * np.eye(system.states) - system.A)
        sensitivity = np.abs(np.linalg.eigvals(np.abs(resolvent) @ magnitude)).max()
        inverse_offsets = np.linalg.eigvals(resolvent)
    except np.linalg.LinAlgError:
        return False
    sizes = np.abs(inverse_offsets)
    near = s - 1 / inverse_offsets[sizes >= RESOLVED * sizes.max()]
    return bool(ENTRY_ERROR * sensitivity < 1 and margins(near, system.discrete).min() > 0)
