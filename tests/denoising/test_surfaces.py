"""The pretrained model on point clouds whose graph joins the nearest of the noisy points."""

import warnings

import pytest
import torch
from torch.nn.functional import normalize
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning, denoise, knn_graph
from pyg_glct.lightning import GLCTDenoiser

pytestmark = pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")


def cloud(clean, noise_std):
    noisy = clean + noise_std * torch.randn_like(clean)
    edge_index, edge_weight = knn_graph(noisy, 10)
    return Data(noisy, edge_index, edge_weight=edge_weight)


def sphere(count, dimensions=3, norm=2):
    return normalize(torch.randn(count, dimensions), p=norm)


@pytest.mark.parametrize(
    ("dimensions", "norm", "noise_std", "most"),
    [(3, 2, 0.01, 0.4), (3, 2, 0.08, 0.4), (3, torch.inf, 0.03, 0.65), (2, 2, 0.01, 0.4)],
    ids=["sphere", "thick sphere", "cube", "circle"],
)
def test_points_come_nearer_to_their_surface_and_to_where_they_were(
    dimensions, norm, noise_std, most
):
    clean = sphere(1500, dimensions, norm)
    data = cloud(clean, noise_std)
    restored = denoise(data, noise_std=noise_std)
    after, before = ((x.norm(norm, dim=1) - 1).abs().mean() for x in (restored, data.x))
    assert after < most * before
    assert (restored - clean).norm() < 0.93 * (data.x - clean).norm()


def test_the_numbering_the_units_and_the_other_clouds_do_not_matter():
    first, second = cloud(sphere(300).double(), 0.03), cloud(sphere(200).double(), 0.03)
    alone = denoise(first, noise_std=0.03)
    together = denoise(Batch.from_data_list([second, first]), noise_std=0.03)
    torch.testing.assert_close(together[200:], alone)
    moved = 50 * first.x[order := torch.randperm(300)] + 1e4
    found = denoise(moved, *knn_graph(moved, 10), noise_std=50 * 0.03)
    torch.testing.assert_close((found - 1e4) / 50, alone[order], atol=1e-4, rtol=0)


def test_points_that_coincide():
    noisy = cloud(sphere(600), 0.03).x
    noisy[:150] = noisy[0]
    with warnings.catch_warnings(action="ignore", category=HarmWarning):  # copies show no noise
        restored = denoise(noisy, *knn_graph(noisy, 10), noise_std=0.03)
    assert (restored - noisy).norm(dim=1).max() < 0.2


def test_a_level_that_is_too_high_and_points_that_fill_a_volume_get_a_warning():
    with pytest.warns(HarmWarning, match="smoother than independent noise"):
        denoise(cloud(sphere(1000), 0.01), noise_std=0.03)
    with pytest.warns(HarmWarning, match="depend on the noise"):
        denoise(cloud(torch.rand(1000, 3), 0.1), noise_std=0.1)


def test_training_reaches_the_weights_through_the_heights():
    clean, model = sphere(200), GLCTDenoiser.from_pretrained(noise_std=0.03)
    data = cloud(clean, 0.03)
    restored = model(data)
    torch.testing.assert_close(restored, model.denoise(data), atol=1e-4, rtol=0)
    (restored - clean).square().sum().backward()
    assert model.network.decoder.weight.grad.abs().min() > 0


def test_a_cloud_keeps_its_treatment_in_a_stack_and_beside_anything(monkeypatch):
    data, small = cloud(sphere(300), 0.03), cloud(sphere(40), 0.03)
    graph, alone = (data.edge_index, data.edge_weight), denoise(data, noise_std=0.03)
    other = sphere(300)[:, :1].expand(-1, 3) + 0.03 * torch.randn(300, 3)
    field = Data(other, graph[0], edge_weight=graph[1])
    with warnings.catch_warnings(action="ignore", category=HarmWarning):
        mates = [denoise(item, noise_std=0.03) for item in (small, field)]
        batch = denoise(Batch.from_data_list([small, data, field]), noise_std=0.03)
        stacks = [denoise(torch.stack([other, data.x, data.x]), *graph, noise_std=0.03)]
        monkeypatch.setattr("pyg_glct.denoising.pretrained.VALUES_AT_ONCE", 1800)
        stacks.append(denoise(torch.stack([other, data.x, data.x]), *graph, noise_std=0.03))
    rounding = {"atol": 1e-3, "rtol": 0}
    torch.testing.assert_close(batch, torch.cat([mates[0], alone, mates[1]]), **rounding)
    torch.testing.assert_close(stacks, [torch.stack([mates[1], alone, alone])] * 2, **rounding)


@pytest.mark.parametrize(
    "gaps", [(7, 1), 7, slice(None, None, 10)], ids=["value", "point", "tenth"]
)
def test_a_cloud_with_gaps(gaps):
    data = cloud(sphere(1000), 0.03)
    whole = (denoise(data, noise_std=0.03).norm(dim=1) - 1).abs().mean()
    data.x[gaps] = torch.nan
    off = (denoise(data, noise_std=0.03).norm(dim=1) - 1).abs()
    assert off[data.x.isfinite().all(dim=1)].mean() < 1.1 * whole
    assert off.max() < 0.1
