"""What Lightning's callbacks, loops and users expect of any module."""

import copy
from pathlib import Path

import pytest
import torch
from fields import CLEAN, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from pytorch_lightning.callbacks import (
    BaseFinetuning,
    BatchSizeFinder,
    EMAWeightAveraging,
    LambdaCallback,
    LearningRateFinder,
    ModelCheckpoint,
    ModelPruning,
)
from torch.utils.data import DataLoader
from torch_geometric.data import Data
from torch_geometric.data.lightning import LightningNodeData

from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

TWO = torch.stack([CLEAN, CLEAN.flip(0)], dim=-1)[:40]


def deep(size=None, **options):
    return GLCTDenoiser(size, depth=1, width=8, **{"noise_std": NOISE_STD} | options)


def data(signals=TWO, batch_size=8, **options):
    return SnapshotDataModule(signals, *GRAPH, batch_size=batch_size, **options)


def recording_rates(rates):
    def record(trainer, *_):
        rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    return LambdaCallback(on_train_batch_start=record)


@pytest.mark.parametrize("size", [N, None])
def test_every_loop_goes_through_forward(size):
    model, trainer, stages = deep(size), quiet_trainer(max_epochs=1), set()
    model.register_forward_hook(lambda *_: stages.add(trainer.state.stage))
    trainer.fit(model, data())
    trainer.predict(model, data())
    model.denoise(TWO)
    assert stages == {"sanity_check", "train", "validate", "predict", None}


@pytest.mark.parametrize("size", [N, None])
def test_a_checkpoint_in_mid_run_holds_the_average_of_every_weight(size):
    average, saver = EMAWeightAveraging(decay=0.9), ModelCheckpoint(".", "saved")
    model = deep(size)
    quiet_trainer(max_epochs=2, callbacks=[average, saver], enable_checkpointing=True).fit(
        model, data()
    )
    found = dict(GLCTDenoiser.load_from_checkpoint("saved.ckpt").named_parameters())
    live = torch.load("saved.ckpt")["current_model_state"]
    assert not torch.equal(live["network.decoder.weight"], found["network.decoder.weight"])
    torch.testing.assert_close(found, dict(model.named_parameters()), atol=0, rtol=0)


@pytest.mark.parametrize("size", [N, None])
def test_pruning_reaches_every_weight(size):
    model, pruning = deep(size), ModelPruning("random_unstructured", amount=0.3)
    quiet_trainer(max_epochs=2, callbacks=[pruning]).fit(model, data())
    stage = model.network.stages[0]
    for module in stage.conv.response, stage.conv.lin, stage.filtered:
        assert 0 < (module.weight == 0).float().mean() < 1
    model.save("pruned.ckpt")
    assert torch.equal(GLCTDenoiser.load_from_checkpoint("pruned.ckpt")(TWO), model(TWO))


def test_the_rate_that_a_finder_suggests_is_used_and_the_graph_stays():
    finder, rates, model = LearningRateFinder(1e-4, 0.3, 25, early_stop_threshold=None), [], deep()
    quiet_trainer(max_steps=6, callbacks=[finder, recording_rates(rates)]).fit(model, data())
    expected = []
    same = deep(lr=finder.optimal_lr.suggestion())
    quiet_trainer(max_steps=6, callbacks=[recording_rates(expected)]).fit(same, data())
    assert rates == pytest.approx(expected)
    assert torch.equal(model.denoise(TWO), model.denoise(TWO, *GRAPH))


def test_the_batch_size_finder_leaves_the_graph_and_a_schedule_that_ends_at_zero():
    model, finder = deep(), BatchSizeFinder(steps_per_trial=1, init_val=2, max_trials=2)
    trainer = quiet_trainer(max_epochs=2, callbacks=[finder])
    trainer.fit(model, data(batch_size=2))
    assert torch.equal(model.denoise(TWO), model.denoise(TWO, *GRAPH))
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0)


@pytest.mark.parametrize("batch_size", [16, 1])
def test_the_rate_goes_on_falling_after_resuming_with_other_batches(batch_size):
    stop = LambdaCallback(
        on_train_epoch_end=lambda t, _: setattr(t, "should_stop", t.current_epoch == 1)
    )
    rates, first = [], quiet_trainer(max_epochs=4, callbacks=[stop], limit_val_batches=0)
    first.fit(deep(), data(batch_size=2))
    first.save_checkpoint("half.ckpt")
    second = quiet_trainer(max_epochs=4, callbacks=[recording_rates(rates)], limit_val_batches=0)
    second.fit(deep(), data(batch_size=batch_size), ckpt_path="half.ckpt")
    assert rates == sorted(rates, reverse=True)
    assert (rates[0], second.optimizers[0].param_groups[0]["lr"]) == pytest.approx((0.005, 0))


