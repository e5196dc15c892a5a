"""What ``scipy.io.loadmat``, pandas and sympy give, as the models and arrays that the rest of the package reads.

Neither pandas nor sympy is imported: whoever passes one of their objects has imported it already.
"""

import sys
from collections.abc import Mapping
from typing import Any

import control
import numpy as np
from scipy import sparse

# What a MATLAB struct, or a dict, may call the sampling period.
PERIOD_NAMES = ("Ts", "ts", "dt")
# Fields that would change the model, and so must not be passed over.
DELAY_NAMES = ("InputDelay", "OutputDelay", "InternalDelay", "IODelay")
# MATLAB's period for discrete time with no stated period.
UNSPECIFIED_PERIOD = -1


def plain_model(obj: Any, name: str) -> Any:
    """A tuple ``(A, B, C, D, dt)``, a transfer function or an array for a foreign model; anything else as it is."""
    obj = _unwrapped(obj)
    if (fields := _fields(obj)) is not None:
        return _from_fields(fields, name)
    if isinstance(obj, list | tuple) and len(obj) in (4, 5):
        _check_labels(obj, name)
        return (*map(plain_array, obj),) if isinstance(obj, tuple) else list(map(plain_array, obj))
    if _is(obj, "sympy", "Basic", "MatrixBase"):
        return _from_sympy(obj, name)
    return plain_array(obj)


def plain_array(obj: Any) -> Any:
    """An array for a sparse matrix, a table, a symbolic matrix or a 1 x 1 cell; anything else as it is."""
    if type(obj := _unwrapped(obj)) in (list, np.ndarray):
        return obj
    if sparse.issparse(obj):
        return obj.toarray()
    if _is(obj, "pandas", "DataFrame", "Series"):
        return obj.to_numpy()
    if _is(obj, "sympy", "MatrixBase"):
        return np.array(obj.tolist(), object).reshape(obj.shape)
    if _is(obj, "sympy", "Expr"):
        return np.array(obj, object)
    return np.where(obj.mask, np.nan, obj.data) if np.ma.is_masked(obj) else obj


def plain_list(obj: Any) -> Any:
    """A list for an array of several structs or cells; anything else as it is."""
    if isinstance(obj, np.ndarray) and obj.size > 1 and obj.dtype.kind in "OV" and obj.size == max(obj.shape):
        first = obj.flat[0]
        if isinstance(first, np.ndarray) or _fields(first):
            return list(obj.flat)
    return obj


def plain_number(obj: Any) -> Any:
    """The number in a 1 x 1 array, which is how ``loadmat`` gives a scalar; anything else as it is."""
    values = plain_array(obj)
    if isinstance(values, np.ndarray) and values.size == 1:
        obj = values.item()
        return obj if not isinstance(obj, float) or not obj.is_integer() else int(obj)
    return obj


def _is(obj: Any, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(obj, getattr(loaded, name)) for name in classes)


def _unwrapped(obj: Any) -> Any:
    """``loadmat`` wraps each cell, and each field of a struct, in an array of objects."""
    while type(obj) is np.ndarray and obj.dtype == object and obj.size == 1:
        if not (isinstance(item := obj.item(), np.ndarray) or sparse.issparse(item) or _fields(item)):
            break
        obj = item
    return obj


def _fields(obj: Any) -> Mapping[str, Any] | None:
    """Of a dict, or of a struct in any of the forms that ``loadmat`` gives."""
    if isinstance(obj, np.ndarray | np.void) and obj.dtype.names and obj.size == 1:
        return {key: obj[key] for key in obj.dtype.names}
    if hasattr(obj, "_fieldnames"):
        return {key: getattr(obj, key) for key in obj._fieldnames}
    return obj if isinstance(obj, Mapping) else None


