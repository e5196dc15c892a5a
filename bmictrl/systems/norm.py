"""The H-infinity norm of a system, and the careful measurement of a closed loop's."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from bmictrl.core.arrays import Array
from bmictrl.systems.level_sets import Curve, largest_singular_value
from bmictrl.systems.loop_equations import LoopEquations
from bmictrl.systems.model import Plant, System
from bmictrl.systems.peaks import Norm, sweep
from bmictrl.systems.scaling import balance
from bmictrl.systems.stability import eigenvalues, is_stable, poles_are_stable

__all__ = ["UNSTABLE", "Norm", "hinf_norm", "is_stable", "measure", "peak_gain"]

UNSTABLE = Norm(math.inf, math.nan)
# Stiff and high-gain systems spoil the Hamiltonian's eigenvalues. Beyond this relative error a sweep backs them up.
TRUSTED_ERROR = 1e-9
MEASURE_RTOL = 1e-10


def hinf_norm(system: System, *, rtol: float = 1e-9, hint: Iterable[float] = ()) -> Norm:
    """The peak of the largest singular value over frequency, to ``rtol``; ``(inf, nan)`` unless stable.

    Frequencies are in radians per unit of time. ``hint`` holds some where the peak may be, and only saves time.
    """
    if system.states == 0:
        return Norm(largest_singular_value(system.D) if system.D.size else 0.0, 0.0)
    if not np.isfinite(system.A).all():
        return UNSTABLE
    with np.errstate(all="ignore"):
        poles, guesses = eigenvalues(system.A), [_unwarp(omega, system) for omega in hint if omega >= 0]
        if not poles_are_stable(system, poles):
            return UNSTABLE
        if system.D.size == 0:
            return Norm(0.0, 0.0)
        curve = _curve(system, poles)
        best = curve.peak(guesses or _modal_guess(curve.system), rtol)
        if not curve.error <= TRUSTED_ERROR:
            curve = _curve(balance(system), poles)
            best = sweep(curve.gain, curve.poles, curve.peak([best.frequency], rtol).frequency, rtol)
    return Norm(best.value, _warp(best.frequency, system))


def peak_gain(system: System, poles: Array, hint: Iterable[float], rtol: float, ceiling: float = math.inf) -> Norm:
    """The norm for inner loops: ``system`` has these stable ``poles``, and nothing is checked.

    The first gain found above ``ceiling`` is returned at once.
    """
    if system.states == 0 or system.D.size == 0:
        return hinf_norm(system)
    curve = _curve(system, poles)
    best = curve.peak([_unwarp(omega, system) for omega in hint] or _modal_guess(curve.system), rtol, ceiling)
    return Norm(best.value, _warp(best.frequency, system))


def measure(plant: Plant, K: System) -> Norm:
    """The norm of the loop ``u = K y``; ``(inf, nan)`` if it is ill-posed or not stable beyond rounding.

    An optimiser seeks out the flaws of its norm routine, so this one takes two ways. Level sets on the closed loop
    propose a peak. A refined sweep then evaluates it, and the whole axis, from the equations of plant and controller,
    which never multiplies one into the other: a huge gain would swamp the plant's own terms in the closed loop's A.
    """
    if not (np.isfinite(plant.matrix).all() and np.isfinite(K.matrix).all()):
        return UNSTABLE
    with np.errstate(all="ignore"):
        equations = LoopEquations(plant, K)
        if not equations.well_posed():
            return UNSTABLE
        loop = plant.close(K)
        if not (np.isfinite(loop.matrix).all() and is_stable(loop, equations.magnitude())):
            return UNSTABLE
        if loop.states == 0 or loop.D.size == 0:
            return hinf_norm(loop)
        curve = _curve(balance(loop), eigenvalues(loop.A))
        proposed = curve.peak(_modal_guess(curve.system), MEASURE_RTOL).frequency

        def gain(omega: float) -> float:
            return equations.gain(complex(plant.point(_warp(omega, plant))) if omega < math.inf else last_point)

        last_point = -1.0 if plant.discrete else math.inf
        best = sweep(gain, curve.poles, proposed, MEASURE_RTOL)
    return Norm(best.value, _warp(best.frequency, plant))


def _curve(system: System, poles: Array) -> Curve:
    """The gain curve; in discrete time, that of the system in ``s = (z - 1) / (z + 1)``, which has the same values."""
    if not system.discrete:
        return Curve(system, poles)
    identity = np.eye(system.states)
    inverse = lapack.dgesv(identity + system.A, identity)[2]
    B = inverse @ system.B
    image = System(inverse @ (system.A - identity), B, 2 * system.C @ inverse, system.D - system.C @ B)
    return Curve(image, (poles - 1) / (poles + 1))


def _warp(omega: float, system: System) -> float:
    """The system's own frequency at the frequency ``omega`` of its curve."""
    return 2 * math.atan(omega) / system.dt if system.dt else omega


def _unwarp(omega: float, system: System) -> float:
    if not system.dt:
        return omega
    return math.tan(omega * system.dt / 2) if omega * system.dt < math.pi else math.inf


def _modal_guess(system: System) -> list[float]:
    """The pole frequency where the modal form has the largest response. A poor guess costs only time."""
    poles, vectors = np.linalg.eig(system.A)
    inputs = lapack.zgesv(vectors, system.B)[2]
    residues = (system.C.dot(vectors).T[:, :, None] * inputs[:, None, :]).reshape(len(poles), -1)
    omega = np.where(poles.imag > 0, poles.imag, np.abs(poles))
    responses = (1 / (1j * omega[:, None] - poles)).dot(residues) + system.D.ravel()
    return [float(omega[np.vecdot(responses, responses).real.argmax()])]
