import pytest
import torch
from torch_geometric.utils import subgraph

from pyg_glct import knn_graph
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.parts import OVERSIZE, split_graph

SIZE = 1200
NODES = torch.arange(SIZE)
GRAPHS = {
    "plane": knn_graph(torch.rand(SIZE, 2))[0],
    "star": torch.stack([0 * NODES, NODES]),
    "pairs": NODES.view(-1, 2).T,
    "no edges": NODES[:0].view(2, 0),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_each_node_is_in_one_part_with_the_edges_among_its_nodes(name):
    edges, weights = GRAPHS[name], torch.rand(GRAPHS[name].size(1))
    parts = split_graph(Graph(edges, weights, SIZE), 100)
    assert torch.equal(torch.cat([nodes for nodes, _ in parts]).sort().values, NODES)
    for nodes, graph in parts:
        assert 0 < len(nodes) == graph.num_nodes <= OVERSIZE * 100
        expected = subgraph(nodes, edges, weights, relabel_nodes=True, num_nodes=SIZE)
        torch.testing.assert_close((graph.edge_index, graph.edge_weight), expected)


def test_the_parts_of_a_plane_keep_most_of_its_edges():
    parts = split_graph(Graph(GRAPHS["plane"], None, SIZE), 100)
    assert sum(graph.edge_index.size(1) for _, graph in parts) > 0.85 * GRAPHS["plane"].size(1)
