"""Structured singular value analysis."""

from typing import Any

import control
import numpy as np

from bmictrl.api.running import start
from bmictrl.core.arrays import Array
from bmictrl.core.runtime.run import Run
from bmictrl.core.solvers.gevp import METHODS
from bmictrl.postprocess.assembly.mu_analysis import explain_gap, matrix_result, system_result, unbounded_result
from bmictrl.postprocess.results import Mu
from bmictrl.systems.analysis.exact import decide_stability
from bmictrl.systems.analysis.stability import is_resolved, is_stable
from bmictrl.systems.conversion.checks import as_complex, as_real
from bmictrl.systems.conversion.convert import as_systems
from bmictrl.systems.conversion.foreign import plain_model
from bmictrl.systems.model import System
from bmictrl.systems.mu import frequency
from bmictrl.systems.mu.analysis import analyse_matrices, analyse_system, close_gap
from bmictrl.systems.mu.blocks import Blocks, as_blocks, require_fit
from bmictrl.systems.mu.enclosure import DEGREE
from bmictrl.systems.mu.peak import NODE_LIMIT, peak
from bmictrl.systems.mu.upper import MOST_ENTRIES, pencil_entries

# The default tolerances for matrices and systems, and for the search over real parameters, whose cost grows faster.
RTOL, REFINE_RTOL = 1e-4, 1e-3
# Below this the allowance for rounding is of the size of the tolerance.
LEAST_RTOL = 1e-9
# The squares of entries, times scalings, must stay within floating-point range.
LARGEST_ENTRY = 1e100
# The share of the time limit for the proof of a peak; the rest is for the curves and the worst perturbation.
PROOF_SHARE = 0.7


def mu(
    M: Any,
    blocks: Any,
    omega: Any = None,
    *,
    lower: bool = True,
    refine: bool = False,
    method: str = "long-step",
    **search: Any,
) -> Mu:
    """Bound the structured singular value of a matrix, or its peak over all frequencies for a system.

    ``mu(M) = 1 / min{norm(delta) : det(I - M delta) = 0}``, over block-diagonal ``delta`` of the given structure. The
    upper bound is that of Fan, Tits and Doyle, evaluated from the returned scalings with rounding allowed for. The
    lower bound comes with its ``delta``.

    Parameters
    ----------
    M : array_like or system
        A real or complex matrix; a system, continuous or discrete; or samples of a response, as
        ``FrequencyResponseData`` or an array of shape ``(samples, outputs, inputs)``.
    blocks : sequence of Real, Complex and Full, or array_like
        The structure, in the order of M's channels; MATLAB's ``blk`` array is accepted. For robust performance, end
        it with ``Full(nw, nz)`` for the performance channels.
    omega : array_like, optional
        Frequencies, in radians per unit of time, at which to give both bounds. A system's peak is proved over all
        frequencies whatever they are.
    lower : bool
        False skips the lower bound, which takes longer than the upper one.
    refine : bool
        Close the gap that real blocks leave by branch and bound on their values. The work can grow exponentially with
        their number.
    method : {"long-step", "centers"}
        The method of centres with weighted centres, or exactly as Balakrishnan et al. give it.
    **search
        ``rtol`` (1e-4, or 1e-3 with ``refine``), ``time_limit``, ``node_limit``, ``rng``, ``progress``, ``callback``.
        The bounds are true, if looser, when a limit or Ctrl-C ends the work.

    Returns
    -------
    Mu
        ``upper``, ``lower``, ``delta``, the scalings, the curves and the margin. For an unstable system both bounds
        are infinite. If rounding decides its stability, ``stable`` is None and the bounds are 0 and infinity.

    Raises
    ------
    ValueError
        If the blocks do not fit M, M has an entry that is not finite, or the options contradict each other.
    TypeError
        If M is neither an array nor a system, or a block or an option is of an unknown kind.

    See Also
    --------
    m_delta : Builds M and its blocks from a function of uncertain parameters.
    musyn : Designs a controller that makes the peak of mu small.
    hinfnorm : The peak of mu for one full block.

    Examples
    --------
    A matrix, with one real and one complex number uncertain:

    >>> import control, bmictrl as bc
    >>> result = bc.mu([[0, 4], [1, 0]], [bc.Real(1), bc.Complex(1)])
    >>> round(result.upper, 4), round(result.lower, 4)
    (2.0, 2.0)

    A lag with an uncertain gain in positive feedback, which is stable for gains below 2:

    >>> round(bc.mu(control.tf(1, [1, 2]), bc.Real(1)).margin, 2)
    2.0
    """
    structure = as_blocks(blocks)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if refine and not lower:
        raise ValueError("refine=True closes the gap to the lower bound, so it needs lower=True")
    if unused := [name for name in ("checkpoint", "executor") if search.get(name) is not None]:
        raise ValueError(f"mu runs in one process and keeps no checkpoint; leave out {unused[0]}")
    subject, frequencies = _read(M, omega)
    require_fit(structure, *(subject.D if isinstance(subject, System) else subject).shape[-2:])
    if (entries := pencil_entries(structure, DEGREE if isinstance(subject, System) else 0)) > MOST_ENTRIES:
        raise ValueError(
            f"these blocks make an eigenvalue problem of {entries:,} numbers, and the limit is {MOST_ENTRIES:,}; "
            "split a large repeated block into several, whose mu is an upper bound on the one asked for"
        )
    if refine and not isinstance(subject, System) and subject.ndim == 3:
        raise ValueError("refine=True takes one matrix or a system; pass the sample of interest alone")

    with start(search, label="mu", rtol=REFINE_RTOL if refine else RTOL, node_limit=NODE_LIMIT) as run:
        if run.settings.rtol < LEAST_RTOL:
            raise ValueError(f"rtol must be at least {LEAST_RTOL:g} for mu, not {run.settings.rtol!r}")
        if isinstance(subject, System):
            return _of_system(subject, structure, frequencies, run, method, lower, refine)
        analysis = analyse_matrices(
            subject.reshape(-1, *subject.shape[-2:]), structure, run, method=method, lower=lower
        )
        if refine:
            analysis = close_gap(analysis, subject, structure, run)
        remark = explain_gap(analysis, structure, run, lower=lower, refined=refine)
        return matrix_result(subject, structure, analysis, frequencies, remark)


