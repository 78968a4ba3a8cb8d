"""The key under which a graph is cached, found without copying a known graph off its device."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.graph.graph import FixedGraph, Graph
from pyg_glct.spectral.cache import cached


@dataclass(frozen=True)
class _Seen:
    tensors: list[Tensor]  # copies, on the graph's device
    fingerprint: bytes


def graph_key(graph: Graph) -> bytes:
    """The graph's fingerprint. On an accelerator, a comparison there stands in for the hash."""
    tensors = [tensor for tensor in graph.tensors if tensor is not None]
    if graph.is_fixed or all(tensor.is_cpu for tensor in tensors):
        return graph.fingerprint()
    layout = tuple(None if t is None else (t.shape, t.dtype, t.device) for t in graph.tensors)
    key = ("seen", graph.num_nodes, layout, _checksum(graph))
    seen = cached(
        key, lambda: _Seen([t.detach().clone() for t in tensors], graph.fingerprint()), layout=True
    )
    return seen.fingerprint if all(map(torch.equal, tensors, seen.tensors)) else graph.fingerprint()


def graph_on(graph: Graph, device: torch.device) -> Graph:
    """The graph on a device. One that may come again is uploaded only once."""
    # Tensors made in inference mode could not be saved for a backward pass.
    is_frozen = graph.edge_index.is_inference() and not torch.is_inference_mode_enabled()
    if graph.edge_index.device == device and not is_frozen:
        return graph
    if graph.batch is not None or graph.needs_grad:
        return graph.on(device, copy=is_frozen)
    key = "on device", graph_key(graph), device
    return cached(key, lambda: FixedGraph.of(graph, device), layout=True)


def _checksum(graph: Graph) -> tuple[float, ...]:
    """Tells most graphs of one size apart. Where it fails, that costs only a copy."""
    source, target = graph.edge_index
    sums = [(source * target).sum()]
    if graph.edge_weight is not None:
        sums.append((graph.edge_weight.detach().float() * (source + 1)).sum())
    return tuple(total.item() for total in sums)
