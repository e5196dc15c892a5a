"""The order in which local searches and bounds take their turns."""

import control
import pytest
from sample_results import LAG, WEIGHT

import bmictrl as bc
from bmictrl.synthesis.certificates.cuts import BoxCuts
from bmictrl.synthesis.fixed_order import driver

# Two lags, each measured and driven, with a price on the controls. The best gain is the one of each lag alone.
ONE = control.ss([[-1]], [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
TWO = control.append(ONE, ONE)[[0, 1, 3, 4, 2, 5], [0, 2, 1, 3]]


@pytest.fixture
def efforts(monkeypatch):
    """Those of the local searches. One with no random starts is made to end at a poor PI controller."""
    seen, search = [], driver.design_locally

    def spy(task, *arguments):
        seen.append(arguments[-1])
        task, best = search(task, *arguments)
        return task, best if arguments[-1] else task.measured(best.x / 1.2)

    monkeypatch.setattr(driver, "design_locally", spy)
    return seen


def test_a_short_proof_needs_no_random_starts(efforts):
    design = bc.mixsyn(LAG, WEIGHT, 0.1, structure="PI")
    assert design.status == "optimal" and design.lower_bound <= 1.13228 <= 1.01 * design.gamma
    assert efforts == [0]


def test_a_search_that_is_cut_short_still_gets_them(efforts):
    design = bc.mixsyn(LAG, WEIGHT, 0.1, structure="PI", node_limit=0)
    assert design.gamma == design.history[-1].value == pytest.approx(1.13228, rel=1e-4)
    assert efforts == [0, driver.BRIEF_EFFORT]


def test_so_does_a_first_design_that_is_only_just_good_enough(efforts):
    design = bc.mixsyn(LAG, WEIGHT, 0.1, structure="PI", rtol=0.5)
    assert design.gamma == design.history[-1].value == pytest.approx(1.13228, rel=1e-4)
    assert efforts == [0, driver.BRIEF_EFFORT] and not design.nodes


def test_boxes_have_the_first_turn_at_a_gain_matrix():
    design = bc.hinfsyn(TWO, 2, 2, order=0, bounds=(-0.5, 0.5))
    assert isinstance(design._certificate, BoxCuts) and design.status == "optimal" and bc.verify(design)
    assert design.lower_bound <= 1.25**0.5 / 1.5 <= design.gamma * (1 + 1e-9)


def test_coefficient_cuts_save_boxes(monkeypatch):
    design = bc.mixsyn(LAG, WEIGHT, 0.1, structure="PID", bound="frequency")
    assert design.status == "optimal" and bc.verify(design)
    monkeypatch.setattr("bmictrl.synthesis.fixed_order.frequency_bound.separation.COEFFICIENT_STATES", 0)
    assert bc.mixsyn(LAG, WEIGHT, 0.1, structure="PID", bound="frequency", node_limit=design.nodes).status != "optimal"
