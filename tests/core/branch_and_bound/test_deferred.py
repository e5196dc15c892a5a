import pickle

from bmictrl.core.branch_and_bound.deferred import DeferredSearch
from bmictrl.core.branch_and_bound.tree import Point
from bmictrl.core.runtime.run import Run
from bmictrl.core.runtime.settings import Settings

POOR, GOOD, BEST = Point(3.0, "poor"), Point(2.0, "good"), Point(1.0, "best")


def test_it_waits_for_enough_regions_and_runs_once():
    search, run = DeferredSearch(lambda run: GOOD, 10), Run(Settings(time_limit=float("inf")))
    assert [search.after(4, POOR, run) for _ in range(4)] == [POOR, POOR, GOOD, POOR]
    assert search.now(POOR, run) == POOR


def test_a_better_point_is_kept():
    assert DeferredSearch(lambda run: GOOD).now(BEST, Run()) == BEST


def test_a_stopped_run_and_a_worker_leave_it_for_later():
    search, stopped = DeferredSearch(lambda run: GOOD), Run()
    stopped.stop("a test")
    assert search.now(POOR, stopped) == pickle.loads(pickle.dumps(search)).now(POOR, Run()) == POOR
    assert search.now(POOR, Run()) == GOOD
