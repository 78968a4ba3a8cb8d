"""Each loss against the true error of a model that is simple enough to know it."""

from dataclasses import replace

import pytest
import torch

from pyg_glct.denoising import losses
from pyg_glct.denoising.errors import Errors
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import GaussianNoise, Observation, PoissonNoise

SIZE = 100_000
GRAPH = Graph(torch.empty(2, 0, dtype=torch.long), None, SIZE)
STD = torch.tensor([[0.2, 0.5, 2]]).double()
CLEAN = 4 + torch.rand(1, SIZE, 3).double()


def shrunk(readings, *_):
    return 4.5 + (readings - 4.5).nan_to_num().tanh()


def score(loss, signals, noise, model=shrunk, degradation=None):
    """The estimate of the model's error and of its input's, in the data's units, and the trials."""
    batch = SignalBatch(signals, GRAPH, Observation(noise, degradation))
    trials = loss.trials(batch, Draws((0,), batch.sizes))
    found, unit = loss.score(model, trials), loss.unit(trials[0].batch)
    count, before, *_ = found.errors.sums
    return found.loss * unit**2, before / count * unit**2, trials


def true_errors(trials, model=shrunk, view=lambda x: x):
    pairs = [(view(model(*t.batch.inputs)), t.batch.signals) for t in trials]
    return (
        torch.cat(part).sub(view(CLEAN)).square().mean(dim=(0, 1))
        for part in zip(*pairs, strict=True)
    )


@pytest.mark.parametrize(
    ("loss", "noise", "signals"),
    [
        (losses.Supervised(), GaussianNoise(STD), CLEAN),
        (losses.Supervised(), PoissonNoise(STD), CLEAN),
        (losses.Recorrupted(), GaussianNoise(STD), CLEAN + STD * torch.randn_like(CLEAN)),
        (losses.Recorrupted(0.1), GaussianNoise(STD), CLEAN + STD * torch.randn_like(CLEAN)),
        (losses.Thinned(), PoissonNoise(torch.full((1, 3), 2.1).double()), torch.poisson(CLEAN)),
    ],
    ids=["clean", "rates", "recorrupted", "stein", "thinned"],
)
def test_the_estimate_is_unbiased_for_a_nonlinear_model(loss, noise, signals):
    *found, trials = score(loss, signals, noise)
    torch.testing.assert_close(
        found, list(true_errors(trials)), rtol=0.1, atol=0.1 * isinstance(loss, losses.Thinned)
    )


def test_the_masked_loss_holds_for_any_noise_and_cannot_be_fooled_by_copying():
    noisy = CLEAN + STD * (torch.empty_like(CLEAN).exponential_() - 1)
    found, before, _ = score(losses.Masked(complete=True), noisy, GaussianNoise(STD))
    expected = (CLEAN - 4.5).square().mean(dim=(0, 1))  # all that it can say of a hidden reading
    torch.testing.assert_close((found - expected) / STD[0] ** 2, 0 * found, atol=0.03, rtol=0)
    torch.testing.assert_close(before, STD[0] ** 2)


def test_under_a_g_the_readings_are_scored():
    matrix = Degradation.read(torch.tensor([[2.0, 1.0], [0.0, -1.0], [1.0, 1.0]]))
    view = Observation(None, matrix).degrade
    noisy = view(CLEAN) + STD * torch.randn_like(view(CLEAN))

    def model(readings, _, observation):
        return observation.adjoint(readings) / 8

    batch = SignalBatch(noisy, GRAPH, Observation(GaussianNoise(STD), matrix))
    loss = losses.Recorrupted(0.1)
    found = loss.value(model, trials := loss.trials(batch, Draws((0,), batch.sizes)))
    expected, _ = true_errors(trials, model, view)
    torch.testing.assert_close(found * loss.unit(trials[0].batch) ** 2, expected, rtol=0.02, atol=0)


def test_draws_follow_each_snapshot_to_any_process():
    together = Draws((1, 2), [3, 3, 3, 3]).normal(torch.empty(4, 3, 2))
    apart = [Draws((1, 2), [3, 3], rank, 2).normal(torch.empty(1, 6, 2)) for rank in range(2)]
    assert torch.equal(together[::2].flatten(), apart[0].flatten())
    assert torch.equal(together[1::2].flatten(), apart[1].flatten())


def test_the_best_blend_is_that_of_a_search():
    noise, change = torch.randn(2, 500, 3).double()
    change = change - torch.tensor([-1, 0.7, 3]) * noise
    squares = torch.stack([noise**0, noise**2, (noise + change) ** 2, change**2])
    errors, shares = Errors(squares.sum(dim=1), False), torch.linspace(0, 1, 1001).double()
    least, place = (noise + shares[:, None, None] * change).square().sum(dim=1).min(dim=0)
    torch.testing.assert_close(errors.best_blend, shares[place], atol=1e-3, rtol=0)
    torch.testing.assert_close(errors.at_blend(errors.best_blend).sums[2], least, atol=0.01, rtol=0)


def test_a_negative_estimate_of_the_error_is_never_a_gain():
    errors = Errors(1e4 * torch.tensor([[1, 1], [1, 1], [-0.5, -0.001], [1, 1]]).double(), True)
    assert errors.is_impossible.tolist() == [True, False]
    assert errors.believable_ratio.tolist() == [1, 0.02]
    assert replace(errors, sums=errors.sums * torch.nan).best_blend.tolist() == [0, 0]
