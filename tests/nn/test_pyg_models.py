"""PyG's models and wrappers that take a convolution. Each trains, or says why it cannot."""

import sys
from functools import partial

import pytest
import torch
from graphs import sensors
from torch.testing import assert_close
from torch_geometric import nn
from torch_geometric.data import Batch, Data
from torch_geometric.explain import Explainer, GNNExplainer
from torch_geometric.nn.models.basic_gnn import BasicGNN
from torch_geometric.utils import get_embeddings

from pyg_glct import GLCTWienerConv, GLCTWienerNet

DATA = Batch.from_data_list([Data(torch.randn(n, 4), sensors(n, n, k=5)[0]) for n in (12, 9)])
X, EDGES, BATCH = DATA.x, DATA.edge_index, DATA.batch
LOOKS_BATCHED = "look like a batch of graphs"


class Basic(BasicGNN):
    supports_edge_weight, supports_edge_attr = True, False

    def init_conv(self, in_channels, out_channels, layer):
        return layer(in_channels, out_channels)


class OneLayer(torch.nn.Module):
    def __init__(self, conv):
        super().__init__()
        self.conv = conv

    def forward(self, x, edge_index):
        return self.conv(x, edge_index)


class TwoHeads(torch.nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.mean, self.spread = layer(4, 3), layer(4, 3)

    def forward(self, x, edge_index):
        return self.mean(x, edge_index), self.spread(x, edge_index)


class TemporalCell(torch.nn.Module):
    """It builds and calls its layers as the T-GCN of PyTorch Geometric Temporal does."""

    def __init__(self, layer):
        super().__init__()
        options = {"improved": False, "cached": False, "add_self_loops": True}
        self.gate, self.new = (layer(in_channels=4, out_channels=3, **options) for _ in range(2))

    def forward(self, x, edge_index):
        snapshots, weight = x.expand(2, -1, -1), torch.ones(edge_index.size(1))
        return self.gate(snapshots, edge_index, weight) * self.new(snapshots, edge_index, weight)


def plain(model):
    return model(X, EDGES)


def batched(model):
    return model(X, EDGES, batch=BATCH)


def pooled(model):
    return batched(model)[0]


def infomax(layer):
    return nn.DeepGraphInfomax(3, layer(4, 3), lambda z, *_: z.mean(0), lambda x, e: (x.flip(0), e))


# How to build each from the layer's class, and how to call it.
WRAPPERS = {
    "BasicGNN": (lambda layer: Basic(4, 8, 2, layer=layer), batched),
    "Sequential": (lambda layer: nn.Sequential("x, e", [(layer(4, 3), "x, e -> x")]), plain),
    "DeepGCNLayer": (lambda layer: nn.DeepGCNLayer(layer(4, 4), nn.LayerNorm(4)), plain),
    "DeepGCNLayer, checkpointed": (
        lambda layer: nn.DeepGCNLayer(layer(4, 4), nn.LayerNorm(4), ckpt_grad=True),
        plain,
    ),
    "GroupAddRev": (
        lambda layer: nn.GroupAddRev(layer(2, 2), num_groups=2),
        lambda model: model(X.clone().requires_grad_() * 1, EDGES),
    ),
    "GPSConv": (lambda layer: nn.GPSConv(4, layer(4, 4)), batched),
    "DirGNNConv": (lambda layer: nn.DirGNNConv(layer(4, 3, add_self_loops=True)), plain),
    "AntiSymmetricConv": (lambda layer: nn.AntiSymmetricConv(4, layer(4, 4), 2), plain),
    "SAGPooling": (lambda layer: nn.SAGPooling(4, GNN=layer), pooled),
    "ASAPooling": (lambda layer: nn.ASAPooling(4, GNN=layer), pooled),
    "GAE": (lambda layer: nn.GAE(layer(4, 3)), lambda model: model.recon_loss(plain(model), EDGES)),
    "VGAE": (lambda layer: nn.VGAE(TwoHeads(layer)), lambda model: model.encode(X, EDGES)),
    "ARGA": (
        lambda layer: nn.ARGA(layer(4, 3), nn.Linear(3, 1)),
        lambda model: model.reg_loss(plain(model)),
    ),
    "ARGVA": (
        lambda layer: nn.ARGVA(TwoHeads(layer), nn.Linear(3, 1)),
        lambda model: model.reg_loss(model.encode(X, EDGES)),
    ),
    "DeepGraphInfomax": (infomax, lambda model: model.loss(*plain(model))),
    "T-GCN": (TemporalCell, plain),
}
# These build GCNConv themselves, so its name is changed in their modules.
BUILT_ON_GCN = {
    "GraphUNet": ((4, 8, 3, 2), batched),
    "RECT_L": ((4, 8), plain),
    "SGFormer": ((4, 8, 3), batched),
    "Polynormer": ((4, 8, 3, 2), batched),
}


def assert_trains(model, call):
    out = call(model)
    (out * torch.randn_like(out)).sum().backward()
    convs = [module for module in model.modules() if isinstance(module, GLCTWienerConv)]
    grads = [conv.response.weight.grad for conv in convs]
    assert grads
    assert all(grad.isfinite().all() and grad.any() for grad in grads)


@pytest.mark.filterwarnings(f"error:.*{LOOKS_BATCHED}")
@pytest.mark.parametrize("name", WRAPPERS)
def test_wrappers_train_the_default_layer(name):
    build, call = WRAPPERS[name]
    assert_trains(build(GLCTWienerConv), call)


@pytest.mark.parametrize("name", WRAPPERS)
def test_wrappers_that_keep_batch_from_the_papers_transforms_get_a_warning(name):
    build, call = WRAPPERS[name]
    with pytest.warns(UserWarning, match=LOOKS_BATCHED):
        assert_trains(build(partial(GLCTWienerConv, transform="gfrft")), call)


@pytest.mark.parametrize("name", BUILT_ON_GCN)
def test_models_run_with_only_the_class_changed(name, monkeypatch):
    if not hasattr(nn.models, name):
        pytest.skip(f"This PyG has no {name}.")
    kind, (sizes, call) = getattr(nn.models, name), BUILT_ON_GCN[name]
    monkeypatch.setattr(sys.modules[kind.__module__], "GCNConv", GLCTWienerConv)
    assert_trains(kind(*sizes), call)


CITES, WRITES, READS = ("paper", "cites", "paper"), ("user", "to", "paper"), ("paper", "to", "user")
LINKS = torch.stack([torch.arange(21) % 5, torch.arange(21)])
X_DICT = {"paper": X, "user": torch.randn(5, 6)}
EDGE_DICT = {CITES: EDGES, WRITES: LINKS, READS: LINKS.flip(0)}
METADATA = list(X_DICT), list(EDGE_DICT)
HETERO = {
    "HeteroConv": lambda **options: nn.HeteroConv(
        {kind: GLCTWienerConv(-1, 3, **options) for kind in EDGE_DICT}
    ),
    "to_hetero": lambda **options: nn.to_hetero(GLCTWienerNet(-1, 3, 2, **options), METADATA),
}


@pytest.mark.parametrize("name", HETERO)
def test_several_node_types_need_a_directed_layer(name):
    def call(model):
        out = model(X_DICT, EDGE_DICT)
        return torch.cat([out["paper"], out["user"]]).view(26, 3)

    assert_trains(HETERO[name](directed=True), call)
    with pytest.raises(ValueError, match=r"bipartite.*directed=True"):
        call(HETERO[name]())
    with pytest.raises(ValueError, match="add_self_loops"):
        call(HETERO[name](directed=True, add_self_loops=True))


def test_to_hetero_with_bases():
    def build(**options):
        model = OneLayer(GLCTWienerConv(4, 3, **options))
        return nn.to_hetero_with_bases(model, METADATA, 2, in_channels={"x": 4})

    assert_trains(build(directed=True), lambda model: model(X_DICT, EDGE_DICT)["user"])
    with pytest.raises(ValueError, match="sends no messages"):
        build(transform="gfrft")(X_DICT, EDGE_DICT)
    with pytest.raises(ValueError, match="add_self_loops"):
        build(directed=True, add_self_loops=True)(X_DICT, EDGE_DICT)


def test_tools_that_look_into_a_model():
    model = GLCTWienerNet(4, 8, 2, 3)
    assert_close(get_embeddings(model, X, EDGES)[-1], model(X, EDGES))
    assert_close(nn.to_fixed_size(model, 2)(X, EDGES), model(X, EDGES))
    with pytest.raises(RuntimeError, match=r"does not support torch\.jit\.script"):
        torch.jit.script(model)


@pytest.mark.parametrize("options", [{}, {"improved": True}, {"directed": True}], ids=str)
def test_an_explainer_rates_the_callers_edges(options):
    config = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    model = GLCTWienerNet(4, 8, 2, 1, **options)
    explainer = Explainer(model, GNNExplainer(epochs=3), "model", config, None, "object")
    mask = explainer(X, EDGES, index=0).edge_mask
    assert torch.equal(mask > 0, BATCH[EDGES[0]] == 0)
    whole = explainer.get_masked_prediction(X, EDGES, edge_mask=torch.ones_like(mask))
    assert_close(whole, model(X, EDGES))
