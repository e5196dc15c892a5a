"""How every benchmark takes a time."""

import statistics
import time


def seconds(function):
    """The wall time of one call, and its result."""
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def median_seconds(function, repeats=5):
    """The median wall time of warm calls, and the last result."""
    function()
    runs = [seconds(function) for _ in range(repeats)]
    return statistics.median(elapsed for elapsed, _ in runs), runs[-1][1]
