"""Complex snapshots, against the dense Wiener filter of their true covariance."""

import numpy as np
import pytest
import torch
from fields import GRAPH, N, quiet_trainer
from reference import Dense
from torch_geometric.data import Batch, Data

from pyg_glct import denoise
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

pytestmark = pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")
STD, CUT = 1.0, 400
# Smooth signals under a chirp, which no filter of the real and the imaginary part alone can undo.
SMOOTH = torch.tensor(Dense((*GRAPH, N), normalization=None).u[:, :3])
ROOT = (1.5j * torch.randn(N, 1)).exp() * 4 * SMOOTH
MEAN = 5 - 2j
CLEAN = MEAN + torch.randn(700, 3, dtype=ROOT.dtype) @ ROOT.T
NOISY = CLEAN + STD * torch.randn_like(CLEAN)


def wiener_error(matrix=None):
    g, cov = np.eye(N) if matrix is None else matrix.numpy(), (ROOT @ ROOT.mH).numpy()
    gain = cov @ g.T @ np.linalg.inv(g @ cov @ g.T + STD**2 * np.eye(len(g)))
    return np.trace(cov - gain @ g @ cov).real / N


def error(restored, clean=CLEAN[CUT:]):
    return float((restored - clean).abs().square().mean())


def train(model, *data, steps=150, **options):
    trainer = quiet_trainer(max_steps=steps, check_val_every_n_epoch=None, val_check_interval=steps)
    trainer.fit(model, SnapshotDataModule(*data, **options))
    return trainer.callback_metrics


@pytest.mark.slow
@pytest.mark.parametrize("source", ["clean", "noisy", "pairs"])
def test_a_trainer_comes_near_the_wiener_filter(source):
    loss, level = "sure" if source == "noisy" else "mse", None if source == "pairs" else STD
    model = GLCTDenoiser(N, loss=loss, noise_std=level, schedule="cosine")
    signals = (CLEAN if source == "clean" else NOISY)[:CUT].cfloat()
    logged = train(model, signals, *GRAPH, targets=CLEAN[:CUT] if source == "pairs" else None)
    restored = model.denoise(NOISY[CUT:].numpy())
    assert (restored.dtype, len(model.convs), model.channels) == (torch.complex128, 1, 1)
    assert error(restored) < 1.35 * wiener_error()
    assert logged["val_loss"] == pytest.approx(error(restored), abs=0.08)

    model.save("model.ckpt")
    found = GLCTDenoiser.load_from_checkpoint("model.ckpt")
    assert torch.equal(found.denoise(NOISY[CUT:]), restored)
    predicted = torch.cat(quiet_trainer().predict(found, SnapshotDataModule(NOISY[CUT:])))
    items = [Data(x[:, None], GRAPH[0], edge_weight=GRAPH[1]) for x in NOISY[CUT : CUT + 2]]
    others = predicted, model(NOISY[CUT:]), model.denoise(Batch.from_data_list(items)).view(2, N)
    torch.testing.assert_close(others, (restored, restored, restored[:2]), atol=1e-4, rtol=0)
    with pytest.raises(TypeError, match="for complex snapshots, but these are real"):
        model.denoise(NOISY.real)


@pytest.mark.parametrize(("clean", "level"), [(True, STD), (False, STD), (False, None)])
def test_fit_denoiser_comes_near_the_wiener_filter_and_fills_gaps(clean, level):
    signals = (CLEAN if clean else NOISY)[:CUT].clone()
    signals[::7, 3] = torch.nan
    model = fit_denoiser(signals, *GRAPH, level, clean, steps=150, heads=4)
    assert (found := error(model.denoise(NOISY[CUT:]))) < 1.2 * wiener_error()
    assert model.report.noise_std == pytest.approx(STD, rel=0.06) == float(model.noise_std)
    assert model.report.expected_gain_db == pytest.approx(-10 * np.log10(found), abs=1)
    gappy = NOISY[CUT:].where(torch.rand(N) > 0.15, torch.nan)
    assert error(model.denoise(gappy)) < 1.7 * found


def test_channels_with_their_own_levels_under_a_g():
    matrix, units = torch.eye(N).double() + torch.eye(N).roll(1, 0) / 2, torch.tensor([1, 100])
    clean = torch.stack([CLEAN, CLEAN.conj()], dim=-1) * units
    readings = matrix.to(clean) @ clean[CUT:] + STD * units * torch.randn_like(clean[CUT:])
    model = fit_denoiser(clean[:CUT], *GRAPH, STD * units, True, degradation=matrix, steps=60)
    assert model.noise_std.tolist() == model.report.noise_std == [1, 100]
    restored = model.denoise(readings, noise_std=[1, 100])
    assert error(restored / units, clean[CUT:] / units) < 2 * wiener_error(matrix)


def test_a_network_takes_the_two_parts_as_channels():
    smooth = torch.randn(500, 3, dtype=ROOT.dtype) @ (4 * SMOOTH.T + 0j)
    noisy = smooth + STD * torch.randn_like(smooth)
    assert error(denoise(noisy[:20], *GRAPH, noise_std=STD), smooth[:20]) < 0.6
    train(model := GLCTDenoiser(N, depth=1, width=8, noise_std=STD), smooth, *GRAPH, steps=20)
    assert error(model.denoise(noisy), smooth) < 0.4


def test_a_real_denoiser_refuses_them():
    train(model := GLCTDenoiser(N, noise_std=STD), CLEAN.real, *GRAPH, steps=1)
    for use in model.denoise, lambda z: train(model, z, *GRAPH, steps=1):
        with pytest.raises(TypeError, match="for real snapshots, but these are complex"):
            use(NOISY)
