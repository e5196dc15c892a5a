"""Choosing a plant's parameters together with a full-order controller."""

from bmictrl.core.arrays import Array
from bmictrl.core.bmi import BMI
from bmictrl.synthesis.bounded_real import affine_terms, minimise_gamma
from bmictrl.synthesis.lmi import existence_blocks
from bmictrl.systems.family import Family
from bmictrl.systems.model import Plant


def codesign_bmi(plant: Family, nmeas: int, ncon: int, lo: Array, hi: Array) -> BMI:
    """Minimise the full-order H-infinity optimum over the plant's parameters, between ``lo`` and ``hi``.

    This is (18) of Tuan, Apkarian and Nakashima, "A new Lagrangian dual global optimization algorithm for solving
    bilinear matrix inequalities"; see :func:`bmictrl.synthesis.lmi.existence_blocks`. The BMI's ``x`` is the
    parameters, and its last ``y`` is gamma.

    Raises
    ------
    ValueError
        If the plant's matrices are not affine in the parameters.
    """
    terms = [Plant(term.A, term.B, term.C, term.D, term.dt, nmeas=nmeas, ncon=ncon) for term in affine_terms(plant)]
    return minimise_gamma(existence_blocks(terms), lo, hi)
