"""The guard compares a fit's result with the model that the fit started from."""

import copy
import pickle
import warnings

import pytest
import torch
from fields import CLEAN, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from torch.nn.utils import prune

from pyg_glct import HarmWarning, denoise, knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

POS = torch.rand(400, 2)
EDGES = knn_graph(POS)
WAVES = (6 * POS[:, 0] + torch.rand(6, 1)).sin()


def train_masked(noise):
    model = GLCTDenoiser.from_pretrained(loss="masked", noise_std=0.2)
    data = SnapshotDataModule(WAVES + noise, *EDGES, batch_size=1)
    quiet_trainer(max_steps=10).fit(model, data)
    return model


@pytest.mark.slow
def test_the_masked_loss_does_not_set_the_pretrained_model_back():
    noise = 0.2 * torch.randn_like(WAVES)
    with pytest.warns(HarmWarning, match=r"made the denoiser worse: its error is about 1\.\d"):
        model = train_masked(noise)
    model.save("model.ckpt")
    expected = denoise(WAVES + noise, *EDGES, noise_std=0.2)
    copies = GLCTDenoiser.load_from_checkpoint("model.ckpt"), pickle.loads(pickle.dumps(model))
    for own in model, *copies:
        torch.testing.assert_close(own.denoise(WAVES + noise), expected, atol=1e-3, rtol=0)


@pytest.mark.slow
def test_under_heavy_tails_the_estimate_is_not_trusted_and_the_new_weights_serve():
    noise = 0.2 / 3**0.5 * torch.distributions.StudentT(3.0).sample(WAVES.shape)
    with pytest.warns(HarmWarning, match="if the noise is Gaussian"):
        model = train_masked(noise)
    outlier = WAVES[0] + 3 * (torch.arange(400) == 0)
    assert (model(outlier) - WAVES[0])[0] < 0.5 * (
        denoise(outlier, *EDGES, noise_std=0.2) - WAVES[0]
    )[0]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "depth", "lr"), [(N, 0, 0.5), (N, 1, 3), (None, 1, 0.3)])
def test_a_second_fit_that_spoils_a_model_is_set_aside_until_a_third_does_better(size, depth, lr):
    def fit(rate, steps):
        model.hparams["lr"] = rate
        quiet_trainer(max_steps=steps).fit(model, SnapshotDataModule(CLEAN, *GRAPH))
        return model.denoise(NOISY)

    model = GLCTDenoiser(size, depth=depth, width=8, noise_std=NOISE_STD, schedule="constant")
    first, sound = fit(0.01, 30), copy.deepcopy(dict(model.named_parameters()))
    with pytest.warns(HarmWarning, match="answers as it did before"):
        assert torch.equal(fit(lr, 3), first)
    model.load_state_dict(sound, strict=False)
    with warnings.catch_warnings(action="error", category=HarmWarning):
        assert (fit(0.01, 30) - CLEAN).norm() < (first - CLEAN).norm()


def test_a_model_that_the_caller_has_pruned_trains_on():
    model, data = GLCTDenoiser.from_pretrained(noise_std=0.2), SnapshotDataModule(WAVES, *EDGES)
    prune.l1_unstructured(model.network.decoder, "weight", 0.1)
    before = model.network.decoder.weight_orig.clone()
    quiet_trainer(max_steps=1).fit(model, data)
    assert not torch.equal(model.network.decoder.weight_orig, before)
