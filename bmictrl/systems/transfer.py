"""Minimal realisation of a matrix of rational functions."""

from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag

from bmictrl.core.arrays import Array
from bmictrl.systems.minimal import minimal
from bmictrl.systems.model import System

# Numerator and denominator, highest power first.
Fraction: TypeAlias = tuple[Array, Array]


def realise(entries: list[list[Fraction]], name: str) -> System:
    """A minimal realisation: a pole that several entries share is not copied."""
    return minimal(stack(entries, name))


def stack(entries: list[list[Fraction]], name: str) -> System:
    """One companion form for each distinct denominator of each column, with nothing cancelled."""
    rows, columns = len(entries), len(entries[0])
    D = np.zeros((rows, columns))
    blocks: dict[tuple[int, tuple[float, ...]], Array] = {}
    for i, j in np.ndindex(rows, columns):
        num, den = _monic(entries[i][j], name if D.size == 1 else f"entry [{i}, {j}] of {name}")
        D[i, j] = num[0]
        remainder = (num - num[0] * den)[1:]
        if remainder.any():
            blocks.setdefault((j, tuple(den)), np.zeros((rows, len(remainder))))[i] = remainder
    A, B, C = np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0))
    for (j, coefficients), remainders in blocks.items():
        order = len(coefficients) - 1
        companion = np.vstack([np.negative(coefficients[1:]), np.eye(order - 1, order)])
        A = block_diag(A, companion)
        B = np.vstack([B, np.outer(np.eye(order)[0], np.eye(columns)[j])])
        C = np.hstack([C, remainders])
    return System(A, B, C, D)


def _monic(fraction: Fraction, name: str) -> Fraction:
    """The same fraction with a monic denominator, and a numerator padded to its length."""
    num, den = (np.trim_zeros(part, "f") for part in fraction)
    if not len(den):
        raise ValueError(f"{name} has a zero denominator")
    if len(num) > len(den):
        raise ValueError(
            f"{name} is improper (numerator of degree {len(num) - 1}, denominator of degree {len(den) - 1}), so it has "
            f"no state-space form; add {len(num) - len(den)} pole(s) well above the bandwidth, such as 1/(s/1000 + 1)"
        )
    return np.r_[np.zeros(len(den) - len(num)), num] / den[0], den / den[0]
