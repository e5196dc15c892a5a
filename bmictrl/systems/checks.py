"""Checks of what users pass in, with errors that name the cause and the cure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.systems.model import Plant


def as_real(obj: Any, name: str, *, infinite: bool = False) -> Array:
    """A new array of floats with at most two axes. NaN and complex entries are refused, and by default infinite ones."""
    try:
        values = np.array(obj)
        if values.dtype.kind in "US" or obj is None:
            raise TypeError
        values = values.astype(complex)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only, in rows of equal length, not {obj!r:.80}") from None
    if values.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {values.shape}")
    faults = (
        (np.isnan(values), "is NaN", "check the computation that made it"),
        (np.isinf(values) & (not infinite), "is infinite", "use a finite number"),
        (
            values.imag != 0,
            "is complex",
            "only real numbers are supported, so write a complex pair as a real 2 x 2 block",
        ),
    )
    for where, fault, cure in faults:
        if where.any():
            entry = f"entry {np.argwhere(where)[0].tolist()} of " if values.ndim else ""
            raise ValueError(f"{entry}{name} {fault}; {cure}")
    return values.real.copy()


def as_bounds(bounds: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """``(lo, hi)`` as two vectors with an entry for each name. Scalars spread, and matrices are read row by row.

    Entries may be infinite, and a side that is None is; ``lo == hi`` fixes a parameter.
    """
    if not isinstance(bounds, tuple | list | np.ndarray) or getattr(bounds, "ndim", 1) == 0 or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lo, hi) of scalars or arrays, such as (-10, 10), not {bounds!r:.80}")
    sides = []
    for side, label, default in zip(bounds, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        values = as_real(default if side is None else side, f"the {label} bound", infinite=True).ravel()
        if len(values) not in (1, len(names)):
            raise ValueError(
                f"the {label} bound has {len(values)} entries; give one, or one for each of the "
                f"{len(names)} free parameter(s): {', '.join(names)}"
            )
        sides.append(np.broadcast_to(values, len(names)).copy())
    lo, hi = sides
    for name, low, high in zip(names, lo, hi, strict=True):
        if low > high:
            raise ValueError(f"the bounds of {name} are reversed: {low:g} is above {high:g}; give them as (lo, hi)")
        if low == np.inf or high == -np.inf:
            raise ValueError(f"the bounds of {name}, ({low:g}, {high:g}), hold no finite number")
    return lo, hi


def require_stabilisable(plant: Plant, name: str = "P") -> None:
    """Raise if a mode that is not stable is out of the controller's reach or sight."""
