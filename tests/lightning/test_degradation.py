"""Training under a known G, and under gaps, against the dense Wiener filter."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from fields import GRAPH, N, quiet_trainer
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

pytestmark = [
    pytest.mark.filterwarnings("error::pyg_glct.HarmWarning"),
    pytest.mark.filterwarnings("ignore:fit_denoiser returns"),
]
STD, CUT = 0.3, 400
ROOT = torch.randn(N, N).double() * 0.7 ** torch.arange(N)
MEAN = 50 + 3 * torch.randn(N).double()
SIGNALS = MEAN + torch.randn(600, N).double() @ ROOT.T
MATRICES = {
    "square": torch.randn(N, N).double(),
    "tall": torch.randn(30, N).double(),
    "some nodes": torch.eye(N).double()[::3],
}


def readings_of(matrix):
    noise = torch.randn(len(SIGNALS), len(matrix), generator=torch.Generator().manual_seed(1))
    return SIGNALS @ matrix.T + STD * noise


def over_wiener(restored, matrix):
    """The error on the last snapshots, over that of the filter of the true covariance."""
    g, cov, y = matrix.numpy(), (ROOT @ ROOT.T).numpy(), readings_of(matrix)[CUT:].numpy()
    gain = cov @ g.T @ np.linalg.inv(g @ cov @ g.T + STD**2 * np.eye(len(g)))
    best = MEAN.numpy() + (y - g @ MEAN.numpy()) @ gain.T
    errors = [np.square(x - SIGNALS[CUT:].numpy()).mean() for x in (restored.numpy(), best)]
    return errors[0] / errors[1]


def train(model, *data, steps=20, **options):
    quiet_trainer(max_steps=steps).fit(model, SnapshotDataModule(*data, **options))
    return model


@pytest.mark.parametrize("depth", [0, 1])
@pytest.mark.parametrize(
    ("kind", "source"), [("square", "clean"), ("some nodes", "pairs"), ("tall", "readings")]
)
def test_a_trainer_comes_near_the_wiener_filter(kind, source, depth):
    matrix, readings = MATRICES[kind], readings_of(MATRICES[kind])
    options = {
        "clean": {"noise_std": STD},
        "pairs": {},
        "readings": {"noise_std": STD, "loss": "sure"},
    }
    model = GLCTDenoiser(N, depth=depth, width=8, degradation=matrix, **options[source])
    signals = (SIGNALS if source == "clean" else readings)[:CUT]
    train(model, signals, *GRAPH, targets=SIGNALS[:CUT] if source == "pairs" else None)
    restored = model.denoise(readings[CUT:])
    assert over_wiener(restored, matrix) < 1.5
    model.save("model.ckpt")
    found = GLCTDenoiser.load_from_checkpoint("model.ckpt", weights_only=True)
    assert torch.equal(found.denoise(readings[CUT:]), restored)
    predicted = quiet_trainer().predict(found, SnapshotDataModule(readings[CUT:], *GRAPH))
    torch.testing.assert_close(torch.cat(predicted), restored, atol=1e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "clean", "depth", "form"),
    [
        ("square", True, 0, np.asarray),
        ("some nodes", True, 1, scipy.sparse.csr_array),
        ("tall", False, 1, torch.Tensor.to_sparse),
    ],
)
def test_fit_denoiser_comes_near_the_wiener_filter(kind, clean, depth, form):
    matrix, readings = MATRICES[kind], readings_of(MATRICES[kind])
    signals = (SIGNALS if clean else readings)[:CUT]
    model = fit_denoiser(
        signals, *GRAPH, STD, clean, degradation=form(matrix), depth=depth, steps=10, heads=2
    )
    restored = model.denoise(readings[CUT:])
    assert over_wiener(restored, matrix) < 1.5
    of_the_mean = (SIGNALS[CUT:] - MEAN).square().mean() / (
        restored - SIGNALS[CUT:]
    ).square().mean()
    assert model.report.expected_gain_db == pytest.approx(10 * of_the_mean.log10(), abs=2)


@pytest.mark.parametrize("depth", [0, 2])
def test_graphs_of_any_size_and_pyg_batches(depth):
    matrix = MATRICES["some nodes"]
    readings = readings_of(matrix)
    items = [
        Data(y[:, None], GRAPH[0], y=x[:, None], edge_weight=GRAPH[1], num_nodes=N)
        for x, y in zip(SIGNALS[:40], readings, strict=False)
    ]
    model = train(
        GLCTDenoiser(depth=depth, width=8, degradation=matrix), items, steps=3, batch_size=8
    )
    restored = model.denoise(Batch.from_data_list(items[:3])).view(3, N)
    torch.testing.assert_close(restored, model.denoise(readings[:3]), atol=0.02, rtol=0)
    assert (restored - SIGNALS[:3])[:, ::3].std() < 1.5 * STD
    with pytest.raises(ValueError, match=f"num_nodes={N}"):
        model.denoise(Batch.from_data_list([Data(item.x, GRAPH[0]) for item in items[:3]]))


def test_a_gap_is_a_g_that_drops_the_reading():
    matrix = MATRICES["some nodes"]
    gappy = torch.full_like(SIGNALS, torch.nan)
    gappy[:, ::3] = readings_of(matrix)
    model, trainer = GLCTDenoiser(N, depth=1, width=8), quiet_trainer(max_steps=20)
    trainer.fit(model, SnapshotDataModule(gappy[:CUT], *GRAPH, targets=SIGNALS[:CUT]))
    restored = model.denoise(gappy[CUT:])
    assert over_wiener(restored, matrix) < 1.5
    held_out = SnapshotDataModule(gappy[CUT:], *GRAPH, targets=SIGNALS[CUT:]).predict_dataloader()
    [logged] = trainer.test(model, held_out, verbose=False)
    assert logged["test_loss"] == pytest.approx(
        float((restored - SIGNALS[CUT:]).square().mean()), rel=1e-3
    )


def test_readings_alone_cannot_teach_what_g_hides():
    matrix = MATRICES["some nodes"]
    readings = readings_of(matrix)
    model = GLCTDenoiser(N, depth=1, loss="sure", noise_std=STD, degradation=matrix)
    with pytest.warns(HarmWarning, match="hides part of the signal"):
        train(model, readings, *GRAPH)
    assert (model.denoise(readings) - SIGNALS).std() < 1.3 * SIGNALS.std()


def test_named_columns_under_a_square_g():
    matrix, names = MATRICES["square"], [f"s{node}" for node in range(N)]
    model = GLCTDenoiser(N, noise_std=STD, degradation=matrix)
    train(model, pd.DataFrame(SIGNALS.numpy(), columns=names), *GRAPH, steps=1)
    frame = pd.DataFrame(readings_of(matrix).numpy(), columns=names)
    torch.testing.assert_close(model.denoise(frame[names[::-1]]), model.denoise(frame).flip(1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: GLCTDenoiser(N + 1, degradation=g), "a column for each of num_nodes=21"),
        (lambda g: GLCTDenoiser(N, *GRAPH, degradation=g).denoise(SIGNALS), r"\[T, 30\]"),
        (lambda g: fit_denoiser(SIGNALS, *GRAPH, STD, degradation=g), "need clean=True"),
        (lambda g: fit_denoiser(readings_of(g), *GRAPH, STD, True, degradation=g), "clean=False"),
        (
            lambda g: train(GLCTDenoiser(N, noise_std=1, degradation=g), readings_of(g), *GRAPH),
            "loss='sure'",
        ),
        (
            lambda g: train(GLCTDenoiser(noise="poisson", degradation=g), SIGNALS, *GRAPH),
            "no negative",
        ),
        (lambda g: train(GLCTDenoiser(), readings_of(g), *GRAPH, targets=SIGNALS), "'degradation'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(MATRICES["tall"])
