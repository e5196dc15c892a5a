"""The local search: how much it depends on its seed, and its static gains beside the best known for COMPleib."""

import json
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import control
import numpy as np

import bmictrl as bc
from benchmarks.plants import four_disks
from benchmarks.timing import seconds

# A design counts as matching the best known one within this ratio and this absolute difference.
RATIO, SLACK = 1.01, 1e-6
# A gamma of about zero is confirmed to within this.
ROUNDING = 1e-11
SEEDS = range(5)


def read_plant(data: Path, name: str):
    """``(A, B, C, D), nmeas, ncon``."""
    fields = json.loads((data / "compleib" / f"{name}.json").read_text())
    p = {key: np.array(value, float) for key, value in fields.items() if key != "name"}
    nmeas, ncon = len(p["C2"]), p["B2"].shape[1]
    D = np.block([[p["D11"], p["D12"]], [p["D21"], np.zeros((nmeas, ncon))]])
    return (p["A"], np.hstack([p["B1"], p["B2"]]), np.vstack([p["C1"], p["C2"]]), D), nmeas, ncon


def run(data: Path | None) -> Iterator[str]:
    yield f"| four disks, order | least gamma of {len(SEEDS)} seeds | greatest | median seconds |"
    yield "|---|---|---|---|"
    for order in (1, 2, 5):
        design = partial(bc.hinfsyn, four_disks(), 1, 1, order, method="local", progress=False)
        times, designs = zip(*(seconds(partial(design, rng=seed)) for seed in SEEDS), strict=True)
        gammas = [found.gamma for found in designs]
        yield f"| {order} | {min(gammas):.4f} | {max(gammas):.4f} | {statistics.median(times):.1f} |"
    if data and (data / "static_best_known.json").exists():
        yield from static_gains(data)
    else:
        yield "\nThe COMPleib table needs --data, with a folder that holds compleib and static_best_known.json."


def static_gains(data: Path) -> Iterator[str]:
    from benchmarks.soak.norms import check_gamma  # It needs the extra "exact".

    known = json.loads((data / "static_best_known.json").read_text())
    times, missed, beaten, unconfirmed, new = [], [], [], [], []
    for name, entry in known.items():
        plant, nmeas, ncon = read_plant(data, name)
        elapsed, design = seconds(partial(bc.hinfsyn, plant, nmeas, ncon, order=0, method="local", progress=False))
        gamma, best = design.gamma, entry["gamma"]
        if gamma < np.inf:
            findings = check_gamma([control.ss(*plant)], design.K, gamma, ROUNDING)
            unconfirmed += [f"{name} ({detail})" for _, detail in findings]
        if best is None:
            new += [f"{name} ({gamma:.5g})"] if gamma < np.inf else []
            continue
        times.append(elapsed)
        if not gamma <= RATIO * best + SLACK:
            missed.append(f"{name} ({gamma:.5g} against {best:.5g})")
        elif RATIO * gamma + SLACK < best:
            beaten.append(f"{name} ({gamma:.5g} against {best:.5g})")

    yield "\n| static gains for COMPleib | measured |"
    yield "|---|---|"
    yield f"| within 1% of the best known | {len(times) - len(missed)} of {len(times)} |"
    yield f"| median time | {statistics.median(times):.2f} s |"
    yield f"| longest time | {max(times):.1f} s |"
    yield f"| gammas that an independent sweep does not confirm | {', '.join(unconfirmed) or 'none'} |"
    yield f"\nBetter than the best known by more than 1%: {', '.join(beaten) or 'none'}."
    yield f"\nStabilised, where no gain was known: {', '.join(new) or 'none'}."
    yield f"\nNot within 1%: {', '.join(missed) or 'none'}."
