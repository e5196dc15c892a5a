"""Mu synthesis on the distillation column of Skogestad and Postlethwaite, beside dkpy's D-K iteration."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import control
import numpy as np

import bmictrl as bc
from benchmarks.timing import median_seconds, seconds

BLOCKS = [bc.Complex(1), bc.Complex(1), bc.Full(2, 2)]
# control.hinfsyn, which dkpy calls, can hang and ignore Ctrl-C, so dkpy gets a process of its own and this long.
PEER_SECONDS = 600


def column(data):
    matrices = json.loads((data / "reported" / "distillation_mu.json").read_text())
    return control.ss(*(matrices[name] for name in "ABCD"))


def run(data):
    P = column(data)
    yield "| work | proved peak of mu | states | seconds | target |"
    yield "|---|---|---|---|---|"
    for order, target in ((None, "1.0144 (aim 0.98); lower and sooner than dkpy"), (6, "1.15 (aim 1.05)")):
        elapsed, d = median_seconds(lambda order=order: bc.musyn(P, 2, 2, BLOCKS, order), repeats=1)
        cut = " (cut by the time limit)" if "time limit" in d.message else ""
        yield f"| `musyn`, order {order or 'free'} | {d.gamma:.4f} | {d.K.nstates} | {elapsed:.1f}{cut} | {target} |"
    yield f"| dkpy, 3 iterations, fits of order 4, 61 frequencies, one core | {peer_row(data, P)} | |"


def peer_row(data, P):
    if not all(map(importlib.util.find_spec, ("dkpy", "slycot"))):
        return "not run: needs dkpy and Slycot | |"
    command = [sys.executable, "-m", "benchmarks.musyn", str(data.resolve())]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=PEER_SECONDS, cwd=Path(__file__).parents[1]
        )
    except subprocess.TimeoutExpired:
        return f"failed: no result in {PEER_SECONDS} s | |"
    if done.returncode:
        return f"failed: {(done.stderr.splitlines() or [f'exit status {done.returncode}'])[-1][:80]} | |"
    result = json.loads(done.stdout.splitlines()[-1])
    K = control.ss(*result["K"])
    proved = bc.mu(P.lft(K), BLOCKS).upper
    # Its realisations can have entries near 1e10, which leave the loop's poles to rounding.
    ours = f"proved {proved:.4f}" if np.isfinite(proved) else "we cannot prove its loop stable in floating point"
    return f"{result['mu']:.4f} on its own grid ({ours}) | {K.nstates} | {result['seconds']:.1f}"


def design_with_dkpy(data):
    """The settings of the example in dkpy's documentation, on one core like ours. Importing is not timed."""
    import dkpy

    iteration = dkpy.DkIterFixedOrder(
        dkpy.HinfSynSlicot(), dkpy.SsvLmiBisection(n_jobs=1), dkpy.DScaleFitSlicot(), n_iterations=3, fit_order=4
    )
    P, blocks = column(data), [dkpy.ComplexFullBlock(size, size) for size in (1, 1, 2)]
    elapsed, (K, _, mu, *_) = seconds(lambda: iteration.synthesize(P, 2, 2, np.logspace(-3, 3, 61), blocks))
    return {"K": [matrix.tolist() for matrix in (K.A, K.B, K.C, K.D)], "mu": float(mu), "seconds": elapsed}


if __name__ == "__main__":
    print(json.dumps(design_with_dkpy(Path(sys.argv[1]))))
