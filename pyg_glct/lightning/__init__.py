"""The denoiser, its data module and its losses, for PyTorch Lightning."""

from pyg_glct.compat import aliases  # noqa: F401 (old pickles need them)
from pyg_glct.estimation.report import FallbackWarning, FitReport
from pyg_glct.lightning.datamodule import SnapshotDataModule
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.lightning.fit import fit_denoiser
from pyg_glct.lightning.sensor_data import SensorDataModule
from pyg_glct.readings.faults import FaultWarning

__all__ = [
    "FallbackWarning",
    "FaultWarning",
    "FitReport",
    "GLCTDenoiser",
    "SensorDataModule",
    "SnapshotDataModule",
    "fit_denoiser",
]
