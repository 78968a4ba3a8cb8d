"""Restores whole records of sensor networks, in time and over the graph."""

from pyg_glct.readings.screening import Flag
from pyg_glct.series.report import Restoration, SmootherReport
from pyg_glct.series.smoother import GLCTSmoother
from pyg_glct.series.warnings import DriftWarning, KindWarning, SelfCheckWarning, SolverWarning

__all__ = [
    "DriftWarning",
    "Flag",
    "GLCTSmoother",
    "KindWarning",
    "Restoration",
    "SelfCheckWarning",
    "SmootherReport",
    "SolverWarning",
]
