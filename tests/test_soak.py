"""A slice of the soak, the seeds that once went wrong, and proof that its judge can find a fault."""

import importlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("flint")
sys.path.append(str(Path(__file__).parents[1]))
soak, loops, judge = (importlib.import_module(f"benchmarks.{name}") for name in ("soak", "soak_loops", "_judge"))

SLICE = range(7)
MENDED = {
    "integrators alone, in other units of time": 23,
    "a delay with more measurements than disturbances": 250,
    "the unstable side of an integral gain of zero": 255,
    "a stiff plant's crossings": 1102,
    "a norm that is zero to rounding, in large units": 3244,
}
MENDED_LOOPS = {
    "a sampled controller with poles near 1 is reduced": 104,
    "a slow pole that rounds to zero": 355,
    "a pole near -1, in the verifier": 600,
    "a peak beside a nearly cancelled pole": 2182,
}


@pytest.mark.parametrize("seed", SLICE)
def test_no_fault(seed):
    findings = soak.examine(soak.make_case(seed), time_limit=None, node_limit=100).findings
    assert not {kind: findings[kind] for kind in soak.FAULTS if kind in findings}


@pytest.mark.parametrize("seed", MENDED.values(), ids=MENDED)
def test_nothing_to_find(seed):
    assert not soak.examine(soak.make_case(seed), time_limit=None).findings


@pytest.mark.parametrize("seed", MENDED_LOOPS.values(), ids=MENDED_LOOPS)
def test_no_fault_in_a_textbook_loop(seed):
    assert not loops.examine(seed)[1]


def test_the_slice_has_every_kind():
    cases = [soak.make_case(seed) for seed in SLICE]
    assert {kind for case in cases for kind in (*case.traits, case.design)} == {*soak.TRAITS, *soak.DESIGNS}


def test_the_judge_finds_a_wrong_gamma_and_a_false_bound(monkeypatch):
    case = soak.make_case(23).twin
    design = soak.solve(case, time_limit=None)
    forged = replace(design, gamma=design.gamma * 1.03, lower_bound=design.gamma * 1.025)
    monkeypatch.setattr(soak, "solve", lambda case: forged)
    assert set(soak.examine(case).findings) == {"wrong gamma", "false bound", "not verified"}


@pytest.mark.parametrize("norm", [judge.swept_norm, judge.precise_norm])
def test_the_judge_knows_a_resonance_and_a_sampled_lag(norm):
    damping = 1e-5
    resonance = np.array([[0, 1, 0, 0], [-1, 0, 1, 1], [1, 0, 0, 0], [0, 1, 0, 0.0]])
    case = soak.Case(0, (), "static", (resonance,), 2, 1, 1, 0.0)
    assert norm(case, np.array([[-2 * damping]])) == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)))
    assert norm(case, np.zeros((1, 1))) == np.inf
    lag = soak.Case(0, (), "static", (np.array([[1, 1, 1], [1, 0, 0], [1, 0, 0.0]]),), 1, 1, 1, 0.1)
    assert norm(lag, np.array([[-1.75]])) == pytest.approx(4)
    assert norm(lag, np.array([[-2.0]])) == np.inf
