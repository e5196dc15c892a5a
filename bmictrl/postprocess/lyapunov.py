"""The Lyapunov matrix that shows a closed loop's norm by the bounded real lemma."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.synthesis.bounded_real import lemma
from bmictrl.synthesis.riccati import stabilising_solution
from bmictrl.synthesis.transforms import to_continuous
from bmictrl.systems.model import System
from bmictrl.systems.norm import hinf_norm
from bmictrl.systems.scaling import balance, state_scales


def lyapunov_matrix(closed_loop: System, gamma: float) -> Array:
    """An ``X > 0``, in the loop's own coordinates, that makes :func:`bmictrl.synthesis.bounded_real.lemma` negative.

    It solves the lemma's Riccati equation at a level between the norm and ``gamma``, with the states added to the
    outputs as strongly as that level allows. Both margins make the inequality strict, which is then checked.

    Raises
    ------
    ValueError
        If the loop is unstable, or ``gamma`` does not exceed its norm by enough for floating point.
    """
    norm = hinf_norm(closed_loop).value
    if math.isinf(norm):
        raise ValueError("the closed loop is not stable, so it has no Lyapunov matrix")
    if not norm < gamma < math.inf:
        raise ValueError(f"gamma must be finite and above the closed loop's norm of {norm:.9g}, not {gamma!r}")
    if closed_loop.states == 0:
        return np.zeros((0, 0))
    scales, balanced = state_scales(closed_loop), balance(closed_loop)
    # Equal weights in the loop's own coordinates give the widest margin there; balanced ones are easier on rounding.
    for weights in (scales, np.ones_like(scales)):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            X = _with_margin(balanced, weights, norm, (norm + 3 * gamma) / 4)
            if X is not None and np.isfinite(X).all():
                np.linalg.cholesky(X)
                np.linalg.cholesky(-lemma(balanced, X, gamma))
                return X / scales / scales[:, None]
    raise ValueError(
        f"rounding hides the lemma's margin at gamma = {gamma:.9g}, as the loop's norm is {norm:.9g} and its poles are"
        " far apart; ask for a larger gamma"
    )


def _with_margin(loop: System, weights: Array, norm: float, level: float) -> Array | None:
    states = replace(loop, C=np.diag(weights), D=np.zeros(loop.B.shape))
    room = math.sqrt((level - norm) * (level + norm) / 2) / (hinf_norm(states).value or 1.0)
    loop = replace(loop, C=np.vstack([loop.C, room * states.C]), D=np.vstack([loop.D, states.D]))
    image = to_continuous(loop) if loop.discrete else loop
    A, B, C, D = image.A, image.B, image.C / level, image.D / level
    margin = np.eye(B.shape[1]) - D.T @ D
    direct = np.linalg.solve(margin, D.T @ C)
    X = stabilising_solution(A + B @ direct, B @ np.linalg.solve(margin, B.T), C.T @ (C + D @ direct))
    return None if X is None else X * (level / 2 if loop.discrete else level)