class FreezeStages(BaseFinetuning):
    def freeze_before_training(self, module):
        self.freeze([module.network.stages, module.conv])

    def finetune_function(self, *_):
        pass


@pytest.mark.parametrize("by_callback", [False, True])
def test_frozen_weights_stay_frozen(by_callback):
    model, signals = deep(N), torch.stack([CLEAN, CLEAN], dim=-1).repeat(2, 1, 1)
    frozen = "network.stages", "conv"
    if not by_callback:
        frozen += ("network.embedding",)  # there are enough snapshots to learn it
        for name, weight in model.named_parameters():
            weight.requires_grad_(not name.startswith(frozen))
    before = copy.deepcopy(dict(model.named_parameters()))
    quiet_trainer(max_steps=3, callbacks=[FreezeStages()] * by_callback).fit(model, data(signals))
    after = dict(model.named_parameters())
    unchanged = {name for name, weight in before.items() if torch.equal(weight, after[name])}
    assert unchanged == {name for name in before if name.startswith(frozen)}
    assert not any(after[name].requires_grad for name in unchanged)


def test_an_optimizers_hooks_fire_once_a_step():
    torch.optim.Adam([torch.zeros(1)])  # which makes torch wrap Adam's own step in the hooks
    calls = []

    def hook(trainer, _):
        trainer.optimizers[0].register_step_post_hook(lambda *_: calls.append(1))

    quiet_trainer(max_steps=3, callbacks=[LambdaCallback(on_train_start=hook)]).fit(deep(), data())
    assert len(calls) == 3


def test_a_data_module_serves_every_batch_after_a_fit_that_stopped_early():
    module = data()
    quiet_trainer(max_steps=3).fit(deep(), module)
    assert len(list(module.train_dataloader())) == 4
    for source in module.train_dataloader(), module:
        trainer = quiet_trainer(max_epochs=2)
        trainer.fit(deep(), source)
        assert trainer.global_step == 8


def test_a_reloaded_denoiser_learns_from_pairs_as_the_live_one_does():
    live = GLCTDenoiser(N)
    with pytest.warns(UserWarning, match="estimated noise_std"):
        quiet_trainer(max_steps=1).fit(live, data(NOISY))
    live.save("model.ckpt")
    models = live, GLCTDenoiser.load_from_checkpoint("model.ckpt")
    for model in models:
        quiet_trainer(max_steps=3).fit(model, data(NOISY, targets=CLEAN))
    assert torch.equal(*(model.denoise(NOISY) for model in models))


@pytest.mark.filterwarnings("ignore:::lightning")
def test_the_masks_of_one_graph_choose_the_nodes_of_each_stage():
    import lightning.pytorch
    import pytorch_lightning

    place = torch.arange(N) % 3
    masks = {f"{stage}_mask": place == n for n, stage in enumerate(["train", "val", "test"])}

    def fit(targets):
        torch.manual_seed(0)
        whole = Data(NOISY[0, :, None], GRAPH[0], y=targets[:, None], **masks)
        module = LightningNodeData(whole, loader="full", pin_memory=False)
        is_own = isinstance(module, pytorch_lightning.LightningDataModule)
        trainer = quiet_trainer(pytorch_lightning if is_own else lightning.pytorch, max_epochs=2)
        trainer.fit(model := GLCTDenoiser(), module)
        return model.denoise(whole)[:, 0], trainer.test(model, module, verbose=False)[0]

    restored, logged = fit(CLEAN[0])
    assert torch.equal(fit(CLEAN[0] + 100 * masks["test_mask"])[0], restored)
    expected = (restored - CLEAN[0])[masks["test_mask"]].square().mean()
    assert logged["test_loss"] == pytest.approx(float(expected), rel=1e-4)


def test_a_trainer_goes_on_to_another_model():
    trainer = quiet_trainer(max_steps=1)
    trainer.fit(deep(), data())
    [logged] = trainer.validate(deep(edge_index=GRAPH[0]), DataLoader(CLEAN, 99), verbose=False)
    assert logged["val_snr_gain"] == 0  # an untrained network changes nothing
    assert not list(Path().iterdir())
