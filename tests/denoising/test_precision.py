"""Half precision costs the pretrained model nothing that shows."""

import pytest
import torch
from fields import quiet_trainer
from torch_geometric.data import Batch, Data

from pyg_glct import denoise, knn_graph
from pyg_glct.graph.graph import PerGraph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule


def field(size):
    points = torch.rand(size, 2)
    clean = (6 * points[:, :1]).sin()
    return Data(clean + 0.3 * torch.randn(size, 1), knn_graph(points)[0], y=clean)


FIELDS = [field(1500), field(1000)]
BATCH = Batch.from_data_list(FIELDS)


def error(found):
    return float((found - BATCH.y).square().mean().sqrt())


@pytest.fixture(scope="module")
def usual_error():
    return error(denoise(BATCH, noise_std=0.3))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
@pytest.mark.parametrize("channels", [1, 3])
def test_sums_over_nodes_do_not_stall(dtype, channels):
    per_graph, ones = (
        PerGraph(torch.arange(10_000) % 2, 2),
        torch.ones(10_000, channels, dtype=dtype),
    )
    assert (per_graph.sum(ones) == 5000).all()
    assert (per_graph.mean(ones) == 1).all()


def test_a_batch_under_autocast(usual_error):
    with torch.autocast("cpu", torch.bfloat16):
        assert error(denoise(BATCH, noise_std=0.3)) < 1.02 * usual_error


def test_weights_in_half_precision(usual_error):
    model = GLCTDenoiser.from_pretrained(noise_std=0.3).bfloat16()
    assert error(model.denoise(BATCH)) < 1.1 * usual_error


def test_a_trainer_in_mixed_precision(usual_error):
    model, data = GLCTDenoiser.from_pretrained(noise_std=0.3), SnapshotDataModule(FIELDS)
    found = quiet_trainer(precision="bf16-mixed").predict(model, data)
    assert error(torch.cat(found)) < 1.02 * usual_error


def test_a_default_dtype_of_half_precision_rounds_neither_weights_nor_counts():
    counts, edges = torch.poisson(1000 + 300 * FIELDS[1].y).long(), FIELDS[1].edge_index

    def results():
        model = GLCTDenoiser.from_pretrained(noise_std=0.3)
        return model.denoise(FIELDS[1]), denoise(counts, edges, noise="poisson")

    expected = results()
    torch.set_default_dtype(torch.bfloat16)
    try:
        found = results()
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(found, expected)
