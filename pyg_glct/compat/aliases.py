"""Lets denoisers that were pickled whole find the classes that have moved since."""

from pyg_glct.denoising.graph_copies import GraphCopies
from pyg_glct.estimation.report import FitReport
from pyg_glct.readings.scaling import Scaling
from pyg_glct.storage.legacy import alias

alias("pyg_glct.lightning.report", FitReport=FitReport)
alias("pyg_glct.lightning.readings", Scaling=Scaling)
alias("pyg_glct.lightning.placement", GraphCopies=GraphCopies)
