"""The denoiser under Lightning's other loops, callbacks and precisions."""

import copy

import pytest
import torch
from fields import CLEAN, CUT, GAPPY, GRAPH, NETWORK, NOISE_STD, NOISY, N, quiet_trainer
from pytorch_lightning.callbacks import EMAWeightAveraging
from torch.utils.data import DataLoader
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader as GraphLoader

from pyg_glct import basis_cache, knn_graph
from pyg_glct.estimation import gaps
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

OTHER = knn_graph(NETWORK.pos.flip(0), 3)


def trained(signals=CLEAN, num_nodes=N, **options):
    torch.manual_seed(0)
    model, trainer = (
        GLCTDenoiser(num_nodes, noise_std=NOISE_STD),
        quiet_trainer(max_epochs=1, **options),
    )
    trainer.fit(model, SnapshotDataModule(signals[:CUT], *GRAPH))
    return model, trainer


def test_a_checkpoint_of_averaged_weights_is_whole():
    model, trainer = trained(callbacks=[EMAWeightAveraging(decay=0.5)])
    trainer.save_checkpoint("new.ckpt")
    content = torch.load("new.ckpt")
    torch.save(content | {"current_model_state": {}}, "alone.ckpt")
    # Version 0.1.0 saved the state of a model that had not yet seen its data.
    content["state_dict"]["_extra_state"] = GLCTDenoiser(N).get_extra_state()
    torch.save(content, "old.ckpt")
    for path in ("new.ckpt", "alone.ckpt", "old.ckpt"):
        found = GLCTDenoiser.load_from_checkpoint(path)
        assert torch.equal(found.denoise(NOISY), model.denoise(NOISY))


@pytest.mark.parametrize("num_nodes", [N, None])
def test_predict_gives_what_denoise_does(num_nodes, monkeypatch):
    model, trainer = trained(num_nodes=num_nodes)
    expected, calls, prepare = copy.deepcopy(model).denoise(GAPPY), [], gaps.filter_precision
    monkeypatch.setattr(gaps, "filter_precision", lambda *a: calls.append(a) or prepare(*a))
    basis_cache.clear()
    found = trainer.predict(model, datamodule=SnapshotDataModule(GAPPY))
    torch.testing.assert_close(torch.cat(found), expected)
    assert len(calls) == (1 if num_nodes else 0)

    graphs = [GRAPH, OTHER, OTHER]
    items = [Data(x[:, None], g[0], edge_weight=g[1]) for x, g in zip(GAPPY, graphs, strict=False)]
    [found] = trainer.predict(model, GraphLoader(items, 3))
    expected = [model.denoise(x, *graph) for x, graph in zip(GAPPY, graphs, strict=False)]
    torch.testing.assert_close(found, torch.cat(expected)[:, None])


def test_a_list_of_loaders_each_with_its_own_graph():
    model, trainer = trained()
    loaders = [SnapshotDataModule(GAPPY, *OTHER).predict_dataloader(), DataLoader(GAPPY, 99)]
    found = [torch.cat(batches) for batches in trainer.predict(model, loaders)]
    torch.testing.assert_close(found, [model.denoise(GAPPY, *OTHER), model.denoise(GAPPY)])
    for run, name in [(trainer.validate, "val_loss"), (trainer.test, "test_loss")]:
        together = run(model, loaders, verbose=False)[1][f"{name}/dataloader_idx_1"]
        assert together == pytest.approx(run(model, loaders[1], verbose=False)[0][name])


def test_a_data_module_of_an_earlier_call_is_forgotten():
    model, trainer = trained()
    expected = model.denoise(NOISY)
    trainer.validate(model, SnapshotDataModule(CLEAN, *OTHER), verbose=False)
    torch.testing.assert_close(model.predict_step(NOISY), expected)
    torch.testing.assert_close(torch.cat(trainer.predict(model, DataLoader(NOISY, 99))), expected)
    trainer.fit_loop.max_epochs = 2
    trainer.fit(model, DataLoader(CLEAN, 99))
    assert torch.equal(model.denoise(NOISY), model.denoise(NOISY, *GRAPH))
    with pytest.raises(ValueError, match="hold no graph"):
        trainer.predict(GLCTDenoiser(N), DataLoader(NOISY))


def test_a_subclass_may_serve_its_own_loader():
    class Custom(SnapshotDataModule):
        def train_dataloader(self):
            return DataLoader(CLEAN, 99)

    model = GLCTDenoiser(N, noise_std=NOISE_STD)
    quiet_trainer(max_epochs=1).fit(model, Custom(CLEAN, *GRAPH))
    assert torch.equal(copy.deepcopy(model).denoise(NOISY), model.denoise(NOISY, *GRAPH))


@pytest.mark.parametrize("precision", ["16-true", "bf16-true"])
def test_true_half_precision_does_not_round_the_readings(precision):
    with pytest.warns(UserWarning, match="runs in 32 bits"):
        model, trainer = trained(CLEAN + 1013, precision=precision)
    expected = trained(CLEAN + 1013)[0].denoise(GAPPY + 1013)
    with pytest.warns(UserWarning, match="runs in 32 bits"):
        found = trainer.predict(model, DataLoader(GAPPY + 1013, 99))
    torch.testing.assert_close(torch.cat(found), expected)
    assert trainer.precision == precision


@pytest.mark.parametrize("precision", ["bf16-mixed", "64-true"])
def test_other_precisions_come_close(precision):
    model, trainer = trained(GAPPY + 1013, precision=precision)
    found = torch.cat(trainer.predict(model, DataLoader(GAPPY + 1013, 99))).float()
    expected = trained(GAPPY + 1013)[0].denoise(GAPPY + 1013)
    torch.testing.assert_close(found, expected, atol=0.2, rtol=0)
