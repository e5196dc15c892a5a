"""Co-designs of plants that are rational in one or two parameters: regular, singular, square or sampled.

The recovered form must match the function, and no plant of a leaf may have a controller that beats the leaf's bound.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import control
import numpy as np

import bmictrl as bc
from benchmarks.soak.norms import check_bound, check_gamma

QUICK = (
    11,  # the verifier's inverse differed from the search's
    82,  # a sampled plant with a channel that is at rest
    189,  # a sampled loop whose norm is all rounding, beside a pole near the circle
)
NODES = 24
RIVALS = 2
ENTRIES = (
    lambda a, b: a,
    lambda a, b: 1 / a,
    lambda a, b: b / a,
    lambda a, b: a * b,
    lambda a, b: b**2,
    lambda a, b: 1 / (a + b**2),
)
KINDS = ("regular", "no D12", "no D21", "square", "sparse", "two controls")


class Case(NamedTuple):
    plant: Callable[..., control.StateSpace]
    ranges: dict
    ncon: int
    order: int | None
    seed: int


def make_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    kind, n = KINDS[seed % len(KINDS)], int(rng.integers(1, 4))
    ncon = 1 + (kind == "two controls")
    nz, nw = ncon + (kind != "square" or rng.integers(2)), 1 + (kind != "square")
    base = rng.normal(size=(n + nz + 1, n + nw + ncon))
    if kind == "sparse":
        base *= rng.random(base.shape) < 0.65
    base[:n, :n] -= np.eye(n)
    base[n:, n:] *= 0.4
    base[n : n + nz, n + nw :] *= kind != "no D12"
    base[n + nz :, n : n + nw] *= kind != "no D21"
    places = [(rng.integers(n), rng.integers(base.shape[1])), (rng.integers(len(base)), rng.integers(n))]
    entries = [ENTRIES[index] for index in rng.integers(len(ENTRIES), size=2)]
    shape, dt = rng.normal(size=n) * rng.integers(2), rng.choice([0, 0, 0.3, 1e-3])
    speed, gain = 10 ** rng.uniform(-3, 3, 2) if rng.integers(2) else (1.0, 1.0)

    def plant(a: float, b: float) -> control.StateSpace:
        M = base.copy()
        for place, entry in zip(places, entries, strict=True):
            M[place] += entry(a, b)
        M[:n] = np.linalg.solve(np.eye(n) + a * np.outer(shape, shape), M[:n]) * (dt or speed)
        M[:n, :n] += bool(dt) * np.eye(n)
        M[n : n + nz] *= gain
        return control.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt)

    ranges = {"a": (0.5, 0.5 + 10 ** rng.uniform(-1, 0.5)), "b": (-0.5, 1.0) if rng.integers(3) == 0 else 0.7}
    return Case(plant, ranges, ncon, 0 if rng.integers(5) == 0 else None, seed)


def solve(case: Case, **search) -> bc.Design:
    return bc.codesign(case.plant, case.ranges, 1, case.ncon, case.order, **{"node_limit": NODES} | search)


def judge(case: Case, design: bc.Design, **search) -> Iterator[tuple[str, str]]:
    if design.gamma < np.inf:
        yield from check_gamma([case.plant(design.params["a"], design.params["b"])], design.K, design.gamma, 1e-9)
    if design._problem is None:
        yield "no form", design.message
        return
    family, rng = design._problem.plants[0], np.random.default_rng(case.seed)
    ends = np.array([np.broadcast_to(given, 2) for given in case.ranges.values()]).T
    for values in rng.uniform(*ends, (8, 2)):
        given = np.block([[(P := case.plant(*values)).A, P.B], [P.C, P.D]])
        error = abs(family.at(values - family.origin).matrix - given)
        if (error > 1e-10 * abs(given).max(axis=1, keepdims=True)).any():
            yield "false claim", f"the form is off by {error.max():.3g} at {values}"

    # A leaf's own bound is the sharper claim, and its vertices are where it is nearest to false.
    claims = [(*ends, design.lower_bound)]
    if case.order is None and hasattr(design._certificate, "leaves"):
        claims = [(*(leaf.region + family.origin), leaf.lower) for leaf in design._certificate.leaves]
    claims = [claim for claim in claims if claim[2] > 0]
    for index in rng.integers(len(claims), size=min(RIVALS, len(claims))) if claims else ():
        lo, hi, lower = claims[index]
        P = case.plant(*np.clip(lo + rng.uniform(-1, 2, 2) * (hi - lo), lo, hi))
        try:
            rival = bc.hinfsyn(P, 1, case.ncon, case.order, method="local", rtol=1e-3)
        except ValueError:
            continue
        gains, (least, most) = np.array([*rival.params.values()]), np.array(design.bounds)[:, 2:]
        if rival.gamma < lower and (case.order is None or ((least <= gains) & (gains <= most)).all()):
            yield from check_bound([P], rival.K, lower)
