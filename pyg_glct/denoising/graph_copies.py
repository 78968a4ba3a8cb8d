"""A fixed graph on the devices that need it."""

import torch

from pyg_glct.graph.graph import Graph

KEPT_GRAPHS = 4  # the model's own, and those of the loaders in use


class GraphCopies:
    """Uploads a fixed graph once, so that the layer meets the same tensors at every step."""

    def __init__(self) -> None:
        self._copies: list[tuple[Graph, torch.device, Graph]] = []

    def on(self, device: torch.device, graph: Graph) -> Graph:
        # Tensors made in inference mode could not be saved for a backward pass.
        is_frozen = graph.edge_index.is_inference() and not torch.is_inference_mode_enabled()
        if graph.edge_index.device == device and not is_frozen:
            return graph
        if graph.batch is not None or graph.needs_grad:  # it will not come again
            return graph.on(device, copy=is_frozen)
        for original, place, copy in self._copies:
            if original is graph and place == device:
                return copy
        with torch.inference_mode(False):  # training may follow validation
            copy = graph.to(device, copy=graph.edge_index.is_inference())
        self._copies = [(graph, device, copy), *self._copies][:KEPT_GRAPHS]
        return copy

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return GraphCopies, ()
