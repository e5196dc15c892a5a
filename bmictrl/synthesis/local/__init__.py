"""The local search: stabilise, then minimise the worst H-infinity norm, by BFGS from many starts."""

from bmictrl.synthesis.local.search import descend, minimise, multistart

__all__ = ["descend", "minimise", "multistart"]
