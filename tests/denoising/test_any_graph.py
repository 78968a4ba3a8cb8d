import pytest
import torch
from observations import observed

from pyg_glct.denoising.any_graph import network as stages
from pyg_glct.denoising.any_graph import pilot
from pyg_glct.denoising.any_graph.network import AnyGraphNetwork
from pyg_glct.denoising.any_graph.pilot import smooth_estimate
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.knn import knn_graph

NODES = 30
KINDS = ["noise", "gaps", "blur", "mixing", "differences"]
NO_EDGES = torch.zeros(2, 0, dtype=torch.long)


@pytest.fixture(params=[False, True], ids=["local", "adaptive"])
def network(request):
    """Two channels, and weights that have moved from their start."""
    torch.manual_seed(0)
    network = AnyGraphNetwork(2, depth=3, width=8, adaptive=request.param).double()
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return network.requires_grad_(False)


def problem(kind, seed=0):
    """The readings [M, 2], the graph, uneven noise, and G as a matrix or None."""
    torch.manual_seed(seed)
    positions = torch.rand(NODES, 2, dtype=torch.float64)
    graph, eye = Graph(*knn_graph(positions, 4), NODES), torch.eye(NODES).double()
    matrix = {
        "blur": (-20 * torch.cdist(positions, positions)).softmax(dim=1),
        "mixing": torch.randn(NODES + 5, NODES).double(),
        "differences": eye.diff(dim=0),
    }.get(kind)
    readings = (4 * positions).sin() if matrix is None else matrix @ (4 * positions).sin()
    noise = 0.1 + 0.2 * torch.rand_like(readings)
    readings += noise * torch.randn_like(readings)
    if kind != "noise":
        readings[torch.rand_like(readings) < 0.3] = torch.nan
    return readings, graph, noise, matrix


def run(network, readings, graph, noise, matrix=None):
    return network(readings, graph, observed(noise, matrix))


