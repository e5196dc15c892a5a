"""Both checks of the frequency bound's leaves, on loops whose answer is known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from sample_results import sample

import bmictrl as bc
from bmictrl.core.branch_and_bound.tree import Box, Node
from bmictrl.postprocess.verify.bounds.cuts.balls import check_mixes_exactly
from bmictrl.postprocess.verify.bounds.cuts.floats import check_mixes
from bmictrl.postprocess.verify.numerics.loop import Loop
from bmictrl.postprocess.verify.report import Refuted
from bmictrl.synthesis.certificates.cuts import Cut, Mix
from bmictrl.systems.lft.family import Family
from bmictrl.systems.model import System

GAIN = Family(System.of(np.array([[0.0, 1], [1, 0]]), 0), (0,), ("k",))
# One parameter that owns two channels in series.
SQUARED = Family(System.of(np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]), 0), (0, 0), ("k",))


@pytest.fixture(params=[check_mixes, check_mixes_exactly], ids=["float", "exact"])
def holds(request):
    """Whether one cut excludes [lo, hi] for the loop ``1 / (s - a - K(k))``."""
    if request.param is check_mixes_exactly:
        pytest.importorskip("flint")

    def check(cut, lo, hi, lower, *, a=0.0, dt=0, controller=GAIN, weight=1.0):
        plant = Family(System.of(np.array([[a, 1, 1], [1, 0, 0], [1, 0, 0]]), 1, dt))
        loop = Loop.of(plant, replace(controller, system=replace(controller.system, dt=dt)))
        leaves = [Node(half, lower, Mix((cut,), (weight,))) for half in Box.of([lo], [hi]).cut(0, (lo + hi) / 2)]
        try:
            request.param(leaves, [loop])
        except Refuted:
            return False
        return True

    return check


def test_a_gain_cut_proves_the_least_gain_and_no_more(holds):
    cut = Cut("gain", 0, 1j, 3, (2j,))
    least = 1 / abs(1j + 3)
    assert holds(cut, -3, -1, least * (1 - 1e-12))
    assert not holds(cut, -3, -1, least * (1 + 1e-12))


def test_a_parameter_may_own_several_channels(holds):
    cut = Cut("gain", 0, 0j, 0, (1,))
    assert holds(cut, 1, 2, 0.999 / 8, a=-9.0, controller=SQUARED)
    assert not holds(cut, 1, 2, 1.001 / 8, a=-9.0, controller=SQUARED)


def test_a_pole_may_lie_on_the_cuts_point(holds):
    cut = Cut("gain", 0, 0j, 0, (1,))
    assert holds(cut, -2, 0, 0.499)
    assert not holds(cut, -2, 0, 0.501)


@pytest.mark.parametrize(
    ("cut", "dt", "excluded", "spared"),
    [
        (Cut("sign", 0, 0j, 0), 0, (0.1, 5), (-0.1, 5)),
        (Cut("mirror", 0, 1 + 1j, 0), 0, (0.1, 5), (-0.1, 5)),
        (Cut("mirror", 0, 3 + 1j, 0, offset=2.0), 0, (2.1, 5), (1.9, 5)),
        (Cut("mirror", 0, 4j, 0, offset=1.0), 1, (2.1, 2.5), (1.9, 2.5)),
        (Cut("sign", 0, -1 + 0j, 0), 1, (-5, -1.1), (-5, -0.9)),
        (Cut("coefficient", 0, 4 + 0j, 0), 0, (0.1, 5), (-0.1, 5)),
        (Cut("coefficient", 0, 0.25 + 0j, 0), 1, (1.1, 5), (0.9, 5)),
        (Cut("mirror", 0, 2j, 0), 1, (1.1, 1.5), (0.9, 1.5)),
    ],
)
def test_stability_cuts_exclude_only_poles_beyond_their_boundary(holds, cut, dt, excluded, spared):
    assert holds(cut, *excluded, math.inf, dt=dt)
    assert not holds(cut, *spared, math.inf, dt=dt)


@pytest.mark.parametrize(
    "cut",
    [
        Cut("sign", 0, 0j, 0, (1,), (1,)),
        Cut("mirror", 0, 1 + 0j, 0, (1j,), (1j,)),
        Cut("coefficient", 0, 2 + 0j, 0, (1j,), (1j,)),
    ],
)
def test_feeding_z_back_proves_a_gain(holds, cut):
    assert holds(cut, -2, -1, 0.499)
    assert not holds(cut, -2, -1, 0.501)
    assert not holds(cut._replace(output=(2 * cut.output[0],)), -2, -1, 0.501)


def test_cuts_that_a_stable_loop_violates_are_refused(holds):
    assert not holds(Cut("gain", 0, -1.5 + 0j, 0, (1,)), -2, -1, 1.5)
    assert not holds(Cut("gain", 0, 0.5 + 0j, 0, (1,)), 0.4, 0.6, 5.0, dt=1)
    assert not holds(Cut("sign", 0, 0j, 0), -2, -1, math.inf, weight=-1.0)
    assert not holds(Cut("mirror", 0, 1 + 0j, 0, offset=-3.0), -2, -1, math.inf)
    assert not holds(Cut("mirror", 0, 1 + 0j, 0, offset=2.0), -2, -1, math.inf)
    for radius, power in [(-1, 1), (1j, 1), (1, 1), (1, 2), (1, -1), (0.1, 0.5)]:
        assert not holds(Cut("coefficient", 0, complex(radius), 0, power=power), -2, -1, math.inf)


def test_rounding_is_no_proof(holds):
    """Each of these cuts is a difference that is lost in floating point, and the loops are stable."""
    for size, exponent in zip(np.geomspace(1e16, 1e22, 20), range(20), strict=True):
        for cut in (
            Cut("coefficient", 0, complex(size), exponent),
            Cut("coefficient", 0, complex(1 / size), exponent, power=1),
            Cut("mirror", 0, complex(1 / size, np.log(size)), exponent),
        ):
            assert not holds(cut, -2, -1, math.inf)


@pytest.mark.parametrize("name", ["pi", "discrete", "two plants", "codesign", "infeasible"])
def test_designs_verify_in_ball_arithmetic(name):
    pytest.importorskip("flint")
    report = bc.verify(sample(name), exact=True)
    assert report, report
    assert "lower bound" in report.exact


def test_every_small_boxed_plant_verifies_in_ball_arithmetic(data, compleib):
    pytest.importorskip("flint")
    small = {name: entry for name, entry in data("static_boxed").items() if math.prod(compleib(name)[1:]) <= 2}
    assert len(small) > 5
    for name, entry in small.items():
        design = bc.hinfsyn(*compleib(name), order=0, bounds=(-entry["bound"], entry["bound"]), bound="frequency")
        assert design.lower_bound > 0
        for exact in (False, True):
            assert (report := bc.verify(design, exact=exact)), (name, report)
