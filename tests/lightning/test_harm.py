"""A short run does not end above its input's error, and what might mislead it gets a warning."""

import math
import warnings

import pytest
import torch
from fields import (
    CLEAN,
    CUT,
    GAPPY,
    GRAPH,
    NETWORK,
    NOISE_STD,
    NOISY,
    N,
    held_out_error,
    quiet_trainer,
)
from pytorch_lightning.callbacks import LambdaCallback
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning, knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

OTHER = knn_graph(NETWORK.pos.flip(0), 3)[0]


def snapshots(edges=GRAPH[0], labels=lambda x, clean: clean[:, None]):
    return [
        Data(x[:, None], edges, y=labels(x, y)) for x, y in zip(NOISY[:60], CLEAN, strict=False)
    ]


def train(model, items, **options):
    torch.manual_seed(0)
    quiet_trainer(max_epochs=1).fit(model, SnapshotDataModule(items, **options))
    return model


def spheres(count, noise):
    points = torch.nn.functional.normalize(torch.randn(count, 150, 3), dim=-1)
    noisy = points + noise * points.std() * torch.randn_like(points)
    return [Data(x, knn_graph(x)[0], y=y) for x, y in zip(noisy, points, strict=True)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The trained model does harm")  # six clouds may, by chance
@pytest.mark.parametrize("depth", [0, 1])
@pytest.mark.parametrize("noise", [0.005, 0.05, 1])
def test_point_clouds_and_sensors_at_any_noise(depth, noise):
    items = spheres(80, noise)
    model = GLCTDenoiser(depth=depth)
    quiet_trainer(max_epochs=3).fit(model, SnapshotDataModule(items[:30], batch_size=6))
    test = Batch.from_data_list(items[30:])
    assert (model.denoise(test) - test.y).norm() <= 1.002 * (test.x - test.y).norm()

    model = GLCTDenoiser(N, depth=depth, noise_std=(std := noise * float(CLEAN.std())))
    quiet_trainer(max_epochs=2).fit(model, SnapshotDataModule(CLEAN[:CUT], *GRAPH))
    added = std * torch.randn_like(clean := CLEAN[CUT:].repeat(20, 1))
    assert (model.denoise(clean + added) - clean).norm() <= 1.002 * added.norm()


def radius_edges(points):
    return (torch.cdist(points, points) < 0.3).fill_diagonal_(False).nonzero().T


@pytest.mark.parametrize("connect", [lambda points: knn_graph(points)[0], radius_edges])
def test_edges_that_were_built_from_the_noisy_readings(connect):
    clean = torch.nn.functional.normalize(torch.randn(600, 3), dim=-1)
    noisy = clean + 0.02 * torch.randn_like(clean)
    own, independent = Data(noisy, connect(noisy)), Data(noisy, connect(clean))
    with pytest.warns(HarmWarning, match="depend on the noise"):
        train(GLCTDenoiser(loss="sure", noise_std=0.02), [own] * 4)

    from_clean = train(GLCTDenoiser(noise_std=0.02), [Data(clean, connect(clean))] * 4)
    from_pairs = train(GLCTDenoiser(), [Data(noisy, own.edge_index, y=clean)] * 4)
    with pytest.warns(HarmWarning, match="depend on the noise"):
        from_clean.denoise(own)
    with warnings.catch_warnings(action="error", category=HarmWarning):
        from_clean.denoise(independent)
        from_pairs.denoise(own)


@pytest.mark.parametrize(
    ("depth", "loss", "lr"), [(0, "mse", 30), (1, "sure", 30), (1, "sure", 12)]
)
def test_a_run_that_does_harm_says_so_and_is_held_back(depth, loss, lr):
    model = GLCTDenoiser(N, depth=depth, loss=loss, noise_std=NOISE_STD, lr=lr)
    trainer = quiet_trainer(max_epochs=2, enable_checkpointing=True)
    with pytest.warns(UserWarning, match="does harm.*times its input's.*applies only"):
        trainer.fit(model, SnapshotDataModule(snapshots()))
    assert trainer.callback_metrics["val_snr_gain"] < -3
    assert held_out_error(model) < 1.01 * (NOISY - CLEAN)[CUT:].square().mean() / NOISE_STD**2
    saved = GLCTDenoiser.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    assert torch.equal(saved.denoise(NOISY), model.denoise(NOISY))
    torch.testing.assert_close(model(NOISY), model.denoise(NOISY))


def test_a_network_that_learns_a_few_pairs_by_heart_is_held_back():
    items, model = spheres(40, 0.005), GLCTDenoiser(depth=1)
    with pytest.warns(UserWarning, match="does harm"):
        quiet_trainer(max_epochs=40).fit(model, SnapshotDataModule(items[:8], val_fraction=0.5))
    test = Batch.from_data_list(items[8:])
    assert (model.denoise(test) - test.y).norm() <= 1.002 * (test.x - test.y).norm()


@pytest.mark.filterwarnings("error:The readings are smoother")
def test_more_noise_than_the_readings_can_hold():
    noise = torch.randn(150, N)
    data = SnapshotDataModule(noise, *GRAPH)
    quiet_trainer(max_steps=1).fit(GLCTDenoiser(N, loss="sure", noise_std=1), data)
    with pytest.warns(UserWarning, match="smoother than independent noise"):
        quiet_trainer(max_steps=1).fit(model := GLCTDenoiser(N, loss="sure", noise_std=3), data)
    assert model.noise_std == pytest.approx(1, abs=0.05)
    with pytest.warns(HarmWarning, match="depend on the noise"):
        train(GLCTDenoiser(loss="sure", noise_std=0.58), spheres(20, 1))


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        (lambda x, _: (x > x.median()).long(), "class labels"),
        (lambda x, _: torch.randint(5, (N, 1)).float(), "class labels"),
        (lambda x, _: torch.tensor([2]), "another shape"),
    ],
    ids=["of nodes", "as floats", "of graphs"],
)
def test_labels_are_no_clean_signal(labels, reason):
    expected = train(GLCTDenoiser(noise_std=1), snapshots(labels=lambda *_: None))
    torch.manual_seed(0)
    with pytest.warns(UserWarning, match=f"'y' is not used.*{reason}"):
        found = train(GLCTDenoiser(noise_std=1), snapshots(labels=labels))
    torch.testing.assert_close(found.denoise(NOISY), expected.denoise(NOISY), atol=0.5, rtol=0)