def _from_fields(fields: Mapping[str, Any], name: str) -> tuple[Any, ...]:
    keys = "abcd" if "a" in fields and "A" not in fields else "ABCD"
    if missing := [key for key in keys[:3] if key not in fields]:
        held = ", ".join(str(key) for key in fields if not str(key).startswith("__"))
        raise TypeError(
            f"{name} has no field {missing[0]}: a dict or a struct needs A, B, C and optionally D and Ts, but it holds "
            f"{held or 'nothing'}. From MATLAB, save the matrices that ssdata gives, and not the model object"
        )
    for key in (*DELAY_NAMES, "E", "e"):
        values = np.asarray(plain_array(fields.get(key, [])))
        if values.size and (values.any() if key in DELAY_NAMES else not _is_identity(values)):
            cure = "replace it with control.pade" if key in DELAY_NAMES else "solve E x' = A x + B u for x' first"
            raise ValueError(f"{name} has the field {key}, which a state-space model here cannot hold; {cure}")
    dt = plain_number(next((fields[key] for key in PERIOD_NAMES if key in fields), 0))
    matrices = [fields.get(key, 0) for key in keys]
    return plain_model((*matrices, True if np.array_equal(dt, UNSPECIFIED_PERIOD) else dt), name)


def _is_identity(values: Any) -> bool:
    return np.array_equal(np.atleast_2d(values), np.eye(len(np.atleast_2d(values))))


def _check_labels(matrices: Any, name: str) -> None:
    """Tables are read by position, which is wrong if they list the same signals in different orders."""
    orders: dict[tuple[str, frozenset[Any]], tuple[str, list[Any]]] = {}
    for letter, table, kinds in zip("ABCD", matrices, ("xx", "xu", "yx", "yu"), strict=False):
        if _is(table, "pandas", "DataFrame"):
            for side, labels, kind in zip(("rows", "columns"), map(list, table.axes), kinds, strict=True):
                place, first = orders.setdefault((kind, frozenset(labels)), (f"{side} of {letter}", labels))
                if labels != first:
                    raise ValueError(
                        f"in {name}, the {side} of {letter} have the labels of the {place} in another order, "
                        f"{labels!r:.80}; reindex the table, since it is read by position"
                    )


def _from_sympy(obj: Any, name: str) -> Any:
    """A model of ``sympy.physics.control``, or a rational expression or matrix in one symbol named s or z."""
    sympy, dt = sys.modules["sympy"], getattr(obj, "sampling_time", None)
    if hasattr(obj, "state_matrix"):
        matrices = obj.state_matrix, obj.input_matrix, obj.output_matrix, obj.feedforward_matrix
        return (*map(plain_array, matrices), float(dt or 0))
    if (variable := getattr(obj, "var", None)) is not None:
        obj = obj.doit()
        if hasattr(obj, "state_matrix"):
            return _from_sympy(obj, name)
        rows = [[entry.to_expr() for entry in row] for row in (obj.args[0] if hasattr(obj, "shape") else [[obj]])]
    else:
        rows = obj.tolist() if isinstance(obj, sympy.MatrixBase) else [[obj]]
        variable = min((each for each in obj.free_symbols if str(each) in ("s", "z")), key=str, default=None)
        if variable is None:
            return plain_array(obj)
        dt = str(variable) == "z"
    parts = [
        [_coefficients(entry, variable, f"entry [{i}, {j}] of {name}") for j, entry in enumerate(row)]
        for i, row in enumerate(rows)
    ]
    num, den = ([[entry[k] for entry in row] for row in parts] for k in (0, 1))
    return control.tf(num, den, dt is True or float(dt or 0))


def _coefficients(entry: Any, variable: Any, name: str) -> list[list[float]]:
    sympy = sys.modules["sympy"]
    if others := sorted(map(str, entry.free_symbols - {variable})):
        raise ValueError(f"{name} holds the symbol {others[0]}; give it a value with subs")
    try:
        parts = sympy.fraction(sympy.together(entry))
        return [[float(each) for each in sympy.Poly(part, variable).all_coeffs()] for part in parts]
    except (sympy.PolynomialError, TypeError):
        raise ValueError(
            f"{name}, {entry!s:.80}, is not a ratio of real polynomials in {variable}; for a delay use control.pade"
        ) from None
