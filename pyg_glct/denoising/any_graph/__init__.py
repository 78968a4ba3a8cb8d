"""The network that restores a signal on any graph, in any units."""

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork

__all__ = ["AnyGraphNetwork"]