@pytest.mark.filterwarnings("error:'y' is")
def test_whole_numbers_can_be_a_clean_signal_but_another_quantity_cannot():
    model = train(GLCTDenoiser(), snapshots(labels=lambda _, clean: clean.round().long()))
    assert (model.noise_std, model.hparams["loss"]) == (None, "mse")
    with pytest.warns(UserWarning, match="does not resemble"):
        train(GLCTDenoiser(), snapshots(labels=lambda x, _: torch.rand(N) - 50))


def test_a_second_fit_brings_its_own_graph_unless_one_was_given():
    model = train(train(GLCTDenoiser(N), snapshots()), snapshots(OTHER))
    assert torch.equal(model.denoise(NOISY), model.denoise(NOISY, OTHER))
    train(model, snapshots()[:9] + snapshots(OTHER))
    with pytest.raises(ValueError, match="no graph of its own"):
        model.denoise(NOISY)
    with pytest.warns(UserWarning, match="other edges than the 'edge_index' given"):
        model = train(GLCTDenoiser(N, GRAPH[0]), snapshots(OTHER))
    assert torch.equal(model.denoise(NOISY), model.denoise(NOISY, GRAPH[0]))


def test_with_neither_targets_nor_a_level_it_is_estimated():
    model = GLCTDenoiser(N)
    with pytest.warns(
        UserWarning, match=r"estimated noise_std of [23]\.\d+, and the loss is 'sure'"
    ):
        quiet_trainer(max_epochs=4).fit(model, SnapshotDataModule(NOISY[:CUT], *GRAPH))
    assert model.noise_std == pytest.approx(NOISE_STD, rel=0.12)
    assert (model.denoise(NOISY) - CLEAN).square().mean() < 0.6 * NOISE_STD**2
    assert train(model, snapshots()).hparams["loss"] == "mse"  # these bring their targets


@pytest.fixture(scope="module", params=[(N, 0), (N, 1), (None, 0)], ids=["filter", "deep", "any"])
def sound(request):
    torch.manual_seed(0)
    model = GLCTDenoiser(request.param[0], depth=request.param[1], noise_std=NOISE_STD)
    with warnings.catch_warnings(action="ignore"):  # the first test to ask may make them errors
        quiet_trainer(max_epochs=4).fit(model, SnapshotDataModule(CLEAN[:CUT], *GRAPH))
    return model


@pytest.mark.parametrize(
    ("factor", "offset", "level"),
    [
        (1, 300, 1),
        (1, 30, 1),
        (1, 8, 1),
        (1.8, 32, 1.8),
        (0.01, 0, 0.01),
        (100, 0, 100),
        (1, 0, 0.5),
        (1, 0, 0.1),
    ],
)
def test_other_data_than_in_training_do_no_harm_in_silence(sound, factor, offset, level):
    clean = factor * CLEAN[CUT:] + offset
    noisy = clean + level * NOISE_STD * torch.randn_like(clean)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        restored = sound.denoise(noisy)
    is_warned = any(warning.category is HarmWarning for warning in caught)
    assert is_warned or (restored - clean).norm() < (noisy - clean).norm()


