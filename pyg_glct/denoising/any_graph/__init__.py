"""The network that restores a signal on any graph, in any units."""

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork, smooth_estimate

__all__ = ["AnyGraphNetwork", "smooth_estimate"]
