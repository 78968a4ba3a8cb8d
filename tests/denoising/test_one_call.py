"""`pyg_glct.denoise`, and the same model as a LightningModule."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from fields import quiet_trainer
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning, denoise, knn_graph
from pyg_glct.denoising import pretrained
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

pytestmark = pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")
SIZE, STD = 300, 0.3
POS = torch.rand(SIZE, 2)
GRAPH = knn_graph(POS)
CLEAN = (3 * POS @ torch.randn(2, 4)).sin().T
NOISY = CLEAN + STD * torch.randn_like(CLEAN)


def ratio(restored, noisy=NOISY, clean=CLEAN):
    return float((restored - clean).square().mean() / (noisy - clean).square().mean())


def test_every_form_of_readings_gives_the_same():
    state, expected = torch.get_rng_state(), denoise(NOISY, *GRAPH, noise_std=STD)
    assert ratio(expected) < 0.4
    items = [Data(x[:, None], GRAPH[0], edge_weight=GRAPH[1]) for x in NOISY]
    adjacency = scipy.sparse.coo_array((GRAPH[1].numpy(), GRAPH[0].numpy()))
    pairs = [
        (denoise(NOISY[0].numpy(), adjacency, noise_std=STD), expected[0]),
        (denoise(pd.DataFrame(NOISY.numpy()), *GRAPH, noise_std=[STD] * SIZE), expected),
        (denoise(NOISY[0, :, None], *GRAPH, noise_std=STD), expected[0, :, None]),
        (denoise(items[0], noise_std=STD), expected[0, :, None]),
        (denoise(Batch.from_data_list(items), noise_std=STD), expected.view(-1, 1)),
        (GLCTDenoiser.from_pretrained().denoise(NOISY, *GRAPH, noise_std=STD), expected),
    ]
    torch.testing.assert_close(*zip(*pairs, strict=True), atol=1e-3, rtol=0)
    assert torch.equal(torch.get_rng_state(), state)


def test_channels_in_their_own_units():
    units = torch.tensor([1, 1e-3, 1e4, 1])
    found = denoise(NOISY.T.double() * units + 1e3, *GRAPH, noise_std=STD * units)
    torch.testing.assert_close(
        ((found - 1e3) / units).float(), denoise(NOISY.T, *GRAPH, noise_std=STD), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, torch.Tensor.to_sparse])
def test_a_g_that_drops_readings_is_the_same_as_gaps(form):
    gappy = NOISY.clone()
    gappy[:, 1::2] = torch.nan
    found = denoise(NOISY[:, ::2], *GRAPH, noise_std=STD, degradation=form(torch.eye(SIZE)[::2]))
    torch.testing.assert_close(found, denoise(gappy, *GRAPH, noise_std=STD), atol=0.01, rtol=0)
    assert ratio(found) < 0.8


@pytest.mark.parametrize("rate", [0.3, 3, 300])
def test_counts(rate):
    rates = rate * (1.2 + CLEAN)
    counts = torch.poisson(rates)
    restored = denoise(counts.long(), *GRAPH, noise="poisson")
    assert ratio(restored, counts, rates) < 0.8
    assert restored.min() >= 0
    assert restored.mean() == pytest.approx(float(counts.mean()), rel=0.05)


def test_an_estimated_level_is_always_announced():
    with pytest.warns(HarmWarning, match=r"estimated at 0\.[23]") as caught:
        assert ratio(denoise(NOISY[0], *GRAPH), NOISY[0], CLEAN[0]) < 0.4
    assert caught[0].filename == __file__


def test_a_level_that_is_too_high_or_a_snapshot_without_readings():
    with pytest.warns(HarmWarning, match="smoother than independent noise"):
        denoise(NOISY, *GRAPH, noise_std=3 * STD)
    with pytest.warns(HarmWarning, match="no reading at all"):
        denoise(torch.cat([NOISY, NOISY[:1] * torch.nan]), *GRAPH, noise_std=STD)


@pytest.mark.parametrize(
    "options",
    [{"noise_std": STD}, {"noise_std": STD, "loss": "sure"}, {"noise_std": STD, "loss": "masked"}],
)
def test_it_trains_further_with_any_loss_and_is_saved(options):
    model = GLCTDenoiser.from_pretrained(**options)
    before = model.network.decoder.weight.clone()
    signals = NOISY if "loss" in options else CLEAN
    is_masked = options.get("loss") == "masked"  # it is the one loss that sets this model back
    with pytest.warns(HarmWarning, match="worse") if is_masked else nullcontext():
        quiet_trainer(max_steps=2).fit(model, SnapshotDataModule(signals, *GRAPH))
    assert not torch.equal(model.network.decoder.weight, before)
    assert torch.equal(GLCTDenoiser.from_pretrained().network.decoder.weight, before)
    model.save("model.ckpt")
    restored = GLCTDenoiser.load_from_checkpoint("model.ckpt").denoise(NOISY[0])
    assert torch.equal(restored, model.denoise(NOISY[0]))
    assert ratio(restored, NOISY[0], CLEAN[0]) < 0.6


@pytest.mark.slow
def test_it_imports_no_lightning():
    code = (
        "import sys, torch, pyg_glct;"
        "pyg_glct.denoise(torch.randn(2), torch.tensor([[0, 1], [1, 0]]), noise_std=1);"
        "assert 'pyg_glct.lightning' not in sys.modules and 'pytorch_lightning' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: denoise(NOISY, noise_std=1), "Pass the graph"),
        (lambda: denoise(NOISY[:, :9], *GRAPH, noise_std=1), "out of range"),
        (lambda: denoise(NOISY, *GRAPH, noise_std=-1), "above 0"),
        (lambda: denoise(NOISY / 0, *GRAPH, noise_std=1), "infinite"),
        (lambda: denoise(NOISY, *GRAPH, noise_std=1, degradation=torch.ones(SIZE, 5)), "5 nodes"),
        (lambda: denoise(NOISY, *GRAPH, noise="poisson"), "must be counts"),
        (lambda: denoise(NOISY, *GRAPH, noise_std=1, degradation=torch.eye(SIZE)[:9]), r"\[T, 9\]"),
        (lambda: GLCTDenoiser(SIZE, *GRAPH).denoise(NOISY, noise_std=0), "above 0"),
        (lambda: GLCTDenoiser.from_pretrained(depth=2), "shape is fixed"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("error")
def test_noise_from_the_commonest_seed_raises_no_alarm():
    points = torch.rand(2000, 2)
    noisy = (6 * points[:, 0]).sin().numpy() + np.random.default_rng(0).normal(size=2000)
    denoise(noisy, *knn_graph(points), noise_std=1)


def test_the_weights_are_loaded_once(monkeypatch):
    expected = denoise(NOISY, *GRAPH, noise_std=STD)
    monkeypatch.delattr("pyg_glct.denoising.pretrained.load_pretrained")
    assert torch.equal(denoise(NOISY, *GRAPH, noise_std=STD), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda: pretrained.shared_copy.cache_clear() or denoise(NOISY, *GRAPH, noise_std=STD),
        lambda: GLCTDenoiser.from_pretrained().denoise(NOISY, *GRAPH, noise_std=STD),
        lambda: fit_denoiser(CLEAN[:, :20], *knn_graph(POS[:20]), STD, True, depth=1),
    ],
    ids=["denoise", "from_pretrained", "fit_denoiser"],
)
def test_the_global_generator_is_never_touched_so_other_threads_draw_no_number_twice(call):
    def watch(*_):
        states.add(torch.get_rng_state().numpy().tobytes())

    states = set()
    watch()
    with torch.nn.modules.module.register_module_module_registration_hook(watch):
        call()
    watch()
    assert len(states) == 1
