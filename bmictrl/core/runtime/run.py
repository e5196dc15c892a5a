"""One call of a task function: its clock, its random numbers, and every reason to stop."""

import copy
import itertools
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bmictrl.core.runtime.checkpoint import Checkpoint
from bmictrl.core.runtime.settings import Progress, Settings

TIME_LIMIT = "the time limit"
INTERRUPT = "an interrupt"
CALLBACK = "the callback"
OVERTAKEN = "a worker that finished first"

# The history holds the first 2**HISTORY_BITS reports, half as many of each later doubling, and the last.
HISTORY_BITS = 10
ALONE: dict[str, Any] = {"callback": None, "checkpoint": None, "workers": 1, "executor": None}


class Run:
    """What all phases of one call share. Every loop polls :meth:`stopped` and returns the best that it has."""

    def __init__(self, settings: Settings | None = None, observers: Sequence[Callable[[Progress], object]] = ()):
        self.settings = settings or Settings()
        self.rng = np.random.default_rng(self.settings.rng)
        self.history: list[Progress] = []
        self.checkpoint = Checkpoint()
        self._reports = itertools.count()
        self._needless: Callable[[], bool] = bool
        self._observers = [*observers, *([self.settings.callback] if self.settings.callback else [])]
        self._started = time.monotonic()
        self._deadline = self._started + self.settings.time_limit
        self._requests: list[str] = []
        self._earlier_nodes = 0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        return 0.0 if self._requests else max(0.0, self._deadline - time.monotonic())

    def stopped(self) -> str | None:
        """Why work must end now, as a noun phrase, or None."""
        if self._requests:
            return self._requests[0]
        if self._needless():
            return OVERTAKEN
        return TIME_LIMIT if time.monotonic() >= self._deadline else None

    def stop(self, reason: str) -> None:
        self._requests.append(reason)

    def phase(self, share: float = 1.0, seconds: float = math.inf) -> "Run":
        """The same run with an earlier deadline: ``share`` of the time left, and at most ``seconds``."""
        part = copy.copy(self)
        part._deadline = time.monotonic() + min(share * self.remaining, seconds)
        return part

    def after(self, nodes: int, spent: int, share: float = 1.0, most: float = math.inf) -> "Run":
        """The same run for a search that follows others, with ``share`` of the time and the nodes that are left.

        Their ``nodes`` count in reports; those ``spent`` since the last checkpoint count towards the limit. The
        search gets ``most`` nodes at most.
        """
        part = self.phase(share)
        left = max(0, self.settings.node_limit - spent)
        limit = min(most, left if math.isinf(left) else math.ceil(share * left))
        part.settings = replace(self.settings, node_limit=limit)
        part._earlier_nodes += nodes
        return part

    def aside(self, **changes: Any) -> "Run":
        """The same clock for an inner problem, whose progress is not the caller's and is not reported."""
        part = copy.copy(self)
        part.settings = replace(self.settings, **(ALONE | changes))
        part.history, part._observers, part._reports = [], [], itertools.count()
        part.checkpoint = Checkpoint()
        return part

    def until(self, needless: Callable[[], bool]) -> "Run":
        """The same run for a job that also ends once its result is ``needless()``."""
        part = copy.copy(self)
        part._needless = lambda: needless() or self._needless()
        return part

    def portable(self) -> Settings:
        """The settings for a task in a worker, which has the time that is left."""
        return replace(self.settings, **ALONE, time_limit=self.remaining, rng=0, progress=False)

    def report(self, value: float, lower_bound: float = -math.inf, nodes: int = 0) -> None:
        """Record the best value and bound so far, and tell the observers."""
        progress = Progress(self._earlier_nodes + nodes, self.elapsed, float(value), float(lower_bound))
        previous = next(self._reports) - 1
        if previous > 0 and previous % 2 ** max(0, previous.bit_length() - HISTORY_BITS):
            self.history.pop()
        self.history.append(progress)
        try:
            for observer in self._observers:
                observer(progress)
        except StopIteration:
            self.stop(CALLBACK)
        except KeyboardInterrupt:
            self.stop(INTERRUPT)

    @contextmanager
    def active(self) -> Iterator["Run"]:
        """Turn the first Ctrl-C into a request to stop, and hold BLAS to one thread: our matrices are small."""
        with ExitStack() as stack:
            stack.enter_context(_one_blas_thread)
            in_main = threading.current_thread() is threading.main_thread()
            if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._interrupt))
            yield self

    def _interrupt(self, *_: object) -> None:
        if INTERRUPT in self._requests:
            raise KeyboardInterrupt
        self.stop(INTERRUPT)


class _OneBlasThread:
    """The limit is one for the whole process, so of runs in several threads the last to end restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@cache
def _thread_pools() -> Any:
    # SciPy brings a BLAS of its own, which has to be loaded to be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()
