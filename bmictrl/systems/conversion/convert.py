"""From the models that users have to plain arrays, and back to python-control."""

import inspect
import math
import numbers
import traceback
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np
from scipy import signal

from bmictrl.core.arrays import Array
from bmictrl.systems.connections import static
from bmictrl.systems.conversion.checks import as_real
from bmictrl.systems.conversion.conditioning import well_conditioned
from bmictrl.systems.conversion.foreign import plain_array, plain_list, plain_model, plain_number
from bmictrl.systems.conversion.functions import entries
from bmictrl.systems.conversion.transfer import MERGED, realise
from bmictrl.systems.exact_transfer import ratio
from bmictrl.systems.given import remarks
from bmictrl.systems.model import Plant, System

MODELS = (System, control.InputOutputSystem, signal.lti, signal.dlti)
ACCEPTED = "a StateSpace, a TransferFunction, a SciPy lti or dlti, a tuple (A, B, C, D) or a constant matrix"


def as_system(obj: Any, name: str = "sys") -> System:
    """Any accepted model as a ``System``. State-space numbers are kept as given; a transfer matrix becomes minimal."""
    if isinstance(obj, System):
        return obj
    obj = plain_model(obj, name)
    if isinstance(obj, control.StateSpace | signal.StateSpace):
        return _from_matrices(obj.A, obj.B, obj.C, obj.D, _period_of(obj), name)
    if isinstance(obj, control.TransferFunction | signal.lti | signal.dlti):
        return _from_functions(obj, _period_of(obj), name)
    if _is_state_space(obj):
        A, B, C, D, dt = (*obj, 0)[:5]
        return _from_matrices(A, B, C, D, dt, name)
    if _is_gain(obj):
        return static(np.atleast_2d(as_real(obj, name)))
    raise TypeError(f"{name} must be {ACCEPTED}, not {type(obj).__name__}{_hint(obj)}")


def as_systems(models: Mapping[str, Any]) -> list[System]:
    """Models, by name, on one time base. Constant gains and models with ``dt=None`` take that of the others."""
    # How a transfer function is realised depends on its time base, so one that has none must wait for it.
    waiting = [name for name, obj in models.items() if _timeless(obj) and isinstance(obj, control.TransferFunction)]
    systems = {name: as_system(obj, name) for name, obj in models.items() if name not in waiting}
    periods = {
        name: system.dt
        for name, system in systems.items()
        if system.dt or (system.states and not _timeless(models[name]))
    }
    # A stated period goes before True, which is discrete time with any period.
    leader = min(periods, key=lambda name: periods[name] is True, default=None)
    dt = 0 if leader is None else periods[leader]
    for name, other in periods.items():
        if not (bool(dt) if other is True else math.isclose(other, dt)):
            raise ValueError(
                f"mixed time bases: {leader} has dt={dt} and {name} has dt={other}; give them one time base, "
                "for example with control.sample_system"
            )
    systems = {name: well_conditioned(replace(system, dt=dt)) for name, system in systems.items()}
    return [_from_functions(models[name], dt, name) if name in waiting else systems[name] for name in models]


def as_plant(obj: Any, nmeas: int, ncon: int, name: str = "P") -> Plant:
    """A model whose last ``nmeas`` outputs are measured and whose last ``ncon`` inputs are controls."""
    nmeas, ncon = plain_number(nmeas), plain_number(ncon)
    for label, count in (("nmeas", nmeas), ("ncon", ncon)):
        if isinstance(count, bool) or not isinstance(count, numbers.Integral):
            raise TypeError(f"{label} must be an integer, not {count!r}")
        if count < 0:
            raise ValueError(f"{label} must not be negative, but is {count}")
    if (nmeas == 0) != (ncon == 0):
        raise ValueError(
            f"nmeas={nmeas} and ncon={ncon}: a controller needs a measurement and a control; "
            "make both positive, or both zero for no controller"
        )
    system = as_system(obj, name)
    rows, columns = system.D.shape
    for count, total, label, side, rest in (
        (ncon, columns, "ncon", "input", "w"),
        (nmeas, rows, "nmeas", "output", "z"),
    ):
        if count > total:
            raise ValueError(f"{label}={count}, but {name} has only {total} {side}(s); the order is nmeas, then ncon")
        if count == total:
            raise ValueError(
                f"{name} has no {rest} channel: {label}={count} takes all its {side}s, so there is no norm to "
                "minimise; put disturbances w before the controls and errors z before the measurements, or use mixsyn "
                "or stabilize"
            )
    inputs, outputs = signal_names(obj)
    partition: dict[str, Any] = {"nmeas": int(nmeas), "ncon": int(ncon), "inputs": inputs, "outputs": outputs}
    return Plant(**vars(system) | partition)


