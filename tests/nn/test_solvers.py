import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, TRANSFORMS, randn, random_layer, sensors
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch_geometric.utils import k_hop_subgraph

from pyg_glct import GLCTWienerConv, basis_cache


class Allocations(TorchDispatchMode):
    """Records the largest tensor that an operation makes, and the dtypes of matrix products."""

    def __init__(self):
        super().__init__()
        self.largest, self.products = 0, set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        out = function(*args, **(kwargs or {}))
        for tensor in tree_leaves(out):
            if (
                isinstance(tensor, torch.Tensor)
                and tensor.layout == torch.strided
                and not function.is_view
            ):
                self.largest = max(self.largest, tensor.numel())
        if "mm" in function.__name__:
            self.products.add(out.dtype)
        return out


@pytest.mark.parametrize("transform", ["modulated", "gft"])
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.parametrize("order", [0, 1, 4, 7])
def test_the_solvers_agree_and_share_a_state_dict(transform, shift, normalization, order):
    eigen, sparse = (
        random_layer(2, 3, transform, shift, normalization, heads=2, order=order, solver=solver)
        for solver in ("eigen", "sparse")
    )
    sparse.load_state_dict(eigen.state_dict())
    for edge_index, weight, n in [sensors(), *SYMMETRIC.values()]:
        for x in (randn(4, n, 2).requires_grad_(), randn(n, 2, complex=True).requires_grad_()):
            results = []
            for conv in (eigen, sparse):
                out = conv(x, edge_index, weight)
                results.append(
                    (out, torch.autograd.grad(out.abs().square().sum(), [x, *conv.parameters()]))
                )
            torch.testing.assert_close(*results, atol=1e-9, rtol=1e-9)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("convention", ["invertible", "published"])
def test_a_step_forms_no_operator_and_no_complex_product(transform, convention):
    edge_index, weight, n = sensors(100)
    conv = GLCTWienerConv(2, transform=transform, convention=convention, num_nodes=n)
    conv(torch.randn(n, 2), edge_index, weight)
    with Allocations() as seen:
        conv(torch.randn(n, 2), edge_index, weight).sum().backward()
    assert seen.largest < n * n / 4
    assert seen.products == {torch.float32}


@pytest.mark.parametrize("learned_weights", [False, True])
def test_the_sparse_solver_is_linear_in_the_edges(learned_weights):
    def largest(n, dtype):
        edge_index, weight, _ = sensors(n)
        conv, x = GLCTWienerConv(2).to(dtype), torch.randn(n, 2, dtype=dtype)
        with Allocations() as seen:
            conv(x, edge_index, weight.requires_grad_(learned_weights)).sum().backward()
        return seen.largest, edge_index.size(1)

    in_torch, edges = largest(3000, torch.float64)
    assert 3000 < in_torch <= 4 * edges
    # The kernel keeps all its terms in one tensor, with each row filled up to a whole vector.
    assert largest(3000, torch.float32)[0] <= 3.1 * largest(1000, torch.float32)[0]


@pytest.mark.parametrize("k", [3, 40])
def test_auto_never_decomposes_for_a_polynomial_filter(k):
    conv, x, graph = random_layer(2), randn(50, 2), sensors(50, k=k)[:2]
    out = conv(x, *graph)
    assert basis_cache.info().decompositions == 0
    conv.solver = "eigen"
    torch.testing.assert_close(out, conv(x, *graph))


def test_sampled_neighbourhoods_are_exact_and_do_not_pile_up():
    edge_index, weight, n = sensors(300)
    conv, x = random_layer(2, 2), randn(n, 2)
    whole = conv(x, edge_index, weight)
    for seed in range(40):
        # One hop more than the order gives the outermost nodes their true degrees.
        nodes, edges, place, kept = k_hop_subgraph(seed, 4, edge_index, relabel_nodes=True)
        torch.testing.assert_close(conv(x[nodes], edges, weight[kept])[place[0]], whole[seed])
    assert basis_cache.info().entries < 40


def test_a_graph_too_large_to_decompose_is_refused_before_any_work():
    x, edge_index = torch.zeros(200_000, 1), torch.tensor([[0, 1], [1, 0]])
    conv = GLCTWienerConv(1, transform="gfrft")
    with (
        Allocations() as seen,
        pytest.raises(ValueError, match=r"320 GB.*sparse solver.*max_dense_nodes"),
    ):
        conv(x, edge_index)
    assert seen.largest < 10


def test_the_dense_limit_is_per_graph():
    edge_index, batch = torch.tensor([[0, 1], [1, 0]]), torch.arange(4).repeat_interleave(5)
    conv = GLCTWienerConv(1, solver="eigen", max_dense_nodes=5)
    assert conv(torch.ones(20, 1), edge_index, batch=batch).shape == (20, 1)


@pytest.mark.filterwarnings("ignore:The graph is directed")
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
def test_gradients_reach_the_edge_weights(shift, normalization):
    edge_index, weight, n = sensors(6)
    conv, x = random_layer(2, shift=shift, normalization=normalization), randn(n, 2)
    assert torch.autograd.gradcheck(lambda w: conv(x, edge_index, w), weight.requires_grad_())


@pytest.mark.parametrize(
    "options", [{"solver": "eigen"}, {"transform": "gfrft"}, {"num_nodes": 12}]
)
def test_the_eigen_solver_never_drops_them_silently(options):
    edge_index, weight, n = sensors()
    with pytest.raises(ValueError, match="detach"):
        GLCTWienerConv(1, **options)(torch.ones(n, 1), edge_index, weight.requires_grad_())


@pytest.mark.parametrize(("channels", "blocked"), [((64,), 0), ((8, 16), 0), ((8, 64), 16)])
def test_only_a_wide_mixing_layer_starts_with_channels_that_block_a_constant(channels, blocked):
    edge_index, _, n = SYMMETRIC["ring"]
    conv, x = GLCTWienerConv(*channels, transform="gft"), torch.ones(n, channels[0])
    gains = conv(x, edge_index) / (x if conv.lin is None else conv.lin(x))
    expected = (torch.arange(channels[-1]) < channels[-1] - blocked).float()
    torch.testing.assert_close(gains, expected.expand_as(gains), atol=1e-4, rtol=0)
