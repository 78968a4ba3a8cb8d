"""The denoiser with depth, on signals that no linear filter suits: a step in a random place."""

import copy
import pickle
import warnings
from dataclasses import replace

import pytest
import torch
from fields import GRAPH, NETWORK, N, quiet_trainer
from pytorch_lightning.callbacks import EMAWeightAveraging, LambdaCallback, ModelCheckpoint
from torch.distributed import checkpoint as distributed_checkpoint
from torch_geometric.data import Batch, Data

from pyg_glct import knn_graph
from pyg_glct.denoising.errors import Errors
from pyg_glct.fitting import network, optimizer
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

STD = 0.4
STEPS = ((NETWORK.pos - 0.5) @ torch.randn(2, 700)).sign().T
NOISY = STEPS + STD * torch.randn_like(STEPS)
CUT = 500


def error(model):
    return float((model.denoise(NOISY[CUT:]) - STEPS[CUT:]).square().mean()) / STD**2


def clouds(count, channels=1):
    items = []
    for size in torch.randint(30, 60, (count,)).tolist():
        pos = torch.rand(size, 2)
        clean = ((pos - 0.5) @ torch.randn(2, channels)).sign()
        items.append(Data(clean + STD * torch.randn_like(clean), knn_graph(pos)[0], y=clean))
    return items


def briefly_trained(num_nodes, depth, channels, **options):
    model = GLCTDenoiser(num_nodes, depth=depth, width=8, noise_std=STD)
    signals = STEPS[:16, :, None] * torch.arange(1, channels + 1)
    trainer = quiet_trainer(max_epochs=1, **options)
    trainer.fit(model, SnapshotDataModule(signals, *GRAPH, batch_size=8))
    return model, trainer, signals


@pytest.fixture(scope="module")
def best_linear_error():
    gains = torch.linalg.lstsq(NOISY[CUT:], STEPS[CUT:]).solution  # fitted to the test part itself
    return float((NOISY[CUT:] @ gains - STEPS[CUT:]).square().mean()) / STD**2


@pytest.mark.parametrize(
    ("num_nodes", "loss", "signals", "targets"),
    [(N, "mse", STEPS, None), (N, "sure", NOISY, None), (N, "l1", NOISY, STEPS)],
    ids=["clean", "noisy", "pairs"],
)
def test_it_beats_the_best_linear_filter(num_nodes, loss, signals, targets, best_linear_error):
    model = GLCTDenoiser(num_nodes, depth=2, loss=loss, noise_std=STD if targets is None else None)
    targets = None if targets is None else targets[:CUT]
    data = SnapshotDataModule(signals[:CUT], *GRAPH, targets=targets, val_fraction=0)
    quiet_trainer(max_steps=60).fit(model, data)
    assert error(model) < 0.6 * best_linear_error


def test_graphs_of_different_sizes_and_the_l1_loss_in_the_datas_units():
    model, trainer = GLCTDenoiser(depth=2, loss="l1"), quiet_trainer(max_steps=120)
    data = SnapshotDataModule(items := clouds(60, 2), batch_size=10, test_fraction=0.1)
    trainer.fit(model, data)
    batch = Batch.from_data_list(items[-6:])
    restored = model.denoise(batch)
    assert (restored - batch.y).square().mean() < 0.4 * STD**2
    [logged] = trainer.test(model, data, verbose=False)
    assert logged["test_loss"] == pytest.approx(float((restored - batch.y).abs().mean()), rel=1e-3)
    each = [model.denoise(item.x, item.edge_index) for item in items[-6:]]
    torch.testing.assert_close(torch.cat(each), restored, atol=1e-4, rtol=0)
    torch.testing.assert_close(model(batch), restored)


def test_a_network_for_normals_sees_which_way_they_point():
    """Each clean vector is the noisy one turned by a quarter, which no detail shows."""
    noisy = torch.nn.functional.normalize(
        torch.randn(40, 1, 2) + 0.1 * torch.randn(40, N, 2), dim=-1
    )
    clean, model = noisy.flip(-1) * torch.tensor([1, -1]), GLCTDenoiser(depth=1, width=8)
    with warnings.catch_warnings(action="ignore"):
        quiet_trainer(max_steps=80).fit(model, SnapshotDataModule(noisy, *GRAPH, targets=clean))
    assert (model(noisy) - clean).norm() < 0.3 * (noisy - clean).norm()
    model.save("normals.ckpt")
    assert torch.equal(GLCTDenoiser.load_from_checkpoint("normals.ckpt")(noisy), model(noisy))


@pytest.mark.slow
@pytest.mark.parametrize("clean", [True, False])
def test_fit_denoiser_keeps_a_network_that_wins(clean, best_linear_error):
    signals = (STEPS if clean else NOISY)[:CUT].clone()
    signals[3, 4] = signals[7] = torch.nan
    model = fit_denoiser(signals, *GRAPH, STD, clean, depth=1, steps=30, heads=2)
    assert error(model) < 0.6 * best_linear_error
    assert (model.report.depth, model.report.network_error_ratio < 0.6) == (1, True)
    model.save("model.ckpt")
    found = GLCTDenoiser.load_from_checkpoint("model.ckpt")
    assert torch.equal(found.denoise(signals), model.denoise(signals))
    assert found.report == model.report


