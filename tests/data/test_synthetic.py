import pytest
import torch
from torch_geometric.utils import degree

from pyg_glct.data import synthetic_graph


@pytest.mark.parametrize(
    ("name", "size", "k"), [("5-nn", 15, 5), ("swiss-roll", 30, 4), ("sensor", 20, 6)]
)
def test_the_papers_graphs_come_from_a_seed(name, size, k):
    graph = synthetic_graph(name)
    assert graph.num_nodes == size
    assert graph.is_undirected()
    assert degree(graph.edge_index[0]).min() >= k
    assert torch.equal(graph.edge_index, synthetic_graph(name).edge_index)
    assert not torch.equal(graph.pos, synthetic_graph(name, seed=1).pos)
