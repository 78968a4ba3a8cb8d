"""Small graphs as (edge_index, edge_weight, num_nodes), and layers to run on them."""

import networkx as nx
import torch

from pyg_glct import GLCTWienerConv, knn_graph

TRANSFORMS = ["modulated", "gft", "gfrft", "cddhf", "cm-cc-cm"]
SHIFTS = [(s, n) for s in ("laplacian", "adjacency") for n in ("sym", None)]


def from_networkx(graph):
    graph = nx.convert_node_labels_to_integers(graph).to_directed()
    return torch.tensor(list(graph.edges), dtype=torch.long).view(-1, 2).T, None, len(graph)


def sensors(n=12, seed=0, k=3):
    points = torch.rand(n, 2, generator=torch.Generator().manual_seed(seed))
    edge_index, edge_weight = knn_graph(points, k)
    return edge_index, edge_weight.double(), n


SYMMETRIC = {
    "ring": from_networkx(nx.cycle_graph(8)),
    "grid": from_networkx(nx.grid_2d_graph(4, 4)),
    "star": from_networkx(nx.star_graph(6)),
    "complete": from_networkx(nx.complete_graph(5)),
    "pieces": from_networkx(nx.disjoint_union_all([nx.cycle_graph(3)] * 2 + [nx.empty_graph(2)])),
    "no edges": from_networkx(nx.empty_graph(4)),
    "one node": from_networkx(nx.empty_graph(1)),
    "loops and repeats": (torch.tensor([[0, 0, 1, 0, 1, 1, 2], [0, 1, 0, 1, 0, 2, 1]]), None, 4),
}


def random_layer(*args, **options):
    """A float64 layer away from its start, where many mistakes would not show."""
    conv = GLCTWienerConv(*args, **options).double()
    with torch.no_grad():
        for parameter in conv.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    return conv


def randn(*shape, complex=False):
    return torch.randn(*shape, dtype=torch.complex128 if complex else torch.float64)
