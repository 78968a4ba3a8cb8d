"""The layer and the ready model, where PyG's users look for them."""

from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.nn.model import GLCTWienerNet

__all__ = ["GLCTWienerConv", "GLCTWienerNet"]
