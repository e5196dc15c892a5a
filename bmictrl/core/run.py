"""One call of a task function: its clock, its random numbers, and every reason to stop."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bmictrl.core.settings import Progress, Settings

TIME_LIMIT = "the time limit"
INTERRUPT = "an interrupt"
CALLBACK = "the callback"


class Run:
    """What all phases of one call share. Every loop polls :meth:`stopped` and returns the best that it has."""

    def __init__(self, settings: Settings | None = None, observers: Sequence[Callable[[Progress], object]] = ()):
        self.settings = settings or Settings()
        self.rng = np.random.default_rng(self.settings.rng)
        self.history: list[Progress] = []
        self._observers = [*observers, *([self.settings.callback] if self.settings.callback else [])]
        self._started = time.monotonic()
        self._deadline = self._started + self.settings.time_limit
        self._requests: list[str] = []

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
        return TIME_LIMIT if time.monotonic() >= self._deadline else None

    def stop(self, reason: str) -> None:
        self._requests.append(reason)

    def phase(self, share: float = 1.0, seconds: float = math.inf) -> "Run":
        """The same run with an earlier deadline: ``share`` of the time left, and at most ``seconds``."""
        part = copy.copy(self)
        part._deadline = time.monotonic() + min(share * self.remaining, seconds)
        return part

    def aside(self, **changes: Any) -> "Run":
        """The same clock for an inner problem, whose progress is not the caller's and is not reported."""
        part = copy.copy(self)
        inner = {"callback": None, "checkpoint": None, "workers": 1, "executor": None}
        part.settings = Settings(**(vars(self.settings) | inner | changes))
        part.history, part._observers = [], []
        return part

    def report(self, value: float, lower_bound: float = -math.inf, nodes: int = 0) -> None:
        """Record the best value and bound so far, and tell the observers."""
        progress = Progress(nodes, self.elapsed, float(value), float(lower_bound))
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
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            in_main = threading.current_thread() is threading.main_thread()
            if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._interrupt))
            yield self

    def _interrupt(self, *_: object) -> None:
        if INTERRUPT in self._requests:
            raise KeyboardInterrupt
        self.stop(INTERRUPT)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
