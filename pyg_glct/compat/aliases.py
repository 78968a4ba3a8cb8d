"""Lets denoisers that were pickled whole find the classes that have moved since."""

from types import SimpleNamespace

from pyg_glct.denoising.any_graph.network import GraphContext, TiledStage, WienerStep
from pyg_glct.estimation.report import FitReport
from pyg_glct.readings.scaling import Scaling
from pyg_glct.storage.legacy import alias

alias("pyg_glct.lightning.report", FitReport=FitReport)
alias("pyg_glct.lightning.readings", Scaling=Scaling)
alias("pyg_glct.lightning.placement", GraphCopies=SimpleNamespace)  # it held nothing to keep
alias("pyg_glct.denoising.any_graph.stage", GraphContext=GraphContext, TiledStage=TiledStage)
alias("pyg_glct.denoising.any_graph.wiener", WienerStep=WienerStep)
