"""Graph linear canonical transforms with learnable Wiener filtering, for PyTorch Geometric."""

from pyg_glct.graph.knn import knn_graph
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.spectral.cache import basis_cache
from pyg_glct.transforms.functional import glct, glct_matrix, inverse_glct

__all__ = ["GLCTWienerConv", "basis_cache", "glct", "glct_matrix", "inverse_glct", "knn_graph"]
