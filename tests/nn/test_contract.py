"""Whatever ChebConv takes, the layer takes: every test here runs on both, by class name alone."""

import copy
import pickle
from functools import partial

import pytest
import torch
from graphs import sensors
from recorders import RECORDERS
from torch.autograd import forward_ad
from torch.func import functional_call
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint, create_selective_checkpoint_contexts
from torch_geometric import EdgeIndex
from torch_geometric.explain import Explainer, GNNExplainer, GraphMaskExplainer
from torch_geometric.nn import ChebConv, Sequential, to_hetero

from pyg_glct import GLCTWienerConv


def inputs(n=12, seed=0):
    edge_index, weight, _ = sensors(n, seed)
    return torch.randn(n, 3), edge_index, weight.float()


X, EDGES, WEIGHT = inputs()
N, E = len(X), len(WEIGHT)
HALVES = torch.cat([X, X]), torch.cat([EDGES, EDGES + N], 1), torch.cat([WEIGHT, 3 * WEIGHT])
BATCH = torch.arange(2).repeat_interleave(N)


@pytest.fixture(params=[ChebConv, GLCTWienerConv])
def layer(request):
    return request.param


@pytest.fixture
def conv(layer):
    conv = layer(3, 5, K=4)
    with torch.no_grad():  # away from the start, where many mistakes would not show
        for parameter in conv.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    return conv


