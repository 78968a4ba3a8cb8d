import pytest
import simulated_gpu
import torch
from observations import observed

from pyg_glct.denoising import pretrained
from pyg_glct.denoising.any_graph.network import ErrorHead
from pyg_glct.denoising.any_graph.pilot import smooth_estimate
from pyg_glct.denoising.components import _excess_noise
from pyg_glct.denoising.pretrained import (
    Network,
    for_any_readings,
    load_pretrained,
    save_pretrained,
)
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.knn import knn_graph
from pyg_glct.observation.degradation import Degradation

NODES = 300


@pytest.fixture(scope="module")
def network():
    return load_pretrained().requires_grad_(False)


def scene(seed=0):
    """A wave with a cliff [N, 1], its graph, and a blur."""
    torch.manual_seed(seed)
    positions = torch.rand(NODES, 2)
    signal = (5 * positions[:, :1]).sin() + 2 * (positions[:, 1:] > 0.5)
    blur = (-200 * torch.cdist(positions, positions) ** 2).softmax(dim=1)
    return signal, Graph(*knn_graph(positions, 6), NODES), blur


def colours(seed=0):
    """Four channels with one pattern: the clean ones, the noisy ones, their levels, the graph."""
    signal, graph, _ = scene(seed)
    clean = (signal + 0.5 * torch.randn_like(signal)) * torch.tensor([1.0, -2, 30, 1]) + 100
    noise = torch.tensor([0.3, 0.5, 10, 0.3])
    return clean, clean + noise * torch.randn_like(clean), noise, graph


def restore_channels(network, readings, graph, noise, matrix=None):
    observation = observed(noise, matrix)
    model = for_any_readings(Network(network), readings.size(-1), observation)
    restored = model(readings.view(-1, *readings.shape[-2:]), graph, observation)
    return restored.view(*readings.shape[:-2], *restored.shape[1:])


def error(x, clean):
    return float((x - clean).square().mean())


def test_the_weights_are_small_and_plain():
    assert pretrained.WEIGHTS.stat().st_size < 1e6
    assert torch.load(pretrained.WEIGHTS, weights_only=True)["format_version"] == 2


def test_each_load_is_a_fresh_copy_and_draws_no_random_numbers(tmp_path):
    state = torch.get_rng_state()
    with torch.inference_mode():
        changed = load_pretrained()
    assert torch.equal(torch.get_rng_state(), state)
    changed.decoder.weight.data.zero_()
    assert not changed.decoder.weight.is_inference()
    assert load_pretrained().decoder.weight.any()
    save_pretrained(changed, ErrorHead(changed.width), tmp_path / "own.pt")
    assert not load_pretrained(tmp_path / "own.pt").decoder.weight.any()


def test_it_removes_noise_fills_gaps_and_undoes_blur(network):
    clean, graph, blur = scene()
    noise = torch.randn_like(clean)
    assert error(network(clean + 0.5 * noise, graph, observed(0.5)), clean) < 0.3 * 0.5**2
    is_read = torch.rand_like(clean) < 0.4
    filled = network(clean.where(is_read, torch.nan), graph, observed(1e-6))
    assert error(filled, clean) < 0.12 * clean.var()
    torch.testing.assert_close(filled[is_read], clean[is_read], atol=1e-5, rtol=0)
    blurred = blur @ clean + 0.05 * noise
    problem = blurred, graph, observed(0.05, blur)
    assert error(network(*problem), clean) < error(smooth_estimate(*problem), clean)


def test_it_leaves_a_white_signal_almost_alone(network):
    _, graph, _ = scene()
    clean, noise = torch.randn(2, 8, NODES, 1)
    noisy = clean + 0.2 * noise
    assert error(network(noisy, graph, observed(0.2)), clean) < 1.03 * error(noisy, clean)


