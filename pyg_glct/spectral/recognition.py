"""How the cache knows a graph again, without copying a known graph off its device."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import FixedGraph, Graph
from pyg_glct.graph.tracing import outside_checkpoint
from pyg_glct.spectral.cache import Held, cached

T = TypeVar("T", bound=Held)


@dataclass
class _Sighting:
    """A graph that was met on an accelerator."""

    content: Tensor  # a copy of it, on the device
    name: object
    fingerprint: bytes | None = None  # once someone has asked for it


@dataclass
class _Latest:
    """The last sighting among the graphs of one size."""

    sighting: _Sighting

    @property
    def tensors(self) -> tuple[Tensor]:
        return (self.sighting.content,)


def graph_key(graph: Graph) -> bytes:
    """The graph's fingerprint. A graph on an accelerator is copied for it only when it is new."""
    if (sighting := _recognise(graph)) is None:
        return graph.fingerprint()
    sighting.fingerprint = sighting.fingerprint or graph.fingerprint()
    return sighting.fingerprint


def quick_key(graph: Graph) -> Hashable:
    """A key that never copies the graph, for results that are quick to work out on its device.

    It changes when another graph of the same size has come in between.
    """
    sighting = _recognise(graph)
    return graph.fingerprint() if sighting is None else sighting.name


def cached_for(
    graph: Graph,
    options: tuple[Hashable, ...],
    build: Callable[[], T],
    key_of: Callable[[Graph], Hashable] = graph_key,
) -> T:
    """What `build` makes of a whole graph. A layer's kept graph holds on to it for good."""
    kept = graph.derived
    if kept is not None and options in kept:
        return kept[options]
    found = cached((key_of(graph), *options), build, layout=True)
    if kept is not None:
        kept[options] = found
    return found


def graph_on(graph: Graph, device: torch.device) -> Graph:
    """The graph on a device. One that may come again is uploaded only once."""
    # Tensors made in inference mode could not be saved for a backward pass.
    is_frozen = graph.edge_index.is_inference() and not torch.is_inference_mode_enabled()
    if graph.edge_index.device == device and not is_frozen:
        return graph
    if graph.batch is not None or graph.needs_grad or (graph.is_fixed and device == HOST):
        return graph.on(device, copy=is_frozen)
    return cached_for(graph, ("on device", device), lambda: FixedGraph.of(graph, device))


def _recognise(graph: Graph) -> _Sighting | None:
    """None for a graph that can be hashed where it is. Any other costs one wait at most."""
    tensors = [tensor for tensor in graph.tensors if tensor is not None]
    device = next((tensor.device for tensor in tensors if not tensor.is_cpu), None)
    if graph.is_fixed or device is None:
        return None
    with outside_checkpoint():
        content = tensors[0] if len(tensors) == 1 else _joined(tensors, device)
        size = tuple(None if t is None else (t.shape, t.dtype) for t in graph.tensors)

        def sight() -> _Sighting:
            return _Sighting(content.clone() if len(tensors) == 1 else content, name)

        name, key = object(), ("seen", graph.num_nodes, size, device)
        latest = cached(key, lambda: _Latest(sight()), layout=True)
        last = latest.sighting  # read once, for another thread may replace it
        if last.name is name or torch.equal(last.content, content):
            return last
        new = sight()
    latest.sighting = new
    return new


def _joined(tensors: list[Tensor], device: torch.device) -> Tensor:
    """Their bytes end to end, so that one comparison serves for all."""
    parts = (t.detach().to(device).resolve_neg().contiguous().view(-1) for t in tensors)
    return torch.cat([part.view(torch.uint8) for part in parts])
