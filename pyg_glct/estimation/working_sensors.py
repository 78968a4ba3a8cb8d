"""The noise level of a record, in which some sensors may not work."""

import math

import torch
from torch import Tensor
from torch_geometric.utils import subgraph

from pyg_glct.estimation.gaps import impute
from pyg_glct.estimation.noise import NoiseFloor, estimate_noise_std, fast_part, noise_floor
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.spectral.lookup import find_basis

MIN_SHARE = 0.5  # a sensor with fewer readings than this share of the median one's is left out
MIN_CONSTANT = 4  # fewer equal readings may be chance
FLOOR_SIDE = 1000  # the rows, and the columns, that a bound is taken from at most


def noise_of_record(readings: Tensor, graph: Graph, seed: int) -> tuple[float, NoiseFloor]:
    """The level in standardised readings [T, N], from the sensors that work, and its evidence.

    Empty, constant and copied columns show no noise of their own, and pull an estimate toward 0.
    """
    if (kept := _working(readings)).sum() >= 2:
        edges = graph.edge_index.long(), graph.edge_weight
        edge_index, edge_weight = subgraph(kept, *edges, relabel_nodes=True)
        readings, graph = readings[:, kept], Graph(edge_index, edge_weight, int(kept.sum()))
    vectors = find_basis(graph, Shift("laplacian", None)).vectors[0]
    readings = readings[readings.isfinite().any(dim=1)]
    completed = impute(readings, graph, vectors, None, seed)
    return estimate_noise_std(completed, vectors), noise_floor(fast_part(completed))


def floor_of_record(readings: Tensor) -> NoiseFloor:
    """A bound on the noise in a record [T, M] of any size. It needs no graph.

    A gap counts as the sensor's mean, which can only raise the bound.
    """
    part = readings[:: 1 + len(readings) // FLOOR_SIDE, :: 1 + readings.size(1) // FLOOR_SIDE]
    part = part[part.isfinite().any(dim=1)]
    if len(part) < 2 or not (kept := _working(part) & part.isfinite().any(dim=0)).any():
        return NoiseFloor(math.inf, False)
    centred = part[:, kept] - part[:, kept].nanmean(dim=0)
    share = centred.isfinite().double().mean(dim=0)
    return noise_floor(fast_part(centred.nan_to_num() / share.sqrt()))


def _working(readings: Tensor) -> Tensor:
    counts = readings.isfinite().sum(dim=0)
    moves = readings.nan_to_num(torch.inf).amin(dim=0) < readings.nan_to_num(-torch.inf).amax(dim=0)
    first = {column.numpy().tobytes(): node for node, column in enumerate(readings.T.nan_to_num())}
    is_original = torch.zeros_like(moves)
    is_original[list(first.values())] = True
    is_regular = counts >= MIN_SHARE * counts.where(counts > 0, torch.nan).nanmedian()
    return is_regular & ((moves & is_original) | (counts < MIN_CONSTANT))