def test_channels_that_move_together_help_each_other(network):
    clean, noisy, noise, graph = colours()
    together = restore_channels(network, noisy, graph, noise)
    apart = network(noisy.T[..., None], graph, observed(noise[:, None, None]))[..., 0].T
    assert error(together / noise, clean / noise) < 0.5 * error(apart / noise, clean / noise)


@pytest.mark.parametrize("cause", ["unrelated", "own levels"])
def test_other_channels_are_restored_one_by_one(network, cause, monkeypatch):
    monkeypatch.setattr(pretrained, "VALUES_AT_ONCE", 3 * NODES)
    _, noisy, noise, graph = colours()
    noise = noise.expand_as(noisy)
    if cause == "unrelated":
        noisy = 3 * noise * torch.randn_like(noisy)
    else:
        noise = noise * torch.randn_like(noisy).exp()
    apart = network(noisy.T[..., None], graph, observed(noise.T[..., None]))[..., 0].T
    torch.testing.assert_close(
        restore_channels(network, noisy, graph, noise), apart, rtol=1e-4, atol=1e-3
    )


@pytest.mark.parametrize("is_blurred", [False, True])
def test_components_belong_to_one_graph_and_ignore_its_units(network, is_blurred):
    (_, first, noise, graph), blur = colours(), scene()[2] if is_blurred else torch.eye(NODES)
    first, second = blur @ first, blur @ (3 * noise * torch.randn_like(first))
    first[::7] = torch.nan
    degradation = Degradation.read(blur) if is_blurred else None
    stacked = restore_channels(network, torch.stack([first, second]), graph, noise, degradation)
    edges = torch.cat([graph.edge_index, graph.edge_index + NODES], dim=1)
    both = Graph(edges, graph.edge_weight.repeat(2), 2 * NODES, torch.arange(2 * NODES) // NODES)
    scale, offset = torch.tensor([1e3, 1e-3, 1, 5]), torch.tensor([1e4, 0, -300, 7])
    readings = scale * torch.cat([first, second]) + offset
    joined = restore_channels(network, readings, both, scale * noise, degradation)
    assert (((joined - offset) / scale - stacked.flatten(0, 1)) / noise).abs().max() < 0.05


def test_training_reaches_the_weights_through_the_components():
    clean, noisy, noise, graph = colours()
    network, noisy[0] = load_pretrained(), torch.nan
    loss = (restore_channels(network, noisy.requires_grad_(), graph, noise) - clean).square().mean()
    for grad in torch.autograd.grad(loss, [noisy, network.encoder.weight]):
        assert grad.isfinite().all()
        assert grad.any()


@pytest.mark.slow
def test_a_device_without_double_precision_gives_the_hosts_result(network, monkeypatch):
    monkeypatch.setattr("pyg_glct.graph.devices.WITHOUT_FLOAT64", ("meta",))
    monkeypatch.setattr("pyg_glct.graph.devices.WITH_CSR_PRODUCT", ("cpu",))
    (_, noisy, noise, graph), blur = colours(), scene()[2]
    problem = graph, noise, Degradation.read(blur.where(blur > 0.01, 0).to_sparse())
    expected = restore_channels(network, blur @ noisy, *problem)
    with simulated_gpu.running(), torch.no_grad():
        moved = (value.to(simulated_gpu.DEVICE) for value in (load_pretrained(), blur @ noisy))
        found = restore_channels(*moved, *problem).cpu()
    assert ((found - expected) / noise).abs().max() < 0.05


def test_the_excess_noise_of_a_component_is_what_a_simulation_shows():
    torch.manual_seed(0)
    signal, noise = torch.randn(2000, 1), torch.randn(2000, 400)
    readings = noise + signal * torch.eye(400)[0]
    power, axes = torch.linalg.eigh(readings.T @ readings / 2000)
    component = readings @ axes[:, -1:]
    rest = component - signal * (signal * component).mean() / signal.square().mean()
    assert abs(_excess_noise(power[-1], torch.tensor(0.2)) / rest.std() - 1) < 0.05