def as_plants(obj: Any, nmeas: int, ncon: int, name: str = "P") -> tuple[Plant, ...]:
    """One plant or a list of them, on one time base."""
    models = named_models(obj, name)
    systems = as_systems(models)
    plants = []
    for (label, model), system in zip(models.items(), systems, strict=True):
        inputs, outputs = signal_names(model)
        plants.append(replace(as_plant(system, nmeas, ncon, label), inputs=inputs, outputs=outputs))
    return tuple(plants)


def named_models(obj: Any, name: str) -> dict[str, Any]:
    """One model as ``{"P": obj}``, and a list of models as ``{"P[0]": ..., "P[1]": ...}``."""
    obj = plain_list(obj)
    if isinstance(obj, list | tuple):
        if not obj:
            raise ValueError(f"{name} is an empty list; give at least one system")
        items = [plain_model(item, f"{name}[{index}]") for index, item in enumerate(obj)]
        if not _is_state_space(obj) and any(isinstance(item, MODELS) or _is_state_space(item) for item in items):
            plain_rows = _is_gain(items) and not any(isinstance(item, tuple) for item in items)
            if not plain_rows:
                return {f"{name}[{index}]": item for index, item in enumerate(items)}
    return {name: obj}


def channel_models(obj: Any, name: str) -> dict[str, Any]:
    """As ``named_models``, for the diagonal blocks of a weight: here a flat list of numbers is one for each channel."""
    obj = plain_array(obj) if getattr(obj, "ndim", None) == 1 else obj
    if isinstance(obj, list | np.ndarray) and _depth(obj) == 1 and len(obj):
        return {f"{name}[{index}]": item for index, item in enumerate(obj)}
    return named_models(obj, name)


def is_absent(weight: Any) -> bool:
    """Whether a weight is None or, as in MATLAB, empty."""
    return weight is None or (not weight if isinstance(weight, list) else getattr(plain_array(weight), "size", 1) == 0)


def as_statespace(
    system: System, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
) -> control.StateSpace:
    """The same numbers as a python-control ``StateSpace``, with signal names if there are any."""
    names = {key: list(value) for key, value in (("inputs", inputs), ("outputs", outputs)) if value}
    return control.StateSpace(system.A, system.B, system.C, system.D, system.dt, remove_useless_states=False, **names)


