"""The filter on a few eigenvectors of a fixed graph, against the exact Wiener filter on those."""

import pytest
import torch
from fields import quiet_trainer

from pyg_glct import basis_cache, eigenbasis, knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

pytestmark = pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")
SIZE, COUNT = 1500, 24
POS = torch.rand(SIZE, 2)
GRAPH = knn_graph(POS)
WAVES = (2 * POS @ torch.randn(2, 80) + 6 * torch.rand(80)).sin().T
NOISY = WAVES + torch.randn_like(WAVES)
TRAINING, TEST = slice(40), slice(40, None)


@pytest.fixture(autouse=True)
def no_dense_matrix(monkeypatch):
    monkeypatch.delattr("pyg_glct.denoising.models.FilterBank.matrices")
    monkeypatch.delattr("pyg_glct.estimation.prior_fitting.PriorFit.vectors")


def exact_error():
    _, vectors = eigenbasis(*GRAPH, num_eigenvectors=COUNT, normalization=None)
    power = (WAVES @ vectors).square().mean(dim=0)
    return error(NOISY[TEST] @ vectors * power / (power + 1) @ vectors.T)


def error(restored, clean=WAVES):
    return float((restored - clean[TEST]).square().mean())


def train(signals, steps=60, **options):
    model = GLCTDenoiser(SIZE, num_eigenvectors=COUNT, noise_std=1.0, heads=2, **options)
    data = SnapshotDataModule(signals[TRAINING], *GRAPH, batch_size=8, val_fraction=0)
    quiet_trainer(max_steps=steps).fit(model, data)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(("signals", "loss"), [(WAVES, "mse"), (NOISY, "sure")])
def test_it_comes_near_the_exact_filter_with_gaps_or_a_g_too(signals, loss):
    model = train(signals, loss=loss)
    assert basis_cache.info().decompositions == 1
    assert (found := error(model.denoise(NOISY[TEST]))) < 1.5 * exact_error()
    gappy = NOISY[TEST].where(torch.rand(40, SIZE) > 0.2, torch.nan)
    assert error(model.denoise(gappy)) < 2 * found
    assert error(model(NOISY[TEST, ::2], degradation=torch.eye(SIZE)[::2])) < 4 * found
    model.save("model.ckpt")
    assert torch.equal(GLCTDenoiser.load_from_checkpoint("model.ckpt")(gappy), model(gappy))


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 1])
def test_the_nodes_keep_their_own_baselines_in_a_record_with_gaps(depth):
    clean = WAVES + 3 * torch.randn(SIZE)
    model = train(clean.where(torch.rand_like(clean) > 0.1, torch.nan), steps=20, depth=depth)
    assert error(model(clean[TEST] + torch.randn(40, SIZE)), clean) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [({"depth": 2}, "Pass 'num_nodes' too"), ({"transform": "gfrft"}, "'modulated' or 'gft'")],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        GLCTDenoiser(num_eigenvectors=COUNT, **options)
