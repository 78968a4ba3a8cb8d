"""Without `batch`, a batch of graphs gets the right output or one warning."""

import warnings

import pytest
import torch
from graphs import TRANSFORMS, randn, random_layer, sensors
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

from pyg_glct import GLCTWienerConv

LOOKS_BATCHED = "look like a batch of graphs"
pytestmark = pytest.mark.filterwarnings(f"error:.*{LOOKS_BATCHED}")


def batch_of(sizes=(12, 9, 15), seeds=(0, 1, 2)):
    graphs = [sensors(size, seed, k=5) for size, seed in zip(sizes, seeds, strict=True)]
    return Batch.from_data_list([Data(randn(n, 2), ends, edge_weight=w) for ends, w, n in graphs])


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("normalization", ["sym", "rw", None])
@pytest.mark.parametrize(
    "options", [{}, {"directed": True}, {"cached": True}, {"solver": "eigen"}], ids=str
)
@pytest.mark.parametrize("seeds", [(0, 1), (0, 0)], ids=["two graphs", "one graph twice"])
def test_it_warns_once_exactly_where_the_output_changes(transform, normalization, options, seeds):
    data = batch_of((12, 12), seeds)
    conv = random_layer(2, 3, transform, normalization=normalization, **options)
    told = GLCTWienerConv(2, 3, transform, normalization=normalization, **options).double()
    told.load_state_dict(conv.state_dict())
    inputs = data.x, data.edge_index, data.edge_weight
    right = told(*inputs, data.batch)
    with warnings.catch_warnings(record=True, action="always") as seen:
        out = [conv(*inputs) for _ in range(2)][-1]
    assert [LOOKS_BATCHED in str(w.message) for w in seen] == [True] * (not out.allclose(right))
    told.reset_parameters()
    told.load_state_dict(conv.state_dict())
    assert_close(out, told(*inputs, torch.zeros_like(data.batch)))  # as one graph in pieces


@pytest.mark.parametrize(
    "options",
    [{"transform": "gfrft"}, {"normalize": False}, {"normalize": False, "num_eigenvectors": 4}],
    ids=str,
)
def test_a_batch_is_noticed_after_single_graphs_and_among_snapshots(options):
    data, conv = batch_of(), random_layer(2, **options)
    conv(data[0].x, data[0].edge_index, data[0].edge_weight)
    shuffled = torch.randperm(data.num_nodes)  # pieces that lie among each other are no batch
    conv(data.x, shuffled[data.edge_index], data.edge_weight)
    conv(data.x, data.edge_index[:, :0])
    with pytest.warns(UserWarning, match=LOOKS_BATCHED):
        conv(data.x.expand(2, -1, -1), data.edge_index, data.edge_weight.expand(2, -1))


def test_a_compiled_layer_warns_too():
    data, conv = batch_of(), torch.compile(random_layer(2, transform="gfrft"), backend="eager")
    with pytest.warns(UserWarning, match=LOOKS_BATCHED):
        conv(data.x, data.edge_index)


@pytest.mark.parametrize("options", [{"transform": "gfrft"}, {"normalize": False}], ids=str)
def test_a_batch_of_bipartite_graphs_is_noticed(options):
    first, second = torch.tensor([[0, 1, 2], [0, 0, 0]]), torch.tensor([[3, 4], [1, 1]])
    conv = random_layer(2, 3, directed=True, **options)
    conv((randn(3, 2), randn(1, 2)), first)
    with pytest.warns(UserWarning, match=LOOKS_BATCHED):
        conv((randn(5, 2), randn(2, 2)), torch.cat([first, second], dim=1))


@pytest.mark.parametrize(
    "options",
    [
        *({"transform": transform} for transform in TRANSFORMS),
        {"num_eigenvectors": 4, "normalization": None},
        {"directed": True, "cached": True},
        {"add_self_loops": True},
    ],
    ids=str,
)
def test_closed_blocks_of_num_nodes_are_snapshots(options):
    data, conv = batch_of((12, 12, 12)), random_layer(2, 3, num_nodes=12, **options)
    inputs = data.x, data.edge_index, data.edge_weight
    assert_close(conv(*inputs), conv(*inputs, data.batch))


@pytest.mark.parametrize("edges", [batch_of((10, 14), (0, 1)).edge_index, sensors(12)[0]])
def test_other_blocks_are_refused(edges):
    with pytest.raises(ValueError, match=r"num_nodes=12, but got a graph of 24 nodes.*\[..., N, C"):
        GLCTWienerConv(2, num_nodes=12)(torch.randn(24, 2), edges)


@pytest.mark.parametrize(
    "options", [{"transform": "gfrft"}, {"normalize": False}, {"improved": True}], ids=str
)
def test_a_wrong_index_is_still_explained(options):
    with pytest.raises(ValueError, match="index 11, which is out of range for 11 nodes"):
        GLCTWienerConv(1, **options)(torch.ones(11, 1), sensors(12)[0])
