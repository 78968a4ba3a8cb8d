"""Reads a PyG `Data` or `Batch` as a `SignalBatch`."""

import warnings
from dataclasses import replace

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.utils import index_to_mask

from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import GraphWithBasis, SignalBatch
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.arrays import read_signals


def read_data(
    data: Data, stage: str, own_graph: Graph | None, observation: Observation
) -> SignalBatch:
    """A `y` of another size than the signal cannot be its clean version, and is left out."""
    edges = data.edge_index if data.edge_index is not None else data.get("adj_t")
    if data.x is None or edges is None:
        raise ValueError("Each snapshot needs 'x' and 'edge_index'; 'y' is its clean signal.")
    signals, y, size = _as_snapshot(data.x), data.y, _count_nodes(data, observation.degradation)
    weight = _weights_of(data, own_graph)
    graph = Graph.read(edges, None if data.edge_index is None else weight, size, data.batch)
    # ToSparseTensor leaves other attributes beside an `adj_t` of ones, in the order of that.
    own = graph.edge_weight
    if weight is not None and data.edge_index is None and (own is None or (own == 1).all()):
        graph = Graph.read(graph.edge_index, weight, size, data.batch)
    scored = scored_nodes(data, stage, size)
    targets = None
    if isinstance(y, Tensor) and y.shape[:1] == (size,) and y.numel() == size * signals.size(-1):
        targets = _as_snapshot(y)
        # The others must not even reach the calibration.
        targets = targets if scored is None else targets.where(scored, torch.nan)
    if "eigenbasis" in data:
        graph = GraphWithBasis(**vars(graph), basis=data.eigenbasis)
    return replace(SignalBatch.of(signals, targets, graph, observation), scored=scored)


def _count_nodes(data: Data, degradation: Degradation | None) -> int:
    if degradation is None:
        return len(data.x)
    size = degradation.shape[1]
    if data.batch is not None and (data.batch.bincount() != size).any():
        raise ValueError(
            f"'degradation' is for graphs of {size} nodes, but the batch has others. PyG "
            f"counts the rows of 'x', so give each Data num_nodes={size}."
        )
    return size if data.batch is None else len(data.batch)


def _as_snapshot(features: Tensor) -> Tensor:
    return read_signals("batch", features.reshape(1, len(features), -1))


def scored_nodes(data: Data, stage: str, size: int) -> Tensor | None:
    """A mask [N, 1] of the nodes that count in this stage, or None if all do."""
    if "input_id" in data and "batch_size" in data:
        # Of a sampled neighbourhood, only the seeds have their neighbours. They come first.
        return torch.arange(size, device=data.x.device)[:, None] < data["batch_size"]
    # These are the names that PyG's LightningNodeData looks for.
    splits = ("val", "valid") if stage == "val" else (stage,)
    keys = [f"{split}_{form}" for split in splits for form in ("mask", "idx", "index")]
    if (key := next((key for key in keys if key in data), None)) is None:
        return None
    mask = data[key].bool() if key.endswith("mask") else index_to_mask(data[key], size)
    if mask.numel() != size:
        raise ValueError(
            f"'{key}' has shape {list(mask.shape)}, but must have one entry for each of {size} "
            f"nodes. If it holds several splits, choose one, as in data.{key}[:, 0]."
        )
    return mask.reshape(size, 1)


def _weights_of(data: Data, own: Graph | None) -> Tensor | None:
    """torch_geometric_temporal keeps weights under `edge_attr`, as [E]. Features are [E, D]."""
    if data.edge_weight is not None or data.edge_attr is None:
        return data.edge_weight
    if data.edge_attr.dim() != 1:
        reason = "it holds features, not one weight per edge"
    elif own is not None and own.edge_weight is None:
        reason = "the denoiser's own graph has no weights"
    else:
        return data.edge_attr
    warnings.warn(
        f"'edge_attr' is not used, because {reason}. To weight the edges, set 'edge_weight'.",
        stacklevel=2,
    )
    return None
