"""Graph linear canonical transforms with learnable Wiener filtering, for PyTorch Geometric."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

__version__ = "0.4.0"

# Names load on first use, so that the command can print its help without importing torch.
_HOMES = {
    "AddEigenbasis": "nn.precompute",
    "GLCTWienerConv": "nn.conv",
    "GLCTWienerNet": "nn.model",
    "GridSearchResult": "wiener.search",
    "HarmWarning": "denoising.harm",
    "ObservationModel": "wiener.observation",
    "basis_cache": "spectral.cache",
    "denoise": "denoising.one_call",
    "eigenbasis": "spectral.functional",
    "glct": "transforms.functional",
    "glct_matrix": "transforms.functional",
    "grid_search": "wiener.search",
    "inverse_glct": "transforms.functional",
    "knn_graph": "graph.knn",
    "read_record": "tables",
    "restore": "denoising.one_call",
    "wiener_hopf": "wiener.hopf",
}

if TYPE_CHECKING:
    from pyg_glct.denoising.harm import HarmWarning
    from pyg_glct.denoising.one_call import denoise, restore
    from pyg_glct.graph.knn import knn_graph
    from pyg_glct.nn.conv import GLCTWienerConv
    from pyg_glct.nn.model import GLCTWienerNet
    from pyg_glct.nn.precompute import AddEigenbasis
    from pyg_glct.spectral.cache import basis_cache
    from pyg_glct.spectral.functional import eigenbasis
    from pyg_glct.tables import read_record
    from pyg_glct.transforms.functional import glct, glct_matrix, inverse_glct
    from pyg_glct.wiener.hopf import wiener_hopf
    from pyg_glct.wiener.observation import ObservationModel
    from pyg_glct.wiener.search import GridSearchResult, grid_search
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
            return globals()[name]
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "AddEigenbasis",
    "GLCTWienerConv",
    "GLCTWienerNet",
    "GridSearchResult",
    "HarmWarning",
    "ObservationModel",
    "basis_cache",
    "denoise",
    "eigenbasis",
    "glct",
    "glct_matrix",
    "grid_search",
    "inverse_glct",
    "knn_graph",
    "read_record",
    "restore",
    "wiener_hopf",
]
