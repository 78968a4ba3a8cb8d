import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from fields import CLEAN, CUT, GAPPY, GRAPH, NOISE_STD, NOISY, N, held_out_error, quiet_trainer
from reference import Dense

from pyg_glct.lightning import SnapshotDataModule, fit_denoiser

fit = partial(
    fit_denoiser, edge_index=GRAPH[0], edge_weight=GRAPH[1], steps=80, heads=4, progress=False
)


def gft_wiener_error():
    u, mean = Dense((*GRAPH, N), normalization=None).u, CLEAN[:CUT].mean().item()
    power = np.square((CLEAN[:CUT].numpy() - mean) @ u).mean(axis=0)
    restored = (NOISY[CUT:].numpy() - mean) @ (u * power / (power + NOISE_STD**2)) @ u.T + mean
    return np.square(restored - CLEAN[CUT:].numpy()).mean() / NOISE_STD**2


@pytest.mark.parametrize(
    ("signals", "options"),
    [
        (CLEAN, {"noise_std": NOISE_STD, "clean": True}),
        (NOISY, {"noise_std": NOISE_STD}),
        (NOISY, {}),
        (GAPPY, {}),
    ],
    ids=["clean", "noisy", "unknown noise", "gappy"],
)
def test_it_beats_the_gft_wiener_filter_and_reports_truly(signals, options):
    denoiser = fit(signals[:CUT], **options)
    report, error = denoiser.report, held_out_error(denoiser)
    assert error < 0.8 * gft_wiener_error()
    assert report.noise_std == pytest.approx(NOISE_STD, rel=0.12)
    assert report.noise_estimated == ("noise_std" not in options)
    assert report.expected_gain_db == pytest.approx(-10 * np.log10(error), abs=1.5)
    assert (report.num_gaps, report.fallback) == (signals[:CUT].isnan().sum(), None)


def test_the_result_is_in_the_units_of_the_data():
    readings = NOISY.double()
    expected = fit(readings).denoise(readings)
    for factor, offset in [(1e-9, 0), (1e3, 1e12)]:
        found = fit(readings * factor + offset).denoise(readings * factor + offset)
        torch.testing.assert_close((found - offset) / factor, expected, atol=0.01, rtol=0)


def test_one_noise_level_per_node():
    std = torch.tensor([0.5, 6.0]).repeat(N // 2)
    noisy = CLEAN + std * torch.randn_like(CLEAN)
    errors = [
        held_out_error(fit(noisy[:CUT], noise_std=s), noisy)
        for s in (std, std.square().mean().sqrt())
    ]
    assert errors[0] < 0.5 * errors[1]


def test_gaps_are_filled_from_the_graph_and_are_not_zeros():
    denoiser, gaps = fit(GAPPY[:CUT] + 1000), GAPPY[CUT:].isnan()
    error = (denoiser.denoise(GAPPY[CUT:] + 1000) - 1000 - CLEAN[CUT:]).square()
    assert error[gaps].mean() < 0.2 * CLEAN.var(dim=0).mean()
    torch.testing.assert_close(
        denoiser.denoise(torch.full((N,), torch.nan)), CLEAN.mean(0) + 1000, atol=1.5, rtol=0
    )


def test_a_node_and_a_snapshot_may_be_missing_altogether():
    readings = NOISY.clone()
    readings[:, 3] = readings[5] = torch.nan
    denoiser = fit(readings)
    assert denoiser.report.num_snapshots == 364
    assert np.corrcoef(denoiser.denoise(readings)[:, 3], CLEAN[:, 3])[0, 1] > 0.85


@pytest.mark.parametrize(
    "signals", [NOISY[0], GAPPY[:1], NOISY[:9]], ids=["one", "one gappy", "nine"]
)
def test_few_snapshots_give_the_plain_filter_which_still_helps_later(signals):
    with pytest.warns(UserWarning, match="plain graph filter.*of the 10 snapshots"):
        denoiser = fit(signals, noise_std=NOISE_STD)
    assert denoiser.conv.transform == "gft"
    assert held_out_error(denoiser) < 0.85


def test_a_learned_filter_that_validates_worse_is_not_returned(monkeypatch):
    monkeypatch.setattr(
        "pyg_glct.fitting.filters._train_toward",
        lambda _, bank, *__: bank.convs[0].response.weight.data.normal_(),
    )
    with pytest.warns(UserWarning, match="did worse"):
        denoiser = fit(CLEAN[:CUT], noise_std=NOISE_STD, clean=True)
    assert "did worse" in denoiser.report.fallback
    assert held_out_error(denoiser) == pytest.approx(gft_wiener_error(), rel=0.01)


@pytest.mark.filterwarnings("ignore:fit_denoiser returns")
def test_constant_readings_stay_as_they_are():
    torch.testing.assert_close(
        fit(torch.full((30, N), 4.0)).denoise(torch.full((N,), 4.0)), torch.full((N,), 4.0)
    )


def test_it_is_repeatable_and_leaves_the_caller_alone():
    state, readings = torch.get_rng_state(), GAPPY.clone()
    first = fit(readings)
    assert torch.equal(torch.get_rng_state(), state)
    torch.testing.assert_close(readings, GAPPY, equal_nan=True)
    with torch.no_grad():
        second = copy.deepcopy(fit(pd.DataFrame(readings.numpy())))
    assert torch.equal(first.denoise(GAPPY), second.denoise(GAPPY.numpy()))


def test_the_result_trains_further_on_a_plain_trainer():
    denoiser = fit(NOISY[:CUT])
    quiet_trainer(max_epochs=2).fit(denoiser, SnapshotDataModule(NOISY[:CUT], *GRAPH))
    assert held_out_error(denoiser) < 0.9 * gft_wiener_error()


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        (CLEAN, {"clean": True}, "Pass the 'noise_std'"),
        (CLEAN, {"noise_std": -1}, "above 0"),
        (CLEAN[None, None], {}, r"\[T, N\]"),
        (CLEAN[:, :5], {}, "out of range for 5 nodes"),
        (CLEAN.T, {}, "[Tt]ranspose"),
        (CLEAN / 0, {}, "infinite"),
        (CLEAN * torch.nan, {}, "Every reading is NaN"),
    ],
)
def test_bad_input(signals, options, message):
    with pytest.raises(ValueError, match=message):
        fit(signals, **options)
