"""The H-infinity norm as a task function."""

import math
import warnings
from typing import Any

from bmictrl.postprocess.assembly.mu_analysis import why_unresolved
from bmictrl.systems.analysis.norm import Norm, norm_as_given
from bmictrl.systems.conversion.convert import as_systems
from bmictrl.systems.conversion.transfer import as_given


def hinfnorm(sys: Any) -> Norm:
    """The H-infinity norm: the peak over frequency of the largest singular value of a stable system.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SciPy LTI object or (A, B, C, D)
        In continuous or discrete time, of any shape.

    Returns
    -------
    Norm
        ``value`` is the norm, to a relative 1e-9 where the data determine it that well, and ``frequency`` is where
        it is reached, in radians per unit of time (per sample if ``dt`` is True); that may be 0 or ``inf``. If a
        pole is on or beyond the stability boundary, even one that the inputs or outputs do not touch, they are
        ``inf`` and ``nan``.

    Raises
    ------
    ValueError
        If the system is improper, its matrices do not fit, or an entry is not a finite real number.
    TypeError
        If ``sys`` is not a system.

    Warns
    -----
    RuntimeWarning
        If rounding could move a pole across the boundary, and exact arithmetic, which takes up to 24 coupled
        states, does not settle the norm. Both fields are then ``nan``.

    See Also
    --------
    mu : The peak of the structured singular value.
    hinfsyn : Designs a controller that makes this norm small.

    Notes
    -----
    Level sets of a Hamiltonian matrix, after Bruinsma and Steinbuch, "A fast algorithm to compute the H-infinity
    norm of a transfer function matrix". Unlike ``control.linfnorm``, this is not finite for unstable systems.

    Examples
    --------
    A resonance with a damping ratio of 0.1:

    >>> import control, bmictrl as bc
    >>> norm = bc.hinfnorm(control.tf(1, [1, 0.2, 1]))
    >>> round(norm.value, 4), round(norm.frequency, 2)
    (5.0252, 0.99)
    """
    system = as_given(*as_systems({"sys": sys}))
    norm = norm_as_given(system)
    if math.isnan(norm.value):
        warnings.warn(f"the norm of sys is unknown: {why_unresolved(system)}", RuntimeWarning, stacklevel=2)
    return norm
