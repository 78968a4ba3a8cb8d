"""What a call may say of its readings: their levels, their G and their labels."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from fields import CLEAN, GAPPY, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from reference import weight_matrix
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning, denoise
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

pytestmark = pytest.mark.filterwarnings("ignore::pyg_glct.HarmWarning")
NAMES = [f"S{node:02}" for node in range(N)]
MIXED = list(np.random.default_rng(0).permutation(NAMES))
FRAME = pd.DataFrame(NOISY[:6].numpy(), pd.date_range("2024", periods=6), NAMES)
MATRIX = pd.DataFrame(weight_matrix(*GRAPH, N), NAMES, NAMES)
LEVELS = pd.Series(np.geomspace(1, 9, N), NAMES)
HALF = torch.eye(N)[::2]
KINDS = {
    "filter": {"num_nodes": N, "noise_std": NOISE_STD},
    "any filter": {"noise_std": NOISE_STD},
    "range": {"num_nodes": N, "depth": 1, "noise_range": (1, 9)},
    "any range": {"depth": 2, "noise_range": (1, 9)},
    "under G": {"num_nodes": N, "depth": 1, "noise_std": NOISE_STD, "degradation": HALF},
}


@cache
def model_of(kind):
    if kind == "pretrained":
        return GLCTDenoiser.from_pretrained(edge_index=GRAPH[0], edge_weight=GRAPH[1])
    torch.manual_seed(0)
    model = GLCTDenoiser(width=8, **KINDS[kind])
    with warnings.catch_warnings(action="ignore"):
        quiet_trainer(max_steps=8).fit(model, SnapshotDataModule(CLEAN, *GRAPH, val_fraction=0))
    return model


def assert_same(found, expected):
    torch.testing.assert_close(found, expected, atol=0.02, rtol=0)


def as_batch(snapshots):
    items = [Data(x[:, None], GRAPH[0], edge_weight=GRAPH[1], num_nodes=N) for x in snapshots]
    return Batch.from_data_list(items)


@pytest.mark.parametrize("kind", ["pretrained", "range", "any range", "filter"])
def test_forward_without_a_level_gives_what_denoise_does(kind):
    readings = GAPPY[:12].clone().requires_grad_()
    assert_same(found := model_of(kind)(readings), model_of(kind).denoise(GAPPY[:12]))
    assert torch.autograd.grad(found.sum(), readings)[0].isfinite().all()


def test_pairs_are_scored_at_their_own_level_and_no_rate_is_negative():
    model, pairs = (
        model_of("pretrained"),
        SnapshotDataModule(NOISY[:30], *GRAPH, targets=CLEAN[:30]),
    )
    [logged] = quiet_trainer().test(model, pairs.predict_dataloader(), verbose=False)
    expected = (model.denoise(NOISY[:30]) - CLEAN[:30]).square().mean()
    assert logged["test_loss"] == pytest.approx(float(expected), rel=1e-3)
    counting, counts = GLCTDenoiser(N, *GRAPH, noise="poisson", init="random"), 9.0 * torch.eye(N)
    assert_same(counting(counts), counting.denoise(counts))


@pytest.mark.parametrize("kind", ["pretrained", "range", "any range"])
def test_each_graph_of_a_batch_gets_its_own_estimate_of_the_level(kind):
    snapshots = [GAPPY[0], CLEAN[1] + 0.2 * torch.randn(N), torch.full((N,), torch.nan)]
    together = model_of(kind).denoise(as_batch(snapshots)).view(3, N)
    assert_same(together[:2], torch.stack([model_of(kind).denoise(x) for x in snapshots[:2]]))


@pytest.mark.parametrize("kind", ["pretrained", *KINDS])
@pytest.mark.parametrize("shape", [(5,), (5, 1), (5, 1, 1), (5, -1), (5, -1, 1)])
def test_levels_that_vary_by_snapshot(kind, shape, monkeypatch):
    monkeypatch.setattr("pyg_glct.denoising.denoiser.FEATURES_AT_ONCE", 16 * N)  # several chunks
    model, readings = model_of(kind), GAPPY[:5, ::2] if kind == "under G" else GAPPY[:5]
    levels = 1 + 5 * torch.rand([readings.size(1) if size < 0 else size for size in shape])
    alone = [model.denoise(x, noise_std=s.squeeze()) for x, s in zip(readings, levels, strict=True)]
    assert_same(model.denoise(readings, noise_std=levels), torch.stack(alone))
    assert_same(model(readings, noise_std=levels), torch.stack(alone))
    assert_same(model.denoise(as_batch(readings), noise_std=levels).view(5, N), torch.stack(alone))


def test_levels_in_the_shape_of_the_readings_may_have_their_gaps():
    readings = torch.stack([GAPPY[:3], 2 * GAPPY[3:6]], dim=-1)
    levels = torch.tensor([[3.0, 6], [2, 5], [4, 1]])
    expected = [denoise(x, *GRAPH, noise_std=s) for x, s in zip(readings, levels, strict=True)]
    for form in levels, levels[:, None], levels[:, None] + 0 * readings:
        assert_same(denoise(readings, *GRAPH, noise_std=form), torch.stack(expected))


def test_levels_that_fit_nothing_or_two_things():
    with pytest.raises(ValueError, match="6 snapshots of 20 readings"):
        denoise(NOISY[:6], *GRAPH, noise_std=torch.ones(6, 7))
    with pytest.raises(ValueError, match="finite and above 0"):
        denoise(NOISY[:6], *GRAPH, noise_std=0 * GAPPY[:6] + 1)
    with pytest.raises(ValueError, match="'noise_std'"):
        denoise(NOISY[:2], *GRAPH, noise_std=[[1.0] * N, [1.0]])
    with pytest.warns(UserWarning, match="taken for one level for each node"):
        denoise(NOISY[:N], *GRAPH, noise_std=torch.ones(N, 1))


def test_a_call_brings_its_own_g():
    readings, options = NOISY[:4, ::2], {"noise_std": NOISE_STD, "degradation": HALF}
    expected = denoise(readings, *GRAPH, **options)
    for call in model_of("pretrained"), model_of("pretrained").denoise:
        assert_same(call(readings, **options), expected)
    with pytest.raises(ValueError, match="trained without a 'degradation'"):
        model_of("filter").denoise(readings, **options)
    with pytest.raises(ValueError, match="a column for each of num_nodes=20"):
        model_of("under G").denoise(readings, degradation=HALF[:, 1:])


def test_another_g_in_other_units_changes_nothing_and_is_not_kept():
    model, readings = model_of("under G"), NOISY[:4, ::2]
    expected = model.denoise(readings)
    options = {"noise_std": 10 * NOISE_STD, "degradation": 10 * HALF.flip(0)}
    assert_same(model.denoise(10 * readings.flip(1), **options), expected)
    assert torch.equal(model.denoise(readings), expected)
    model.save("model.ckpt")
    other = GLCTDenoiser.load_from_checkpoint("model.ckpt", **options)
    assert_same(other.denoise(10 * readings.flip(1)), expected)


@pytest.mark.parametrize("kind", [None, "any filter", "filter"])
def test_labelled_arguments_follow_the_labels_of_the_table(kind):
    restore = denoise if kind is None else model_of(kind).denoise
    expected = restore(FRAME.to_numpy(), *GRAPH, noise_std=LEVELS.to_numpy())
    shuffled = MATRIX.loc[MIXED, MIXED]
    assert_same(restore(FRAME, shuffled, noise_std=LEVELS[MIXED]), expected)
    assert_same(restore(FRAME.iloc[0], shuffled, noise_std=LEVELS[MIXED]), expected[0])
    assert_same(restore(FRAME.T.iloc[:, :1], shuffled, noise_std=LEVELS[MIXED]), expected[:1].T)
    by_reading = (0 * FRAME + LEVELS).mul(np.arange(1, 7), axis=0)
    expected = restore(FRAME.to_numpy(), *GRAPH, noise_std=by_reading.to_numpy())
    assert_same(restore(FRAME, shuffled, noise_std=by_reading[MIXED].iloc[::-1]), expected)
    with pytest.raises(ValueError, match="nearest to 'S03x' is 'S03'"):
        restore(FRAME, *GRAPH, noise_std=LEVELS.rename({"S03": "S03x"}))


def test_labelled_levels_follow_the_times_or_the_channels_even_if_there_are_as_many_nodes():
    square = pd.DataFrame(NOISY[:N].numpy(), pd.date_range("2024", periods=N), NAMES)
    by_time = pd.Series(LEVELS.to_numpy(), square.index)
    expected = denoise(NOISY[:N], *GRAPH, noise_std=by_time.to_numpy()[:, None, None])
    assert_same(denoise(square, *GRAPH, noise_std=by_time[::-1]), expected)
    array, levels = xr.DataArray(square), xr.DataArray(by_time[::-1])
    assert_same(denoise(array, *GRAPH, noise_std=levels), expected)

    one = pd.DataFrame({"a": NOISY[0], "b": 9 * NOISY[1]}).set_axis(NAMES)
    for levels in pd.Series({"a": 3, "b": 27}), pd.DataFrame({"a": LEVELS, "b": 9 * LEVELS}):
        expected = denoise(one.to_numpy(), *GRAPH, noise_std=levels.to_numpy())
        turned = levels[::-1] if levels.ndim == 1 else levels.loc[MIXED, ["b", "a"]]
        assert_same(denoise(one, *GRAPH, noise_std=turned), expected)


@pytest.mark.parametrize(
    "rows", [NAMES, [f"ray {row}" for row in range(8)]], ids=["square", "wide"]
)
def test_a_labelled_g_follows_the_readings_and_names_the_nodes(rows):
    matrix = pd.DataFrame(np.random.default_rng(0).random((len(rows), N)) ** 9, rows, NAMES)
    readings, levels = FRAME @ matrix.T, pd.Series(np.linspace(0.5, 2, len(rows)), rows)
    plain = {"noise_std": levels.to_numpy(), "degradation": matrix.to_numpy()}
    labelled = {"noise_std": levels[::-1], "degradation": matrix.iloc[::-1]}
    edges = MATRIX.loc[MIXED, MIXED]
    assert_same(denoise(readings, edges, **labelled), denoise(readings.to_numpy(), *GRAPH, **plain))
    with warnings.catch_warnings(action="ignore"):
        found = fit_denoiser(readings, edges, **labelled)
        expected = fit_denoiser(readings.to_numpy(), *GRAPH, **plain)
    assert_same(found.denoise(readings), expected.denoise(readings.to_numpy()))


@pytest.mark.parametrize("form", [torch.Tensor.long, torch.Tensor.int, lambda x: x.long().numpy()])
def test_large_whole_numbers_keep_their_digits(form):
    whole = NOISY.double().round()
    small, large = (denoise(form(whole[:3] + c), *GRAPH, noise_std=3) for c in (0, 10**9))
    assert small.dtype == torch.float32
    assert_same((large - 10**9).float(), small)
    model = GLCTDenoiser(N, loss="sure", noise_std=3)
    quiet_trainer(max_epochs=2).fit(model, SnapshotDataModule(form(whole + 10**9), *GRAPH))
    with warnings.catch_warnings(action="error", category=HarmWarning):
        assert (model.denoise(form(whole + 10**9)) - 10**9 - CLEAN).square().mean() < 0.7 * 3**2