def signal_names(obj: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of a model's inputs and outputs; empty if its kind has none."""
    if isinstance(obj, Plant):
        return obj.inputs, obj.outputs
    if isinstance(obj, control.InputOutputSystem):
        inputs, outputs = tuple(obj.input_labels), tuple(obj.output_labels)
        # python-control drops a repeated name from its list, and the rest then no longer line up.
        if (len(inputs), len(outputs)) == (obj.ninputs, obj.noutputs):
            return inputs, outputs
    return (), ()


def fractions(obj: Any, name: str) -> list[list[tuple[Array, Array]]]:
    """Each entry's numerator and denominator, for following their dependence on parameters. Nothing is cancelled."""
    return [
        [(num.rounded(max(num.degree, 0) + 1), den.rounded()) for num, den in map(ratio, row)]
        for row in entries(obj, name)
    ]


def _from_functions(obj: Any, dt: Any, name: str) -> System:
    system = realise(entries(obj, name), as_period(dt, name), name)
    for remark in remarks([system.given]):
        if MERGED not in remark:
            warnings.warn(remark, stacklevel=_levels_to_the_user())
    return system


def _levels_to_the_user() -> int:
    """The ``stacklevel`` at which a warning from the caller names the first line outside this package."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return next((level for level, module in enumerate(modules) if module.split(".")[0] != "bmictrl"), 1)


def _from_matrices(A: Any, B: Any, C: Any, D: Any, dt: Any, name: str) -> System:
    A, B, C, D = (as_real(matrix, f"{label} of {name}") for matrix, label in zip((A, B, C, D), "ABCD", strict=True))
    if A.size == 0 and B.size == 0 and C.size == 0:
        return static(np.atleast_2d(D), as_period(dt, name))
    A = np.atleast_2d(A)
    n = len(A)
    if A.shape != (n, n):
        raise ValueError(f"A of {name} must be square, but has shape {A.shape}")
    # With one state a flat B is a row and a flat C a column; otherwise the reverse.
    B = B if B.ndim == 2 else B.reshape((1, -1) if n == 1 else (-1, 1))
    C = C if C.ndim == 2 else C.reshape((-1, 1) if n == 1 else (1, -1))
    if len(B) != n:
        raise ValueError(f"B of {name} has shape {B.shape}, but needs one row for each of the {n} state(s)")
    if C.shape[1] != n:
        raise ValueError(f"C of {name} has shape {C.shape}, but needs one column for each of the {n} state(s)")
    shape = len(C), B.shape[1]
    if D.size == 0 or (D.size == 1 and not D.any()):
        D = np.zeros(shape)
    elif D.ndim < 2 and 1 in shape and D.size == math.prod(shape):
        D = D.reshape(shape)
    if D.shape != shape:
        raise ValueError(f"D of {name} has shape {D.shape}, but needs {shape}: the rows of C by the columns of B")
    return System(A, B, C, D, as_period(dt, name))


def as_period(dt: Any, name: str) -> float | bool:
    """0 in continuous time, else the sampling period, or True if that is left open."""
    dt = plain_number(dt)
    if dt is None or dt is True:
        return dt or 0
    if not isinstance(dt, numbers.Real) or not 0 <= float(dt) < math.inf:
        raise ValueError(f"dt of {name} must be 0 or None (continuous time), a positive period or True, not {dt!r}")
    return float(dt) or 0


def _period_of(model: Any) -> Any:
    """A SciPy ``dlti`` is discrete, even if its ``dt`` is None."""
    return model.dt or True if isinstance(model, signal.dlti) else model.dt


def _timeless(obj: Any) -> bool:
    """Whether python-control leaves the time base open."""
    return isinstance(obj, control.InputOutputSystem) and obj.dt is None


def _depth(obj: Any) -> int:
    """How deeply numbers are nested in ``obj``: 0 for a scalar, 2 for a matrix, and 3 or more for anything else."""
    if type(obj) in (float, int):
        return 0
    if isinstance(obj := plain_array(obj), np.ndarray | np.generic):
        return 3 if obj.dtype.names else obj.ndim
    if isinstance(obj, list | tuple):
        return 1 + max(map(_depth, obj), default=0)
    return 0 if isinstance(obj, numbers.Number) else 3


def _is_state_space(obj: Any) -> bool:
    """Whether ``obj`` reads as (A, B, C, D) or (A, B, C, D, dt), and not as the rows of a matrix."""
    if not isinstance(obj, list | tuple) or len(obj) not in (4, 5):
        return False
    depths = [_depth(item) for item in obj[:4]]
    if max(depths) > 2 or (len(obj) == 5 and obj[4] is not None and _depth(plain_number(obj[4]))):
        return False
    return isinstance(obj, tuple) or max(depths) == 2


def _is_gain(obj: Any) -> bool:
    """A tuple is never a gain: ``(num, den)`` must not pass for a matrix with two rows."""
    return _depth(obj) <= 2 and not isinstance(obj, tuple)


def _hint(obj: Any) -> str:
    if isinstance(obj, control.FrequencyResponseData):
        return "; fit a model to the frequency response first"
    if isinstance(obj, control.NonlinearIOSystem):
        return "; linearise it first with control.linearize"
    if callable(obj):
        return "; for a function of parameters, give their ranges as uncertain=, or use wcgain or codesign"
    if isinstance(obj, tuple) and len(obj) == 2:
        return "; for (num, den) use control.tf(num, den)"
    if isinstance(obj, list | tuple):
        return f" of length {len(obj)}"
    return ""
