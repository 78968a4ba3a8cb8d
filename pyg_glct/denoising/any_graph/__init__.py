"""The network that restores a signal on any graph, in any units."""