@pytest.mark.parametrize("kind", KINDS)
def test_untrained_it_returns_each_nodes_reading_or_else_the_smooth_estimate(kind):
    readings, *rest = problem(kind)
    ours = run(AnyGraphNetwork(2, depth=2).double(), readings, *rest).detach()
    expected = run(smooth_estimate, readings, *rest)
    if kind in ("noise", "gaps"):
        expected = readings.where(~readings.isnan(), expected)
    torch.testing.assert_close(ours, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_smooth_estimate_is_a_tikhonov_solution(kind):
    readings, graph, noise, matrix = problem(kind)
    ours = run(smooth_estimate, readings, graph, noise, matrix)
    # At a Tikhonov solution, the likelihood's gradient is a multiple of Lx, but for a faint ridge.
    matrix = torch.eye(NODES).double() if matrix is None else matrix
    gradient = matrix.T @ ((readings - matrix @ ours) / noise**2).nan_to_num()
    weights = torch.zeros(NODES, NODES).index_put(tuple(graph.edge_index), graph.edge_weight)
    weights = (weights / weights.sum(0).outer(weights.sum(0)).sqrt()).double()
    roughness = (weights.sum(0).diag() - weights) @ ours
    assert torch.cosine_similarity(gradient, roughness, dim=0).min() > 0.99


@pytest.mark.parametrize(
    ("kind", "scale"), list(zip(KINDS, [1e-25, 1e25, 3, 1e-25, 1e25], strict=True))
)
def test_it_follows_any_offset_and_scale(network, kind, scale):
    readings, graph, noise, matrix = problem(kind)
    offset = torch.tensor([1e5, -7.0]).double().expand(NODES, 2)
    moved = scale * (readings + (offset if matrix is None else matrix @ offset))
    ours = run(network.float(), moved, graph, scale * noise, matrix) / scale
    expected = run(network, readings, graph, noise, matrix) + offset * (kind != "differences")
    torch.testing.assert_close(ours, expected, atol=5e-3, rtol=0)


def test_a_large_offset_in_single_precision_costs_only_its_own_rounding(network):
    readings, graph, noise, _ = problem("gaps")
    moved = readings.float() + 1e5
    ours, expected = (run(network.float(), y, graph, noise) for y in (moved, moved - 1e5))
    torch.testing.assert_close(ours - 1e5, expected, atol=2**-7, rtol=0)


@pytest.mark.parametrize("kinds", [["noise", "gaps", "noise"], ["blur", "mixing", "differences"]])
def test_a_graph_does_not_depend_on_the_others_in_its_batch(network, kinds):
    problems = [problem(kind, seed) for seed, kind in enumerate(kinds)]
    readings, graph, noise, matrix = problems[1]
    problems[1] = 1e3 * readings, graph, 1e3 * noise, matrix
    readings, graphs, noises, matrices = zip(*problems, strict=True)
    edges = torch.cat([graph.edge_index + i * NODES for i, graph in enumerate(graphs)], dim=1)
    weights = torch.cat([graph.edge_weight * 8**i for i, graph in enumerate(graphs)])
    batch = Graph(edges, weights, 3 * NODES, torch.arange(3).repeat_interleave(NODES))
    matrix = None if matrices[0] is None else torch.block_diag(*matrices)
    together = run(network, torch.cat(readings), batch, torch.cat(noises), matrix)
    for ours, one in zip(together.split(NODES), problems, strict=True):
        alone = run(network, *one)  # sums in another order may end a solve a step sooner
        torch.testing.assert_close(ours, alone, rtol=0, atol=pilot.PILOT_TOLERANCE * alone.std())


def test_a_snapshot_does_not_depend_on_the_others(network):
    complete, graph, noise, _ = problem("noise")
    one_channel = complete.clone()
    one_channel[3, 0] = torch.nan
    snapshots = torch.stack([complete, problem("gaps")[0], one_channel, complete * torch.nan])
    alone = torch.stack([run(network, snapshot, graph, noise) for snapshot in snapshots])
    torch.testing.assert_close(run(network, snapshots, graph, noise), alone)
    assert not alone[-1].any()


def test_a_gap_is_a_degradation_that_drops_a_reading(network):
    readings, graph, noise, _ = problem("noise")
    is_kept = torch.arange(NODES) % 3 == 0
    with_gaps = run(network, readings.where(is_kept[:, None], torch.nan), graph, noise)
    dropped = run(network, readings[is_kept], graph, noise[is_kept], torch.eye(NODES)[is_kept])
    torch.testing.assert_close(with_gaps, dropped)


@pytest.mark.parametrize("kind", ["noise", "gaps", "blur"])
def test_the_order_of_the_nodes_and_the_form_of_the_edges_do_not_matter(network, kind):
    readings, graph, noise, matrix = problem(kind)
    expected, order = run(network, readings, graph, noise, matrix), torch.randperm(NODES)
    once = graph.edge_index[0] < graph.edge_index[1]
    edges = torch.cat([order.argsort()[graph.edge_index[:, once]], torch.tensor([[0], [0]])], dim=1)
    other = Graph(edges, torch.cat([graph.edge_weight[once], torch.ones(1)]), NODES)
    matrix = None if matrix is None else matrix[order][:, order]
    ours = run(network, readings[order], other, noise[order], matrix)
    torch.testing.assert_close(ours, expected[order])


@pytest.mark.parametrize("kind", ["noise", "gaps", "blur"])
def test_its_gradient_in_the_readings_is_the_slope(network, kind, monkeypatch):
    for module, name in (pilot, "PILOT"), (stages, "STEP"):
        monkeypatch.setattr(module, f"{name}_TOLERANCE", 1e-11)
        monkeypatch.setattr(module, f"{name}_STEPS", 200)
    readings, *rest = problem(kind)
    direction = torch.randn_like(readings)

    def score(step):
        return run(network, readings + step * direction, *rest).sin().sum()

    zero = torch.zeros((), dtype=torch.float64, requires_grad=True)
    slope = (score(1e-6) - score(-1e-6)) / 2e-6
    torch.testing.assert_close(torch.autograd.grad(score(zero), zero)[0], slope, rtol=1e-4, atol=0)


@pytest.mark.parametrize("noise", [1e-30, 0.1, 1e30])
@pytest.mark.parametrize("edges", [NO_EDGES, torch.tensor([[0, 1, 2, 3], [1, 0, 3, 2]])])
@pytest.mark.parametrize("unread", [[], [2, 3, 4], [0, 1, 2, 3, 4]])
def test_isolated_and_unread_nodes_get_finite_results_and_gradients(network, unread, edges, noise):
    readings = torch.tensor([[1.0, 5], [2, 5], [3, 5], [4, 5], [5, 5]])
    readings[unread] = torch.nan
    network.float().requires_grad_()
    ours = run(network, readings.requires_grad_(), Graph(edges, None, 5), noise)
    assert ours.isfinite().all()
    if noise < 1:
        assert ((ours - readings).nan_to_num().abs() <= 20 * noise).all()
        grads = torch.autograd.grad(ours.sum(), [readings, *network.parameters()])
        assert all(grad.isfinite().all() for grad in grads)


def test_tiles_give_what_training_gives(network, monkeypatch):
    monkeypatch.setattr("pyg_glct.denoising.any_graph.network.TILE_ROWS", 7)
    with torch.no_grad():
        tiled = run(network, *problem("noise"))
    torch.testing.assert_close(tiled, run(network, *problem("noise")))
