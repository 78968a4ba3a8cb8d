"""GLCTWienerNet against PyG's own stack of the same layers."""

import pickle

import pytest
import torch
from graphs import sensors
from torch.testing import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.nn.models.basic_gnn import BasicGNN

import pyg_glct
from pyg_glct import AddEigenbasis, basis_cache
from pyg_glct.nn import GLCTWienerConv, GLCTWienerNet

GRAPHS = [
    Data(torch.randn(n, 3), edges, weight.float().expand(2, -1).T, edge_weight=weight.float())
    for edges, weight, n in (sensors(12, 0, k=5), sensors(9, 1, k=5))
]
BATCH = Batch.from_data_list(GRAPHS)


def test_both_places_give_the_same_classes():
    assert (GLCTWienerConv, GLCTWienerNet) == (pyg_glct.GLCTWienerConv, pyg_glct.GLCTWienerNet)
    assert repr(GLCTWienerNet(3, 8, 2)) == "GLCTWienerNet(3, 8, num_layers=2)"


@pytest.mark.parametrize("jk", [None, "last", "cat", "max", "lstm"])
@pytest.mark.parametrize("norm", [None, "batch_norm", "graph_norm"])
@pytest.mark.parametrize(
    "options",
    [{"num_layers": 3}, {"num_layers": 2, "act_first": True}, {"num_layers": 2, "act": None}],
    ids=str,
)
def test_it_is_wired_as_pygs_models_are(jk, norm, options):
    model = GLCTWienerNet(3, 8, out_channels=4, dropout=0.3, norm=norm, jk=jk, **options)
    outputs = []
    for forward in (GLCTWienerNet.forward, BasicGNN.forward):
        torch.manual_seed(0)
        inputs = BATCH.x, BATCH.edge_index, BATCH.edge_weight
        outputs.append(forward(model, *inputs, batch=BATCH.batch, batch_size=2))
    assert_close(*outputs)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{"transform": "gfrft"}, {"normalize": False, "edge_dim": 2}], ids=str
)
def test_a_graph_does_not_depend_on_its_batch_mates(options):
    model = GLCTWienerNet(-1, 8, 2, **options)

    def run(data):
        features = data.edge_attr if "edge_dim" in options else None
        return model(data.x, data.edge_index, data.edge_weight, features, data.batch)

    expected = torch.cat([run(graph) for graph in GRAPHS])
    assert_close(run(BATCH), expected)
    model = pickle.loads(pickle.dumps(model))
    assert_close(run(BATCH), expected)


@pytest.mark.parametrize(("transform", "count"), [("gfrft", None), ("modulated", 4)])
def test_a_stored_basis_reaches_every_layer(transform, count):
    data = Batch.from_data_list([AddEigenbasis(num_eigenvectors=count)(g) for g in GRAPHS])
    model = GLCTWienerNet(3, 8, 3, transform=transform, num_eigenvectors=count)
    inputs = data.x, data.edge_index, data.edge_weight, None, data.batch
    expected = model(*inputs)
    basis_cache.clear()
    assert_close(model(*inputs, basis=data.eigenbasis), expected)
    assert basis_cache.info().decompositions == 0


def test_sampling_never_cuts_a_layers_reach_in_silence():
    model, (x, edges) = GLCTWienerNet(3, 8, 2), (GRAPHS[0].x, GRAPHS[0].edge_index)
    hops = {"num_sampled_nodes_per_hop": [2, 4, 6], "num_sampled_edges_per_hop": [10, 20]}
    assert_close(model(x, edges, **hops), model(x, edges))
    with pytest.raises(NotImplementedError, match="reaches further"):
        model.inference_per_layer(0, x, edges, 2)


@pytest.mark.slow
def test_it_compiles_whole_and_exports():
    model, inputs = GLCTWienerNet(3, 8, 2).eval(), (BATCH.x, BATCH.edge_index, BATCH.edge_weight)
    assert_close(torch.compile(model, backend="eager", fullgraph=True)(*inputs), model(*inputs))
    assert_close(torch.export.export(model, inputs).module()(*inputs), model(*inputs))
