"""Designs for 2,000 seeded random plants, each judged by an independent sweep, by rival controllers and by ``verify``.

``python -m benchmarks.soak [first] [count]`` runs a range of seeds, and fails if it finds a fault. Needs python-flint.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np

import bmictrl as bc
from benchmarks._judge import precise_norm, rough_norms, swept_norm
from benchmarks._random_plants import DESIGNS, TRAITS, Case, make_case, split

CASES = 2000
# Searches over one or two parameters are expected to close; larger ones only to be true.
NODES_FOR_FEW, NODES_FOR_MANY = 2000, 200
# Far more than a case needs, so that reaching it counts as a hang.
TIME_LIMIT = 30.0
RTOL = 1e-2
# Gamma must be the norm to this share, or to the share ROUNDING of the plant's gain, of which it is a difference.
AGREEMENT, ROUNDING = 1e-6, 1e-12
# Rivals come in rounds, each nearer to the best so far, and the most promising are measured in full.
RIVALS, ROUNDS, FINALISTS = 60, 3, 3

STATUSES = ("optimal", "feasible", "infeasible", "unknown")
FAULTS = ("false bound", "wrong gamma", "hang", "crash", "warning", "not verified")
# True answers that could be better.
WEAKNESSES = (
    "open at full order",
    "open with 1 or 2 parameters",
    "stability undecided",
    "depends on units",
    "missed a design",
)
OPTIONS = {"order 1": {"order": 1}, "PI": {"structure": "PI"}, "full order": {}}


class Outcome(NamedTuple):
    case: Case
    status: str
    seconds: float
    findings: dict[str, str]


def solve(case: Case, **search) -> bc.Design:
    plants = [control.ss(*split(m, case.states), case.dt, remove_useless_states=False) for m in case.matrices]
    options = OPTIONS.get(case.design, {"order": 0, "bounds": case.box})
    nodes = NODES_FOR_FEW if case.few_parameters else NODES_FOR_MANY
    search = {"rtol": RTOL, "node_limit": nodes, "time_limit": TIME_LIMIT, "progress": False} | search
    return bc.hinfsyn(plants, case.nmeas, case.ncon, **options, **search)


def examine(case: Case, **search) -> Outcome:
    began = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = solve(case, **search)
            seconds = time.process_time() - began
            report = bc.verify(design)
            # Where a search is cut short, two that differ by rounding may well end apart.
            twin = solve(case.twin, **search) if case.twin and (case.few_parameters or not design.nodes) else None
        except Exception as error:  # noqa: BLE001 (counting crashes is the point)
            return Outcome(case, "crash", time.process_time() - began, {"crash": repr(error)})
    with np.errstate(all="ignore"):
        findings = dict(_check_gamma(case, design)) | dict(_check_rivals(case, design)) | dict(_check_gap(case, design))
    if twin:
        findings |= dict(_check_units(case, design, twin))
    if caught:
        findings["warning"] = f"{caught[0].message} in {Path(caught[0].filename).name}:{caught[0].lineno}"
    if not report:
        findings["not verified"] = " ".join(str(report).split())
    if seconds >= TIME_LIMIT or "time limit" in design.message:
        findings["hang"] = f"{seconds:.0f} s"
    return Outcome(case, str(design.status), seconds, findings)


def _check_gamma(case: Case, design: bc.Design) -> Iterator[tuple[str, str]]:
    if design.gamma == np.inf:
        return
    controllers = [_matrix(design.K)]
    if design.params:
        theta = np.array(list(design.params.values()))
        if not np.allclose(_controllers(case, theta[None])[0], controllers[0], rtol=1e-14, atol=0):
            controllers.append(_controllers(case, theta[None])[0])
        if design.bounds and not ((design.bounds[0] <= theta) & (theta <= design.bounds[1])).all():
            yield "wrong gamma", "the design is outside its bounds"
    for K in controllers:
        tolerances = {"rtol": AGREEMENT, "atol": ROUNDING * case.gain}
        if not np.isclose(swept_norm(case, K), design.gamma, **tolerances):
            norm = precise_norm(case, K)
            if not np.isclose(norm, design.gamma, **tolerances):
                yield "wrong gamma", f"{design.gamma:.10g}, but the norm is {norm:.10g}"


def _check_rivals(case: Case, design: bc.Design) -> Iterator[tuple[str, str]]:
    """Look for a controller that beats the bound; if the design has none, for any that is stable beyond rounding."""
    level = design.lower_bound * (1 - 1e-9) if design.gamma < np.inf else case.gain / ROUNDING
    rivals = _rivals(case, design)
    for K in rivals[:FINALISTS]:
        if not swept_norm(case, K) >= level and (norm := precise_norm(case, K)) < level:
            kind = "false bound" if norm < design.lower_bound else "missed a design"
            yield kind, f"bound {design.lower_bound:.10g}, but {K.tolist()} achieves {norm:.10g}"


def _rivals(case: Case, design: bc.Design) -> np.ndarray:
    """Random controllers all over the box, at every scale, and round the design and each other; the best first."""
    rng, found = np.random.default_rng(case.seed), design.gamma < np.inf
    if not found and not design.bounds:
        return np.zeros(0)
    own = _matrix(design.K) if found else None
    centre = np.array(list(design.params.values()) or own.ravel()) if found else np.clip(0, *design.bounds)
    lo, hi = design.bounds or (-100 * abs(centre), 100 * abs(centre))
    shape = (RIVALS, len(lo))

    def controllers(points: np.ndarray) -> np.ndarray:
        return points.reshape(-1, *own.shape) if case.design == "full order" else _controllers(case, points)

    def near(point: np.ndarray, decade: float) -> np.ndarray:
        return point * (1 + 10 ** rng.uniform(decade - 2, decade, (RIVALS, 1)) * rng.normal(size=shape))

    def scored(points: np.ndarray) -> np.ndarray:
        try:
            return rough_norms(case, controllers(points))
        except np.linalg.LinAlgError:
            return np.full(len(points), np.inf)

    scales = [1, 10 ** rng.uniform(-7, 0, (RIVALS, 1)), 10 ** rng.uniform(-5, 0, shape)]
    points = np.vstack([*(rng.uniform(lo, hi, shape) * scale for scale in scales), near(centre, 0)]).clip(lo, hi)
    norms = scored(points)
    for decade in range(ROUNDS):
        more = near(points[norms.argmin()], -decade / 2).clip(lo, hi)
        points, norms = np.vstack([points, more]), np.r_[norms, scored(more)]
    return controllers(points[np.argsort(norms)])


def _check_gap(case: Case, design: bc.Design) -> Iterator[tuple[str, str]]:
    if design.status in ("feasible", "unknown"):
        state = f"gamma {design.gamma:.6g}, bound {design.lower_bound:.6g}, {design.nodes} nodes"
        if case.design == "full order":
            yield "open at full order", state
        elif case.few_parameters:
            yield "open with 1 or 2 parameters" if design.gamma < np.inf else "stability undecided", state


def _check_units(case: Case, design: bc.Design, twin: bc.Design) -> Iterator[tuple[str, str]]:
    gamma, lower = design.gamma / case.gain, design.lower_bound / case.gain
    state = (
        f"{design.status} [{lower:.6g}, {gamma:.6g}] against {twin.status} [{twin.lower_bound:.6g}, {twin.gamma:.6g}]"
    )
    if not np.isclose(gamma, twin.gamma, rtol=2 * RTOL, atol=1e-6) or design.status != twin.status:
        yield "depends on units", state


def _matrix(K: control.StateSpace) -> np.ndarray:
    return np.block([[K.A, K.B], [K.C, K.D]])


def _controllers(case: Case, points: np.ndarray) -> np.ndarray:
    """The documented meaning of the parameters, with ``z - 1`` for ``s`` in discrete time."""
    ones, rest = np.ones(len(points)), float(case.dt > 0)
    if case.design == "order 1":
        b0, b1, a0 = points.T
        return np.moveaxis([[rest - a0, b0 - a0 * b1], [ones, b1]], 2, 0)
    if case.design == "PI":
        kp, ki = points.T
        return np.moveaxis([[rest * ones, (case.dt or 1) * ones], [ki, kp]], 2, 0)
    return points.reshape(-1, case.ncon, case.nmeas)


def soak(seeds: range) -> Iterator[str]:
    """Findings as they come, then the counts."""
    outcomes = []
    for seed in seeds:
        outcomes.append(outcome := examine(case := make_case(seed)))
        for kind, detail in outcome.findings.items():
            yield f"- {seed} ({case.design}; {', '.join(case.traits)}): **{kind}**: {detail}"
    yield f"\n| kind | cases | {' | '.join(STATUSES)} | mean time of a design |"
    yield "|---" * (len(STATUSES) + 3) + "|"
    for kind in (*TRAITS, *DESIGNS, "all"):
        if chosen := [each for each in outcomes if kind in (*each.case.traits, each.case.design, "all")]:
            counts, seconds = Counter(each.status for each in chosen), np.mean([each.seconds for each in chosen])
            yield f"| {kind} | {len(chosen)} | {' | '.join(str(counts[s]) for s in STATUSES)} | {seconds:.2f} s |"
    found = Counter(kind for outcome in outcomes for kind in outcome.findings)
    yield "\n| work | measured | target |"
    yield "|---|---|---|"
    for kind in (*FAULTS, *WEAKNESSES):
        yield f"| {kind} | {found[kind]} | {'0' if kind in FAULTS else ''} |"
    yield f"| longest design | {max(each.seconds for each in outcomes):.1f} s | |"


def run(data: Path) -> Iterator[str]:
    return soak(range(CASES))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=CASES, help="how many seeds")
    arguments = parser.parse_args()
    if arguments.first < 0 or arguments.count < 1:
        parser.error("first must be zero or more, and count one or more")
    faulty = False
    for line in soak(range(arguments.first, arguments.first + arguments.count)):
        print(line, flush=True)
        faulty |= any(f"**{kind}**" in line for kind in FAULTS)
    raise SystemExit(faulty)