class Network(torch.nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.first, self.second = layer(3, 5, K=3), layer(5, 2, K=2)

    def forward(self, x, edge_index, edge_weight=None):
        return self.second(self.first(x, edge_index, edge_weight).tanh(), edge_index, edge_weight)


def gradients(out, *sources):
    return torch.autograd.grad(out.square().sum(), sources)


@pytest.mark.parametrize("terms", [1, 2, 4])
def test_k_terms_reach_one_hop_less(layer, terms):
    path = torch.stack([torch.arange(7), torch.arange(1, 8)])
    x = torch.randn(8, 3, requires_grad=True)
    out = layer(3, 5, K=terms)(x, torch.cat([path, path.flip(0)], 1))
    assert gradients(out[0], x)[0].any(dim=1).tolist() == [hop < terms for hop in range(8)]


@pytest.mark.parametrize(
    "options",
    [
        {"normalization": None},
        {"normalization": "rw"},
        {"bias": False},
        {"aggr": "mean"},
        {"flow": "target_to_source"},
        {"node_dim": 0},
        {"decomposed_layers": 2},
    ],
    ids=str,
)
def test_options(layer, options):
    conv = layer(3, 5, K=3, **options)
    out = conv(X, EDGES, WEIGHT)
    assert out.shape == (N, 5)
    assert all(grad.isfinite().all() and grad.any() for grad in gradients(out, *conv.parameters()))


def test_a_number_in_third_place_is_k_and_the_normalization_and_bias_follow(layer):
    by_place, by_name = (
        layer(3, 5, 2, "rw", False),
        layer(3, 5, K=2, normalization="rw", bias=False),
    )
    by_name.load_state_dict(by_place.state_dict())
    assert_close(by_place(X, EDGES), by_name(X, EDGES))


@pytest.mark.parametrize("step", ["update", "aggregate", "message", "propagate"])
def test_a_subclass_may_replace_a_step(layer, conv, step):
    class Silent(layer):
        if step == "update":

            def update(self, inputs):
                return 0 * inputs

        elif step == "aggregate":

            def aggregate(self, inputs, index, ptr=None, dim_size=None):
                return super().aggregate(0 * inputs, index, ptr, dim_size)

        elif step == "message":

            def message(self, x_j, norm):
                return 0 * x_j

        else:

            def propagate(self, edge_index, **inputs):
                return 0 * inputs["x"]

    silent = Silent(3, 5, K=4)
    silent.load_state_dict(conv.state_dict())
    assert_close(silent(X, EDGES), conv(X, EDGES[:, :0]))
    assert_close(torch.func.vmap(silent, (0, None))(X[None], EDGES)[0], silent(X, EDGES))


@pytest.mark.parametrize("size", [2, 12])
def test_a_nan_stays_in_its_own_complete_graph(conv, size):
    edge_index = torch.block_diag(*[1 - torch.eye(size)] * 2).nonzero().T
    x = torch.randn(2 * size, 3)
    expected = conv(x, edge_index)[size:]
    x[0] = torch.nan
    assert_close(conv(x, edge_index)[size:], expected)


@pytest.mark.parametrize("edges", [EDGES, (1 - torch.eye(N)).nonzero().T], ids=["sparse", "dense"])
@pytest.mark.parametrize("saved", ["mm", "sum"])
def test_selective_checkpointing_on_the_first_call(conv, edges, saved):
    kept = getattr(torch.ops.aten, saved).default
    contexts = partial(create_selective_checkpoint_contexts, [kept])
    out = checkpoint(conv, X, edges, use_reentrant=False, context_fn=contexts)
    assert_close(*(gradients(one, *conv.parameters()) for one in (out, conv(X, edges))))


def test_a_lazy_size(layer):
    assert layer(-1, 5, K=2)(X, EDGES).shape == (N, 5)


def test_another_aggregation_is_used(layer, conv):
    mean = layer(3, 5, K=4, aggr="mean")
    mean.load_state_dict(conv.state_dict())
    assert not torch.allclose(mean(X, EDGES), conv(X, EDGES), atol=0.01)


@pytest.mark.parametrize("bound", [None, 2.0, torch.tensor(2.0), torch.tensor([2.0, 2.0])], ids=str)
def test_lambda_max(conv, bound):
    expected = conv(*HALVES, BATCH)
    assert_close(conv(*HALVES, batch=BATCH, lambda_max=bound), expected)
    assert_close(conv(*HALVES, BATCH, bound), expected)


@pytest.mark.parametrize("lead", [(1,), (2, 3), (2, 1, 2), (0,)], ids=str)
def test_leading_axes_hold_separate_signals(conv, lead):
    x = torch.randn(N, *lead, 3).movedim(0, -2)
    out = conv(x, EDGES, WEIGHT)
    assert out.shape == (*lead, N, 5)
    for signal, filtered in zip(x.reshape(-1, N, 3), out.view(-1, N, 5), strict=True):
        assert_close(filtered, conv(signal, EDGES, WEIGHT))


FORMS = {
    "a column of weights": lambda: (X, EDGES, WEIGHT[:, None]),
    "strided weights": lambda: (X, EDGES, torch.stack([WEIGHT, WEIGHT], 1)[:, 0]),
    "strided edges": lambda: (X, EDGES.T.contiguous().T, WEIGHT),
    "EdgeIndex": lambda: (X, EdgeIndex(EDGES, sparse_size=(N, N)), WEIGHT),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_input(conv, form):
    assert_close(conv(*FORMS[form]()), conv(X, EDGES, WEIGHT))


def test_no_edges(conv):
    assert_close(conv(X, EDGES[:, :0])[:1], conv(X[:1], EDGES[:, :0]))


def test_the_output_may_be_changed_in_place(layer):
    conv = layer(3, 1, K=3, bias=False)
    expected = gradients(conv(X, EDGES).relu(), *conv.parameters())
    assert_close(gradients(conv(X, EDGES).relu_(), *conv.parameters()), expected)


def test_copies_sequential_and_checkpointing(conv):
    expected = conv(X, EDGES)
    sequential = Sequential("x, edge_index", [(conv, "x, edge_index -> x")])
    for other in (copy.deepcopy(conv), pickle.loads(pickle.dumps(conv)), sequential):
        assert_close(other(X, EDGES), expected)
    again = checkpoint(conv, X, EDGES, use_reentrant=False)
    assert_close(*(gradients(out, *conv.parameters()) for out in (again, expected)))


def test_func_grad_per_sample(conv):
    def loss(parameters, x, weight):
        return functional_call(conv, parameters, (x, EDGES, weight)).square().sum()

    xs = torch.randn(3, N, 3)
    per_sample = torch.func.vmap(torch.func.grad(loss), in_dims=(None, 0, None))
    found = per_sample(dict(conv.named_parameters()), xs, WEIGHT)
    expected = gradients(conv(xs[1], EDGES, WEIGHT), *conv.parameters())
    assert_close([grad[1] for grad in found.values()], list(expected), atol=1e-4, rtol=1e-4)


def test_jacobians_agree(conv):
    def run(x):
        return conv(x, EDGES, WEIGHT)

    expected = torch.autograd.functional.jacobian(run, X)
    assert_close(torch.func.jacrev(run)(X), expected)
    assert_close(torch.func.jacfwd(run)(X), expected)
    assert_close(torch.autograd.functional.jacobian(run, X, vectorize=True), expected)
    x = X.clone().requires_grad_()
    out, rows = run(x), torch.eye(N * 5).view(-1, N, 5)
    mapped = torch.func.vmap(lambda row: torch.autograd.grad(out, x, row)[0])(rows)
    assert_close(mapped.view_as(expected), expected)
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(run(forward_ad.make_dual(X, X.cos()))).tangent
    assert_close(tangent, (expected * X.cos()).sum(dim=(2, 3)))


def test_an_ensemble_under_vmap(layer):
    members = [layer(3, 5, K=4) for _ in range(3)]
    parameters, _ = torch.func.stack_module_state(members)
    found = torch.func.vmap(lambda one: functional_call(members[0], one, (X, EDGES)))(parameters)
    assert_close(found, torch.stack([member(X, EDGES) for member in members]))


@pytest.mark.slow
@pytest.mark.parametrize("way", RECORDERS)
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_recorded_model_takes_another_graph(layer, way):
    if way == "compile" and layer is ChebConv and torch.__version__ < "2.7":
        pytest.skip("ChebConv itself cannot be compiled whole there")
    model = Network(layer).eval()
    recorded = RECORDERS[way](model, (X, EDGES, WEIGHT), ({0: "nodes"}, {1: "edges"}, {0: "edges"}))
    for graph in [(X, EDGES, WEIGHT), inputs(31, seed=1)]:
        assert_close(recorded(*graph), model(*graph))


def test_the_default_device_does_not_matter(layer, conv):
    with torch.device("meta"):
        late = layer(3, 5, K=4).to_empty(device="cpu")
        late.reset_parameters()
        late.load_state_dict(conv.state_dict())
        out = late(X, EDGES, WEIGHT)
    assert_close(out, conv(X, EDGES, WEIGHT))


def test_a_hook_sees_and_changes_the_messages(conv):
    shapes = set()
    with conv.register_message_forward_hook(lambda _, __, out: shapes.add(out.dim()) or 0 * out):
        silent = conv(X, EDGES)
    assert shapes == {2}
    assert_close(silent, conv(X, EDGES[:, :0]))
    assert not torch.allclose(silent, conv(X, EDGES))


NEAR, ROAD = ("v", "near", "v"), ("v", "road", "v")


class Unweighted(Network):
    def forward(self, x, edge_index):
        return self.second(self.first(x, edge_index).tanh(), edge_index)


def test_to_hetero(layer):
    model = to_hetero(Unweighted(layer), (["v"], [NEAR, ROAD]))
    out = model({"v": X}, {NEAR: EDGES, ROAD: inputs(seed=1)[1]})["v"]
    assert all(grad.any() for grad in gradients(out, *model.parameters()))


@pytest.mark.parametrize(
    "algorithm", [lambda: GNNExplainer(epochs=3), lambda: GraphMaskExplainer(2, 2, log=False)]
)
def test_explainers_rate_every_edge(layer, algorithm):
    config = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    explainer = Explainer(Unweighted(layer), algorithm(), "model", config, "attributes", "object")
    mask = explainer(X, EDGES, index=0).edge_mask
    assert mask.shape == (E,)
    assert mask.isfinite().all()
    assert mask.std() > 0
