"""Plots of designs and searches, as ``bmictrl.plot.step(design)`` and so on."""

from bmictrl.postprocess.plots import *  # noqa: F403
from bmictrl.postprocess.plots import __all__ as __all__
