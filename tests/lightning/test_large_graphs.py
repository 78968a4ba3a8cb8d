"""Above the size at which N × N matrices give way, which these tests lower."""

import pytest
import scipy.sparse
import torch
from fields import quiet_trainer
from torch_geometric.data import Batch, Data

from pyg_glct import denoise, knn_graph
from pyg_glct.fitting import large_graph, record
from pyg_glct.fitting.job import FitJob
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

SIZE, STD = 1500, 0.4
POS = torch.rand(SIZE, 2)
GRAPH = knn_graph(POS)
STRIPES = (8 * POS.T).sin().sign()
WAVES = (3 * POS @ torch.randn(2, 12) + 6 * torch.rand(12)).sin().T
WITH_BASELINES = WAVES + 2 * torch.randn(SIZE)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(record, "MAX_PILOT_NODES", 500)
    monkeypatch.setattr(large_graph, "PART_NODES", 200)
    monkeypatch.setattr(large_graph, "BATCH_SIZE", 2)


def noisy(clean):
    return clean + STD * torch.randn_like(clean)


def error(restored, clean):
    return float((restored - clean).square().mean()) / STD**2


def test_one_noisy_snapshot_is_enough():
    readings = noisy(STRIPES[0])
    model = fit_denoiser(readings, *GRAPH, STD, depth=1, steps=4)
    assert error(model.denoise(readings), STRIPES[0]) < 0.25
    assert model.hparams["loss"] == "sure"  # a later fit must not take noisy readings for clean
    model.save("model.ckpt")
    found = GLCTDenoiser.load_from_checkpoint("model.ckpt")
    assert torch.equal(found.denoise(readings), model.denoise(readings))
    assert found.report == model.report


def test_further_training_that_loses_on_held_out_parts_is_dropped(monkeypatch):
    monkeypatch.setattr(
        FitJob, "train", lambda _, __, run: run.module.network.decoder.bias.data.add_(1)
    )
    readings = noisy(STRIPES)
    model = fit_denoiser(readings, *GRAPH, STD, depth=1)
    assert model.report.network_error_ratio > 2
    expected = denoise(readings, *GRAPH, noise_std=STD)
    torch.testing.assert_close(model.denoise(readings), expected, atol=1e-3, rtol=0)


def test_clean_snapshots_give_a_true_expected_gain():
    model = fit_denoiser(STRIPES, *GRAPH, STD, clean=True, depth=1, steps=4)
    clean = STRIPES.repeat(8, 1)
    found = torch.tensor(error(model.denoise(noisy(clean)), clean))
    assert model.report.expected_gain_db == pytest.approx(-10 * found.log10(), abs=1.5)


@pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")
def test_a_nodes_own_baseline_is_no_noise_in_one_call():
    readings = noisy(WITH_BASELINES)
    readings[-1] = torch.nan  # an empty snapshot must not be the one that is held out
    model = fit_denoiser(readings, *GRAPH, depth=1, steps=2)
    assert model.report.noise_std == pytest.approx(STD, rel=0.1)
    assert error(model.denoise(noisy(WITH_BASELINES[:3])), WITH_BASELINES[:3]) < 0.3


@pytest.mark.parametrize("count", [3, 12])
@pytest.mark.parametrize("part_size", [None, 200])
def test_a_nodes_own_baseline_is_no_noise_under_a_trainer(count, part_size):
    model = GLCTDenoiser()
    data = SnapshotDataModule(noisy(WITH_BASELINES[:count]), *GRAPH, part_size=part_size)
    with pytest.warns(UserWarning, match="estimated noise_std"):
        quiet_trainer(max_steps=1, limit_val_batches=0).fit(model, data)
    assert model.noise_std == pytest.approx(STD, rel=0.15)


def test_a_sparse_g():
    matrix = scipy.sparse.identity(SIZE, format="csr")[::3]
    model = fit_denoiser(WAVES[:2], *GRAPH, STD, clean=True, degradation=matrix, depth=1)
    assert error(model.denoise(noisy(WAVES[2:4, ::3])), WAVES[2:4]) < 0.4


def test_a_graph_keeps_its_baselines_beside_one_of_another_size():
    model = fit_denoiser(noisy(WITH_BASELINES), *GRAPH, STD, depth=1, steps=1)
    own = Data(noisy(WITH_BASELINES[0, :, None]), GRAPH[0], edge_weight=GRAPH[1])
    edges, weights = knn_graph(POS[:200])
    items = [Data(noisy(WAVES[0, :200, None]), edges, edge_weight=weights), own]
    alone = torch.cat([model(item) for item in items])
    torch.testing.assert_close(model(Batch.from_data_list(items)), alone, atol=2e-3, rtol=0)
