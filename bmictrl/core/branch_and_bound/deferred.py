"""A local search that is put off in the hope that the tree search will not need it."""

from collections.abc import Callable

from bmictrl.core.branch_and_bound.tree import Point
from bmictrl.core.runtime.run import Run


class DeferredSearch:
    """Runs ``search`` once at most, and only in the caller's process.

    ``patience`` is how many open regions cost as much as it does. Waiting for that many at most doubles the time.
    """

    def __init__(self, search: Callable[[Run], Point] | None = None, patience: int = 0):
        self._search, self._patience = search, patience

    def __reduce__(self) -> tuple:
        return DeferredSearch, ()

    def now(self, best: Point, run: Run) -> Point:
        """The better of ``best`` and what the search finds."""
        if self._search is None or run.stopped():
            return best
        search, self._search = self._search, None
        found = search(run.aside(workers=run.settings.workers, executor=run.settings.executor))
        return found if found.value < best.value else best

    def after(self, regions: int, best: Point, run: Run) -> Point:
        """:meth:`now`, once enough regions have stayed open or half of the time is gone."""
        self._patience -= regions
        return self.now(best, run) if self._patience <= 0 or run.elapsed >= run.remaining else best
