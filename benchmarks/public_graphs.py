"""Mutagenicity and Cora if a copy is at hand, or else made-up graphs of their sizes."""

import os
import sys
from functools import cache
from pathlib import Path

import torch
from measure import random_graph, random_tree
from torch_geometric.data import Data
from torch_geometric.utils import one_hot

from pyg_glct.data.download import DATA_VARIABLE

sys.path.append(str(Path(__file__).parents[1] / "lightning"))
import graph_classification
import node_data

BOND_KINDS = graph_classification.BOND_KINDS
CORA_NODES, CORA_NEIGHBOURS = 2708, 3  # a k-NN graph with this k has about as many edges


def has_data() -> bool:
    """While the variable is set, nothing is downloaded."""
    return bool(os.environ.get(DATA_VARIABLE))


@cache
def molecules() -> list[Data]:
    if has_data():
        return graph_classification.load()
    return [_tree_with_bonds(size) for size in torch.randint(10, 50, (2000,)).tolist()]


def cora() -> Data:
    if has_data():
        return node_data.load("cora")
    return Data(edge_index=random_graph(CORA_NODES, CORA_NEIGHBOURS), num_nodes=CORA_NODES)


def _tree_with_bonds(size: int) -> Data:
    edge_index = random_tree(size)
    kinds = edge_index.sum(dim=0) % BOND_KINDS
    return Data(edge_index=edge_index, edge_attr=one_hot(kinds, BOND_KINDS), num_nodes=size)
