"""Counts, rounded readings, heavy tails and ranges of levels, on smooth fields."""

import pytest
import torch
from fields import quiet_trainer

from pyg_glct import HarmWarning, knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

pytestmark = pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")
SIZE, CUT = 50, 240
POS = torch.rand(SIZE, 2)
GRAPH = knn_graph(POS)
FIELDS = 0.7 * (torch.cat([2 * POS - 1, torch.ones(SIZE, 1)], dim=1) @ torch.randn(3, 300)).T
RATES = 5 * (FIELDS / 2).exp()
COUNTS = torch.poisson(RATES)


def train(model, signals, steps=70):
    data = SnapshotDataModule(signals[:CUT], *GRAPH, batch_size=16)
    trainer = quiet_trainer(max_steps=steps, check_val_every_n_epoch=None, val_check_interval=steps)
    trainer.fit(model, data)
    return trainer


def ratio(model, noisy, clean, **options):
    error = (model.denoise(noisy[CUT:], **options) - clean[CUT:]).square().mean()
    return float(error / (noisy - clean)[CUT:].square().mean())


@pytest.mark.slow
@pytest.mark.parametrize(("size", "signals"), [(None, COUNTS), (SIZE, COUNTS), (None, RATES)])
def test_counts_or_their_rates(size, signals):
    model = GLCTDenoiser(size, depth=2, width=16, noise="poisson")
    trainer = train(model, signals)
    assert (found := ratio(model, COUNTS, RATES)) < 0.25
    assert trainer.callback_metrics["val_snr_gain"] < -10 * torch.tensor(found).log10() + 3


def test_counts_with_no_settings_are_recognised_and_the_settings_stay():
    model = GLCTDenoiser(depth=2, width=16)
    settings = dict(model.hparams)
    with pytest.warns(UserWarning, match="taken for Poisson counts"):
        train(model, COUNTS)
    model.save("model.ckpt")
    assert ratio(GLCTDenoiser.load_from_checkpoint("model.ckpt"), COUNTS, RATES) < 0.25
    assert dict(model.hparams) == settings


@pytest.mark.slow
@pytest.mark.parametrize("clean", [True, False])
def test_fit_denoiser_on_counts(clean):
    signals = (RATES if clean else COUNTS)[:CUT]
    model = fit_denoiser(signals, *GRAPH, clean=clean, noise="poisson", depth=1, steps=10, heads=2)
    assert ratio(model, COUNTS, RATES) < 0.25
    assert model.report.noise_std == pytest.approx(float(RATES.mean().sqrt()), rel=0.05)


def test_rounded_readings():
    noisy = (2 * FIELDS + torch.randn_like(FIELDS)).round()
    model = GLCTDenoiser(depth=2, width=16, loss="sure", noise_std=1.04)
    train(model, noisy)
    assert ratio(model, noisy, 2 * FIELDS) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, SIZE])
def test_heavy_tails_need_no_level(size):
    noisy = FIELDS + 0.5 * torch.distributions.StudentT(3.0).sample(FIELDS.shape)
    model = GLCTDenoiser(size, depth=2, width=16, loss="masked")
    train(model, noisy)
    assert ratio(model, noisy, FIELDS) < 0.25


@pytest.mark.parametrize("level", [0.01, None])
def test_with_little_noise_a_blind_prediction_gives_way_to_the_reading(level):
    noisy = FIELDS + 0.01 * torch.randn_like(FIELDS)
    model = GLCTDenoiser(depth=1, width=8, loss="masked", noise_std=level)
    train(model, noisy, steps=10)
    assert ratio(model, noisy, FIELDS) < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, SIZE])
def test_one_model_for_a_range_of_levels(size):
    model = GLCTDenoiser(size, depth=2, width=16, noise_range=(0.05, 1))
    train(model, FIELDS, steps=100)
    model.save("model.ckpt")
    for level, most in (0.05, 0.95), (1, 0.25):
        noisy = FIELDS + level * torch.randn_like(FIELDS)
        assert (found := ratio(model, noisy, FIELDS, noise_std=level)) < most
        told = GLCTDenoiser.load_from_checkpoint("model.ckpt", noise_std=level)
        assert ratio(told, noisy, FIELDS) == found
    with pytest.warns(HarmWarning, match="No 'noise_std' was given, so it is estimated at"):
        assert ratio(model, noisy, FIELDS) < 0.25


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GLCTDenoiser(noise="white"), "Unknown noise"),
        (lambda: GLCTDenoiser(noise="poisson", noise_std=1), "set their own level"),
        (lambda: GLCTDenoiser(depth=1, noise_range=(2, 1)), "0 < low <= high"),
        (lambda: GLCTDenoiser(depth=1, noise_range=0.1), "two levels"),
        (lambda: GLCTDenoiser(noise_range=(1, 2)), "Pass a 'depth'"),
        (lambda: GLCTDenoiser(depth=1, loss="sure", noise_range=(1, 2)), "clean snapshots"),
        (lambda: GLCTDenoiser(noise="poisson").denoise(RATES, *GRAPH), "must be counts"),
        (lambda: train(GLCTDenoiser(noise="poisson", loss="sure"), RATES), "must be counts"),
        (lambda: train(GLCTDenoiser(noise="poisson"), FIELDS), "some are negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