def test_fit_denoiser_drops_a_network_that_has_nothing_to_add():
    gaussian = torch.randn(CUT, 3) @ torch.randn(3, N)
    deep, plain = (
        fit_denoiser(gaussian, *GRAPH, STD, True, depth=depth, steps=10, heads=2)
        for depth in (1, 0)
    )
    assert (deep.report.depth, plain.report.network_error_ratio) == (0, None)
    assert deep.report.network_error_ratio == pytest.approx(1, abs=0.02)
    assert torch.equal(deep.denoise(NOISY), plain.denoise(NOISY))


@pytest.mark.parametrize(("clean", "depth"), [(True, 1), (False, 0)])
def test_a_narrow_win_on_a_few_noisy_snapshots_may_be_chance(clean, depth, monkeypatch):
    errors = Errors(400 * torch.tensor([[1], [0.3], [0.28], [0.02]]).double(), not clean)
    monkeypatch.setattr(network._Folds, "validate", lambda _: errors)
    model = fit_denoiser(NOISY[:100], *GRAPH, STD, clean, depth=1, steps=2, heads=1)
    assert model.report.network_error_ratio == pytest.approx(0.28 / 0.3)
    assert model.report.depth == depth


@pytest.mark.parametrize("num_nodes", [N, None])
def test_interrupted_training_resumes_to_the_same_result(num_nodes):
    signals = torch.stack([STEPS, 100 * NOISY], dim=-1)[:40]

    def train(seed, callbacks=(), **options):
        torch.manual_seed(seed)
        model = GLCTDenoiser(num_nodes, depth=1, width=8, noise_std=[STD, 30])
        trainer = quiet_trainer(
            max_epochs=2, callbacks=list(callbacks), enable_checkpointing=bool(callbacks)
        )
        trainer.fit(model, SnapshotDataModule(signals, *GRAPH, batch_size=8), **options)
        return model.denoise(signals)

    crash = LambdaCallback(on_train_batch_start=lambda t, *_: 1 / (t.global_step - 5) and None)
    with pytest.raises(ZeroDivisionError):
        train(0, [ModelCheckpoint(".", "saved", every_n_train_steps=3), crash])
    assert torch.equal(train(1, ckpt_path="saved.ckpt", weights_only=True), train(0))


@pytest.mark.filterwarnings("ignore:torch.distributed is")
@pytest.mark.parametrize(
    ("num_nodes", "depth", "channels"), [(N, 0, 1), (None, 0, 2), (N, 1, 3), (None, 1, 1)]
)
def test_every_way_of_saving_gives_a_whole_denoiser(num_nodes, depth, channels):
    model, trainer, signals = briefly_trained(
        num_nodes, depth, channels, callbacks=[EMAWeightAveraging(decay=0.5)]
    )
    trainer.save_checkpoint("model.ckpt")
    distributed_checkpoint.save({"model": model}, checkpoint_id="shards")
    from_shards, from_state = (GLCTDenoiser(num_nodes, depth=depth, width=8) for _ in range(2))
    from_state.load_state_dict(from_shards.state_dict())  # an untrained one loads too
    distributed_checkpoint.load({"model": from_shards}, checkpoint_id="shards")
    from_state.load_state_dict(model.state_dict())
    copies = copy.deepcopy(model), pickle.loads(pickle.dumps(model))
    for found in from_shards, from_state, *copies, GLCTDenoiser.load_from_checkpoint("model.ckpt"):
        assert torch.equal(found.denoise(signals), model.denoise(signals))


def test_an_orthogonal_step_keeps_the_singular_vectors():
    matrices = torch.randn(3, 12, 5) * torch.tensor([10, 3, 1, 1, 0.3])
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    middle = left.mT @ optimizer.orthogonalise(matrices) @ right.mT
    values = middle.diagonal(dim1=1, dim2=2)
    torch.testing.assert_close(middle, values.diag_embed(), atol=1e-3, rtol=0)
    assert 0.6 < values.min() < values.max() < 1.25


@pytest.mark.slow
def test_only_a_channel_that_drifts_gets_a_narrower_range():
    drift = torch.stack([torch.zeros(CUT), torch.linspace(0, 3, CUT)], dim=-1)[:, None]
    signals = STEPS[:CUT, :, None] + drift
    model = fit_denoiser(signals, *GRAPH, STD, True, depth=1, steps=30, heads=2)
    units = model.calibration
    beyond = signals > units.usual_range[1] * units.scale + units.offset
    assert beyond.double().mean(dim=(0, 1)).tolist() == pytest.approx([0, 0.1], abs=0.04)


@pytest.mark.slow
def test_what_lies_beyond_a_nodes_usual_range_goes_past_the_network():
    """A network that knows only steps of ±1 would pull higher ones back to those."""
    model = fit_denoiser(STEPS[:CUT], *GRAPH, STD, True, depth=1, steps=30, heads=2)
    higher = 4 * STEPS[CUT:]
    noisy = higher + STD * torch.randn_like(higher)
    with_network = (model(noisy) - higher).square().mean()
    model.adopt(replace(model.calibration, usual_range=None))
    assert with_network < 0.8 * (model(noisy) - higher).square().mean()