def test_one_snapshot_is_enough_to_show_harm_but_one_outlier_is_not(sound):
    with pytest.warns(HarmWarning, match="moves them by"):
        sound.denoise(NOISY[0] + 10 * NOISE_STD * torch.randn(N))
    with warnings.catch_warnings(action="error", category=HarmWarning):
        sound.denoise(NOISY[0] + 8 * NOISE_STD * (torch.arange(N) == 0))


def test_a_fits_warning_points_at_the_caller_and_not_into_lightning():
    with pytest.warns(UserWarning, match="no clean targets") as caught:
        train(GLCTDenoiser(), snapshots(labels=lambda *_: None))
    assert {w.filename for w in caught if "no clean targets" in str(w.message)} == {__file__}


@pytest.mark.filterwarnings("error")
def test_sound_use_gets_no_warning(sound):
    for readings in NOISY, GAPPY, *NOISY[:40], *GAPPY[:20]:
        sound.denoise(readings)


@pytest.mark.filterwarnings("error")
def test_a_lower_level_that_is_told_does_no_harm(sound):
    noisy = CLEAN + 0.3 * torch.randn_like(CLEAN)
    sound.save("model.ckpt")
    restored = GLCTDenoiser.load_from_checkpoint("model.ckpt", noise_std=0.3).denoise(noisy)
    assert torch.equal(restored, sound.denoise(noisy, noise_std=0.3))
    assert (restored - CLEAN).norm() < 1.01 * (noisy - CLEAN).norm()


def test_a_network_for_any_graph_follows_any_offset_and_units():
    model = train(GLCTDenoiser(depth=1, noise_std=NOISE_STD), snapshots())
    expected = model.denoise(GAPPY.double())
    found = model.denoise(1e3 * GAPPY.double() + 1e9, noise_std=1e3 * model.noise_std)
    torch.testing.assert_close((found - 1e9) / 1e3, expected, atol=1e-3, rtol=0)


@pytest.mark.slow
def test_a_level_that_is_too_high_is_lowered_and_the_report_stays_true():
    with pytest.warns(HarmWarning, match="smoother than independent noise"):
        model = fit_denoiser(NOISY[:CUT], *GRAPH, 1.5 * NOISE_STD, depth=1, steps=15, heads=2)
    assert model.report.noise_std == pytest.approx(NOISE_STD, rel=0.15)
    assert (error := held_out_error(model)) < 0.6
    assert model.report.expected_gain_db < -10 * math.log10(error) + 2


@pytest.mark.parametrize("validates", [True, False])
@pytest.mark.parametrize("spoiled", [5.0, math.nan])
def test_the_guard_judges_the_final_weights(spoiled, validates):
    def spoil(trainer, model, *_):
        if trainer.global_step == 3:  # one step after the validation
            model.network.decoder.bias.data.fill_(spoiled)

    model = GLCTDenoiser(N, depth=1, noise_std=NOISE_STD)
    trainer = quiet_trainer(max_steps=3, callbacks=[LambdaCallback(on_train_batch_end=spoil)])
    with pytest.warns(HarmWarning, match="does harm"):
        trainer.fit(model, SnapshotDataModule(CLEAN[:60], *GRAPH, val_fraction=0.2 * validates))
    assert (model.denoise(NOISY) - CLEAN).norm() < 1.005 * (NOISY - CLEAN).norm()


@pytest.mark.parametrize(("size", "depth"), [(N, 0), (N, 1), (None, 1)])
def test_weights_that_are_no_numbers_give_back_the_readings(size, depth):
    model = GLCTDenoiser(size, *GRAPH, depth=depth, noise_std=NOISE_STD)
    for weight in model.parameters():
        weight.data.fill_(math.nan)
    with pytest.warns(HarmWarning, match="diverged"):
        restored = model.denoise(GAPPY)
    assert restored.isfinite().all()
    assert torch.equal(restored[GAPPY.isfinite()], GAPPY[GAPPY.isfinite()])


@pytest.mark.filterwarnings("error:'y' is", "error:The target")
@pytest.mark.parametrize(
    "observe",
    [
        lambda y: (y + torch.randn_like(y)).clamp(min=0),
        lambda y: y.where(torch.rand_like(y) > 0.3, 1 - y),
        lambda y: torch.poisson(y),
    ],
    ids=["clipped", "flipped", "counted"],
)
def test_whole_numbers_under_any_noise_are_a_clean_signal(observe):
    clean = (CLEAN[:60] > CLEAN.quantile(0.7)).float()[..., None]
    model = train(GLCTDenoiser(), [Data(observe(y), GRAPH[0], y=y.long()) for y in clean])
    assert model.noise_origin == "pairs"


@pytest.mark.parametrize("convert", [lambda y: y + 273, lambda y: 1.8 * y + 32, lambda y: y / 10])
def test_targets_in_other_units(convert):
    with pytest.warns(HarmWarning, match="same units"):
        train(GLCTDenoiser(N, *GRAPH), NOISY, targets=convert(CLEAN))