def _of_system(
    system: System, blocks: Blocks, omega: Array | None, run: Run, method: str, lower: bool, refine: bool
) -> Mu:
    def observer(proved: float, _: float, nodes: int) -> None:
        run.report(proved, 0.0, nodes)

    if not is_stable(system) and not ((stable := decide_stability(system)) and is_resolved(system)):
        return unbounded_result(system, blocks, omega, stable)
    limits: dict[str, Any] = {"rtol": run.settings.rtol, "node_limit": run.settings.node_limit}
    proved = peak(system, blocks, run.phase(PROOF_SHARE), method=method, observer=observer, known_stable=True, **limits)
    analysis = analyse_system(system, blocks, proved, run, omega=omega, method=method, lower=lower)
    if refine:
        analysis = close_gap(analysis, system, blocks, run)
    remark = explain_gap(analysis, blocks, run, lower=lower, refined=refine)
    return system_result(system, blocks, proved, run, analysis, remark)


def _read(M: Any, omega: Any) -> tuple[Array | System, Array | None]:
    """A system or an array, and the frequencies that go with it."""
    if isinstance(M, control.FrequencyResponseData):
        if omega is not None:
            raise ValueError("frequency response data carry their own frequencies; leave out omega")
        M, omega = np.moveaxis(M.frdata, -1, 0), M.omega
    frequencies = None if omega is None else np.atleast_1d(as_real(omega, "omega", infinite=True))
    if frequencies is not None and (frequencies.ndim != 1 or not len(frequencies) or (frequencies < 0).any()):
        raise ValueError("omega must be a list of one or more frequencies, none of them negative")

    M = _numbers(M)
    if not _is_numeric(M):
        (system,) = as_systems({"M": M})
        if frequencies is not None and frequencies.max() > frequency.highest(system) * (1 + 1e-9):
            raise ValueError(f"omega must end at or below the Nyquist frequency, {frequency.highest(system):.6g}")
        return system, frequencies

    matrices = np.array(M, complex, ndmin=2)
    if matrices.ndim > 3 or not matrices.size:
        raise ValueError(f"M must be a matrix, or have the shape (samples, outputs, inputs), not {matrices.shape}")
    if not (np.abs(matrices) <= LARGEST_ENTRY).all():
        raise ValueError(f"M has an entry that is NaN, infinite or above {LARGEST_ENTRY:g}; check how it was computed")
    if frequencies is not None and (matrices.ndim, len(matrices)) != (3, len(frequencies)):
        raise ValueError(
            f"omega has {len(frequencies)} frequencies, so M must be a system or have the shape "
            f"({len(frequencies)}, outputs, inputs), not {matrices.shape}"
        )
    return matrices, frequencies


def _numbers(M: Any) -> Any:
    """A table, or a sparse or symbolic matrix, as an array that may be complex."""
    values = plain_model(M, "M")
    return as_complex(values, "M") if isinstance(values, np.ndarray) and values.dtype == object else values


def _is_numeric(M: Any) -> bool:
    """Whether M is an array of numbers. A tuple of four matrices is ``(A, B, C, D)`` even if they could be stacked."""
    try:
        values = np.asarray(M) if isinstance(M, np.ndarray | np.number | list | tuple | int | float | complex) else None
    except ValueError:
        return False
    if values is None or values.dtype.kind not in "iufc":
        return False
    return not (isinstance(M, tuple) and len(M) == 4 and values.ndim != 2)
