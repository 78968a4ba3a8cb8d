"""The layer with `num_eigenvectors` under torch's and PyG's tools."""

import copy
import pickle

import pytest
import torch
from graphs import SYMMETRIC, random_layer, sensors
from recorders import RECORDERS
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint
from torch_geometric.data import Batch, Data
from torch_geometric.explain import Explainer, GNNExplainer

from pyg_glct import AddEigenbasis, GLCTWienerConv, basis_cache, eigenbasis

K = 5
EDGES, _, N = sensors(14)
X = torch.randn(N, 2)
NEAR = {"atol": 1e-4, "rtol": 1e-4}
OPTIONS = [{}, {"transform": "gft"}, {"num_nodes": N}, {"directed": True, "heads": 2}]
every_layer = pytest.mark.parametrize("options", OPTIONS, ids=str)
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::FutureWarning",
    "ignore:Constant folding",
    "error::torch.jit.TracerWarning",
)


def layer(**options):
    return random_layer(2, 4, num_eigenvectors=K, **options).float()


def step(conv, call, x=X):
    x = x.clone().requires_grad_()
    out = call(x)
    return [out, *torch.autograd.grad(out.sin().sum(), [x, *conv.parameters()])]


class WithBasis(torch.nn.Module):
    def __init__(self, conv):
        super().__init__()
        self.conv = conv

    def forward(self, x, edge_index, frequencies, vectors, offsets, keys):
        return self.conv(x, edge_index, basis=(frequencies, vectors, offsets, keys))


def inputs_of(*graphs):
    transform = AddEigenbasis(num_eigenvectors=K)
    data = Batch.from_data_list([transform(Data(torch.randn(n, 2), e)) for e, _, n in graphs])
    return data.x, data.edge_index, *data.eigenbasis


@pytest.mark.slow
@pytest.mark.parametrize("way", RECORDERS)
def test_a_model_recorded_with_a_stored_basis_takes_other_graphs(way):
    model = WithBasis(layer()).eval()
    axes = [{0: "nodes"}, {1: "edges"}, {0: "pieces"}, {0: "nodes"}, {0: "nodes"}, {0: "pieces"}]
    recorded = RECORDERS[way](model, inputs_of(sensors(14), sensors(9)), axes)
    for graphs in ([sensors(20), SYMMETRIC["pieces"], SYMMETRIC["grid"]], [sensors(30, k=6)]):
        inputs = inputs_of(*graphs)
        # The older ONNX exporter drops the keys, which a recorded model does not read.
        taken = inputs[:-1] if way == "traced onnx" else inputs
        assert_close(recorded(*taken), model.conv(*inputs[:2]), **NEAR)


@pytest.mark.slow
@every_layer
@pytest.mark.parametrize("is_own", [False, True], ids=["stored", "own"])
def test_export_takes_either_basis_as_an_argument(options, is_own):
    conv = layer(**options)
    kind = {"num_eigenvectors": K, "directed": conv.directed}
    basis = (
        eigenbasis(EDGES, **kind) if is_own else AddEigenbasis(**kind)(Data(X, EDGES)).eigenbasis
    )
    program = torch.export.export(conv, (X, EDGES), {"basis": basis})
    assert_close(program.module()(2 * X, EDGES, basis=basis), conv(2 * X, EDGES), **NEAR)


@pytest.mark.parametrize("way", ["export", "trace"])
def test_without_a_basis_the_error_names_the_transform(way):
    with pytest.raises(RuntimeError, match="AddEigenbasis"):
        RECORDERS[way](layer(), (X, EDGES), [{}, {}])


@pytest.mark.slow
@every_layer
def test_a_compiled_step_is_one_graph_and_notices_other_edges(options):
    torch.compiler.reset()
    conv = layer(**options)
    compiled = torch.compile(conv, fullgraph=True, backend="aot_eager")
    for edges in (EDGES, (EDGES + 1) % N):
        found = step(conv, lambda x, edges=edges: compiled(x, edges))
        assert_close(found, step(conv, lambda x, edges=edges: conv(x, edges)), **NEAR)


@pytest.mark.slow
def test_so_is_one_with_the_callers_pair():
    torch.compiler.reset()
    conv, pair = layer(), eigenbasis(EDGES, num_eigenvectors=K)
    compiled = torch.compile(conv, fullgraph=True, backend="aot_eager")
    assert_close(compiled(X, EDGES, basis=pair), conv(X, EDGES), **NEAR)


@every_layer
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
def test_half_precision_and_autocast(options, dtype):
    conv = layer(**options)
    expected, half = conv(X, EDGES), copy.deepcopy(conv).to(dtype)
    steps = [step(half, lambda x: half(x, EDGES), X.to(dtype))]
    basis_cache.clear()
    with torch.autocast("cpu", dtype):
        steps.append(step(conv, lambda x: conv(x, EDGES)))
    for out, *grads in steps:
        assert out.dtype == dtype
        assert (out - expected).norm() < 4 * torch.finfo(dtype).eps * expected.norm()
        assert all(grad.isfinite().all() for grad in grads)


@every_layer
@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing(options, reentrant):
    conv, x = layer(**options), X.clone().requires_grad_()
    checkpoint(conv, x, EDGES, use_reentrant=reentrant).sin().sum().backward()
    found = [x.grad, *(parameter.grad for parameter in conv.parameters())]
    assert_close(found, step(conv, lambda x: conv(x, EDGES))[1:], **NEAR)


def test_torch_func():
    conv, x = layer(), torch.randn(3, N, 2)
    by_snapshot = torch.func.vmap(torch.func.grad(lambda x: conv(x, EDGES).sin().sum()))(x)
    assert_close(by_snapshot, step(conv, lambda x: conv(x, EDGES), x)[1], **NEAR)


def test_a_basis_from_inference_mode_serves_training():
    conv = layer()
    with torch.inference_mode():
        expected = conv(X, EDGES)
    assert_close(step(conv, lambda x: conv(x, EDGES))[0], expected)


@every_layer
def test_lazy_channels_pickles_and_state_dicts(options):
    conv = GLCTWienerConv(-1, 4, num_eigenvectors=K, cached=True, **options)
    expected, other = conv(X, EDGES), GLCTWienerConv(-1, 4, num_eigenvectors=K, **options)
    other.load_state_dict(conv.state_dict())
    for twin in (pickle.loads(pickle.dumps(conv)), copy.deepcopy(conv), other):
        assert_close(twin(X, EDGES), expected)
    assert "num_eigenvectors=5" in repr(conv)


def test_an_explainer_needs_fixed_eigenvectors_for_its_edge_mask():
    config = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    explainer = Explainer(layer(), GNNExplainer(epochs=2), "model", config, None, "object")
    explanation = explainer(X, EDGES, basis=eigenbasis(EDGES, num_eigenvectors=K))
    assert explanation.edge_mask.std() > 0
    with pytest.raises(ValueError, match=r"basis=eigenbasis"):
        explainer(X, EDGES)
