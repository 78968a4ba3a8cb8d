"""The denoiser on a GPU gives what it gives on the host."""

import pytest
import torch
from fields import quiet_trainer
from tally import Tally
from torch_geometric.data import Batch, Data

from pyg_glct import denoise, knn_graph, restore
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

pytestmark = pytest.mark.filterwarnings("ignore:No 'noise_std' was given")
N, STD = 300, 0.3


def field(size=N):
    points = torch.rand(size, 2)
    clean, (edges, weight) = (6 * points[:, :1]).sin(), knn_graph(points)
    return Data(clean + STD * torch.randn(size, 1), edges, edge_weight=weight, y=clean, pos=points)


def error(found, clean):
    return float((found.cpu() - clean.cpu()).square().mean().sqrt())


def with_x(data, x):
    return Data(x, data.edge_index)


def under_a_matrix(data):
    matrix = torch.rand(N // 2, N) * (torch.rand(N // 2, N) < 0.02)
    readings = (matrix @ data.y + 0.1 * torch.randn(N // 2, 1)).T
    return (readings, data.edge_index), {"degradation": matrix, "noise_std": 0.1}


def on_a_sphere(_):
    points = torch.nn.functional.normalize(torch.randn(N, 3)) + 0.02 * torch.randn(N, 3)
    return (points, *knn_graph(points)), {"noise_std": 0.02}


def from_gauges(data):
    readings = data.x.where(torch.arange(N)[:, None] < 20, torch.nan)
    return [with_x(data, readings)], {"noise_std": STD, "covariates": data.pos, "bounds": (-1, 1)}


KNOWN = {"noise_std": STD}
CALLS = {
    "plain": lambda data: ([data], KNOWN),
    "no level": lambda data: ([data], {}),
    "exact": lambda data: ([with_x(data, data.y.where(data.x > -1, torch.nan))], {"noise_std": 0}),
    "record": lambda data: ((data.y.T + STD * torch.randn(24, N), data.edge_index), KNOWN),
    "batch": lambda data: ([Batch.from_data_list([data, field(200)])], KNOWN),
    "channels": lambda data: ([with_x(data, data.y + STD * torch.randn(N, 4))], KNOWN),
    "counts": lambda data: ([with_x(data, torch.poisson(9 * data.y + 10))], {"noise": "poisson"}),
    "matrix": under_a_matrix,
    "cloud": on_a_sphere,
    "gauges": from_gauges,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_restore(gpu, name):
    inputs, options = CALLS[name](field())
    expected = restore(*inputs, **options)
    found = restore(*(part.to(gpu) for part in inputs), **options)
    assert {part.device for part in found} == {gpu}
    tolerance = 0.01 * float(expected.values.std())
    torch.testing.assert_close([part.cpu() for part in found], expected, atol=tolerance, rtol=0)


def test_a_call_seldom_waits(gpu):
    warm_up, data = (field(size).to(gpu) for size in (N - 1, N))
    denoise(warm_up, noise_std=STD)
    with Tally() as tally:
        denoise(data.x, data.edge_index, data.edge_weight, noise_std=STD)
    assert tally.waits.total() <= 30


@pytest.mark.parametrize("readings_are_there", [False, True])
def test_map_coordinates_keep_their_digits(gpu, readings_are_there):
    data, northing = field(), 5_400_000.0
    expected = denoise(data, noise_std=STD)
    data.x = data.x.double() + northing
    model = GLCTDenoiser.from_pretrained(noise_std=STD).to(gpu)
    found = model.denoise(data.to(gpu) if readings_are_there else data)
    assert error(found - northing, expected) < 1e-3


@pytest.mark.cuda
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
def test_a_batch_under_autocast(gpu, dtype):
    batch = Batch.from_data_list([field(3000), field(2000)]).to(gpu)
    expected = error(denoise(batch, noise_std=STD), batch.y)
    with torch.autocast("cuda", dtype):
        assert error(denoise(batch, noise_std=STD), batch.y) < 1.02 * expected


@pytest.mark.cuda
def test_deterministic_algorithms(gpu, deterministic):
    batch = Batch.from_data_list([field(3000), field(2000)]).to(gpu)
    batch.x[::3] = torch.nan
    assert torch.equal(*(denoise(batch, noise_std=STD) for _ in range(2)))


@pytest.mark.cuda
@pytest.mark.parametrize("precision", ["32-true", "16-mixed", "bf16-mixed"])
@pytest.mark.parametrize("kind", ["filter", "eigenvectors", "deep", "any graph", "pretrained"])
def test_a_trainer_learns_as_on_the_host(gpu, kind, precision):
    data = field()
    clean = data.y.T * torch.randn(96, 1)
    noisy = clean + STD * torch.randn_like(clean)
    noisy[::2, ::7] = torch.nan
    pairs = zip(noisy[..., None], clean[..., None], strict=True)
    snapshots = [Data(x, data.edge_index, y=y) for x, y in pairs]
    sizes = {
        "filter": {"num_nodes": N},
        "eigenvectors": {"num_nodes": N, "num_eigenvectors": 16},
        "deep": {"num_nodes": N, "depth": 2},
        "any graph": {"depth": 2},
    }

    def error_after_a_fit(**options):
        torch.manual_seed(0)
        model = GLCTDenoiser(**sizes[kind]) if kind in sizes else GLCTDenoiser.from_pretrained()
        module = SnapshotDataModule(snapshots, batch_size=16)
        (trainer := quiet_trainer(max_epochs=4, **options)).fit(model, module)
        found = error(torch.cat(trainer.predict(model, module)).view_as(clean), clean)
        model.to(trainer.strategy.root_device).save("model.ckpt")
        opened = GLCTDenoiser.load_from_checkpoint("model.ckpt", map_location="cpu")
        return found, error(opened.denoise(noisy, data.edge_index), clean)

    there = error_after_a_fit(accelerator="gpu", devices=1, precision=precision)
    assert there == pytest.approx(error_after_a_fit(), rel=0.1)


@pytest.mark.cuda
@pytest.mark.parametrize("depth", [0, 2])
def test_fit_denoiser(gpu, depth):
    data = field()
    clean = data.y.T * torch.randn(96, 1)
    given = clean + STD * torch.randn_like(clean), data.edge_index
    options = {"noise_std": STD, "steps": 20, "depth": depth}
    expected = error(fit_denoiser(*given, **options).denoise(given[0]), clean)
    moved = [tensor.to(gpu) for tensor in given]
    for model in (
        fit_denoiser(*moved, **options),
        fit_denoiser(*given, **options, accelerator="gpu"),
    ):
        assert error(model.denoise(moved[0]), clean) == pytest.approx(expected, rel=0.1)
