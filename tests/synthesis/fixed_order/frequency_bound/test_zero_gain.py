from dataclasses import replace
from types import SimpleNamespace

import control
import numpy as np
import pytest

import bmictrl as bc
from bmictrl.core.branch_and_bound.search import Strategy
from bmictrl.core.branch_and_bound.tree import Box, Node
from bmictrl.synthesis.certificates.cuts import MissingTerm
from bmictrl.synthesis.fixed_order.frequency_bound.bound import Hint, Split
from bmictrl.synthesis.fixed_order.frequency_bound.zero_gain import LAST_SPLITS, with_sign_tests

# The loop's polynomial is s**2 + K s - K: either sign of K is unstable, and at K = 0 both poles are on the boundary.
EITHER_SIDE = control.tf([-1, 1], [1, 0, 0])


@pytest.mark.parametrize(("bounds", "rng"), [((-1, 1), 0), ((-1, 1), 1), ((-100, 100), 0), ((-100, 30), 2)])
def test_each_side_of_zero_gets_its_own_term(bounds, rng):
    design = bc.stabilize(EITHER_SIDE, bounds=bounds, bound="frequency", node_limit=500, time_limit=None, rng=rng)
    assert design.status == "infeasible"
    assert {leaf.proof.power for leaf in design._certificate.leaves if isinstance(leaf.proof, MissingTerm)} == {0, 1}
    assert bc.verify(design)
    pytest.importorskip("flint")
    assert bc.verify(design, exact=True)


def test_a_term_of_the_right_sign_proves_nothing():
    design = bc.stabilize(EITHER_SIDE, bounds=(-1, 1), bound="frequency", node_limit=500, time_limit=None)
    leaves = tuple(Node(leaf.region, np.inf, MissingTerm(0, 0)) for leaf in design._certificate.leaves)
    report = bc.verify(replace(design, _certificate=type(design._certificate)(design._certificate.root, leaves)))
    assert not report and "does not rule out stability" in str(report)


def test_a_thin_box_beside_zero_is_cut_across_its_longest_side_but_not_for_ever():
    sizes, task = np.ones(2), SimpleNamespace(lo=-np.ones(2), hi=np.ones(2))
    branch = with_sign_tests(Strategy(None, Split(sizes, np.inf), None), task, sizes, np.inf).branch
    thin = Node(Box((0.0, -1.0), (1e-20, 1.0)), hint=Hint(axis=0))
    for _ in range(LAST_SPLITS):
        assert tuple(part.region for part in branch(thin)) == thin.region.cut(1, 0.0)
    assert not branch(thin)
