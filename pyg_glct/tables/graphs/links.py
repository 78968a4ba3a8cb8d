"""Edges as a file lists them, and the undirected, weighted graph that they make."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyg_glct.tables.formats.sheet import Sheet

NEAREST = 6  # edges of each station that set the scale of the Gaussian
Edges = tuple[np.ndarray, np.ndarray]  # the ends [2, E] in both directions, and the weights


@dataclass(frozen=True)
class ListedEdges:
    labels: list[str] | None  # None for a matrix whose stations go by their order
    size: int
    ends: np.ndarray  # [2, E], among `size` stations
    numbers: np.ndarray  # [E]
    are_distances: bool


def undirected(links: ListedEdges, station_of: np.ndarray, sheet: Sheet) -> Edges:
    """`station_of` gives each of the file's stations its number in the readings, or -1."""
    ends = station_of[links.ends]
    is_kept = (ends >= 0).all(axis=0) & (ends[0] != ends[1])
    low, high = np.sort(ends[:, is_kept], axis=0)
    pairs = pd.Series(links.numbers[is_kept]).groupby([low, high])
    if not is_kept.any():
        raise ValueError(f"{sheet.path}: no edge joins two of the readings' stations.")
    if differing := int((pairs.max() != pairs.min()).sum()):
        sheet.note(f"the two directions of {differing:,} edges differ, and get their mean")
    one_way = (means := pairs.mean()).index.to_frame().to_numpy().T
    edge_index, numbers = np.hstack([one_way, one_way[::-1]]), np.tile(means.to_numpy(), 2)

    if links.are_distances:
        from pyg_glct.graph.knn import gaussian_weights  # it loads torch, which is slow

        order = np.argsort(numbers, kind="stable")
        scale = pd.Series(numbers[order]).groupby(edge_index[0, order]).head(NEAREST).mean() or 1
        sheet.note(f"a distance r has the weight exp(-(r / {scale:.4g})²)")
        numbers = gaussian_weights(np.square(numbers / scale))
    order = np.lexsort(edge_index[::-1])
    return edge_index[:, order], numbers[order]
