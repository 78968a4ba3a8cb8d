"""Graph linear canonical transforms with learnable Wiener filtering, for PyTorch Geometric."""

from pyg_glct.graph.knn import knn_graph
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.nn.precompute import AddEigenbasis
from pyg_glct.spectral.cache import basis_cache
from pyg_glct.transforms.functional import glct, glct_matrix, inverse_glct
from pyg_glct.wiener.hopf import wiener_hopf
from pyg_glct.wiener.observation import ObservationModel
from pyg_glct.wiener.search import GridSearchResult, grid_search

__all__ = [
    "AddEigenbasis",
    "GLCTWienerConv",
    "GridSearchResult",
    "ObservationModel",
    "basis_cache",
    "glct",
    "glct_matrix",
    "grid_search",
    "inverse_glct",
    "knn_graph",
    "wiener_hopf",
]
