"""GLCTDenoiser and SnapshotDataModule on a plain Trainer."""

import numpy as np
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
from torch.utils.data import DataLoader, TensorDataset
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader as GraphLoader

from pyg_glct import AddEigenbasis, basis_cache, knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule
from pyg_glct.observation.draws import Draws


def as_graphs(neighbours):
    graphs = [knn_graph(NETWORK.pos, k) for k in neighbours]
    return [
        Data(
            noisy[:, None],
            graphs[t % len(graphs)][0],
            y=clean[:, None],
            edge_weight=graphs[t % len(graphs)][1],
        )
        for t, (noisy, clean) in enumerate(zip(NOISY[:CUT], CLEAN, strict=False))
    ]


@pytest.mark.parametrize(
    ("loss", "signals", "targets"),
    [
        ("mse", NOISY, CLEAN),
        ("mse", CLEAN, None),
        ("sure", NOISY, None),
        ("sure", GAPPY, None),
        ("mse", GAPPY, CLEAN),
    ],
    ids=["pairs", "clean", "noisy", "gappy", "gappy pairs"],
)
def test_it_learns_and_logs(loss, signals, targets):
    data = SnapshotDataModule(
        signals[:CUT], *GRAPH, targets=None if targets is None else targets[:CUT]
    )
    model = GLCTDenoiser(N, loss=loss, noise_std=NOISE_STD, heads=1)
    trainer = quiet_trainer(max_epochs=8)
    trainer.fit(model, data)
    assert held_out_error(model) < 0.42
    logged = trainer.callback_metrics
    assert logged["val_snr_gain"] > 3
    assert logged["train_loss"] == pytest.approx(held_out_error(model) * NOISE_STD**2, rel=0.4)
    assert [logged[name] for name in "abd"] == [model.conv.a, model.conv.b, model.conv.d]


@pytest.mark.parametrize(
    "loader",
    [
        DataLoader(CLEAN[:CUT], 32),
        DataLoader(TensorDataset(NOISY[:CUT, :, None], CLEAN[:CUT, :, None]), 32),
    ],
    ids=["clean", "pairs"],
)
def test_a_plain_dataloader(loader):
    model = GLCTDenoiser(N, *GRAPH, noise_std=NOISE_STD)
    trainer = quiet_trainer(max_epochs=6)
    trainer.fit(model, loader)
    assert held_out_error(model) < 0.42
    predicted = torch.cat(trainer.predict(model, DataLoader(NOISY, 50)))
    torch.testing.assert_close(predicted, model.denoise(NOISY))
    torch.testing.assert_close(model(NOISY[0]), predicted[0])


@pytest.mark.slow
@pytest.mark.parametrize("num_nodes", [N, None])
def test_a_pyg_data_set_with_workers_whose_edges_change(num_nodes):
    model = GLCTDenoiser(num_nodes)
    quiet_trainer(max_epochs=5).fit(model, SnapshotDataModule(as_graphs([5, 6, 7]), num_workers=2))
    assert basis_cache.info().decompositions == (3 if num_nodes else 0)
    with pytest.raises(ValueError, match="no graph of its own"):
        model.denoise(NOISY)
    assert (model.denoise(NOISY, *GRAPH) - CLEAN).square().mean() < 0.8 * NOISE_STD**2


def test_a_pyg_data_set_lends_its_fixed_graph_and_its_bases(monkeypatch):
    graphs = [AddEigenbasis(normalization=None)(data) for data in as_graphs([6])]
    basis_cache.clear()
    model = GLCTDenoiser(N)
    quiet_trainer(max_epochs=6).fit(model, GraphLoader(graphs, 32))
    assert held_out_error(model) < 0.42
    assert basis_cache.info().decompositions == 0


@pytest.mark.parametrize("as_pyg", [False, True])
def test_metrics_weigh_a_short_last_batch_by_its_size(as_pyg):
    model = GLCTDenoiser(N, *GRAPH)
    loader = (
        GraphLoader(as_graphs([6])[:9], 8)
        if as_pyg
        else DataLoader(TensorDataset(NOISY[:9], CLEAN[:9]), 8)
    )
    [logged] = quiet_trainer().test(model, loader, verbose=False)
    assert logged["test_loss"] == pytest.approx(
        (model.denoise(NOISY[:9]) - CLEAN[:9]).square().mean().item(), rel=1e-4
    )


def test_every_training_batch_gets_fresh_noise(monkeypatch):
    drawn, draw = [], Draws.normal
    monkeypatch.setattr(Draws, "normal", lambda *args: drawn.append(draw(*args)) or drawn[-1])
    steps = []
    keep = LambdaCallback(on_train_batch_end=lambda *_: steps.append(drawn[-1]))
    quiet_trainer(max_epochs=2, callbacks=[keep]).fit(
        GLCTDenoiser(N, *GRAPH, noise_std=1), DataLoader(CLEAN[:64], 32)
    )
    noise = torch.cat(steps)
    assert len(noise.unique(dim=0)) == 128
    assert noise.std() == pytest.approx(1, abs=0.05)


def test_the_parts_follow_each_other_in_time():
    data = SnapshotDataModule(
        np.arange(10.0)[:, None].repeat(2, 1), val_fraction=0.3, test_fraction=0.2
    )
    loaders = data.train_dataloader(), data.val_dataloader(), data.test_dataloader()
    parts = [sorted(next(iter(loader))[0][:, 0].tolist()) for loader in loaders]
    assert parts == [[0, 1, 2, 3, 4], [5, 6, 7], [8, 9]]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (lambda: GLCTDenoiser(N), lambda: SnapshotDataModule(CLEAN), "hold no graph"),
        (lambda: GLCTDenoiser(7), lambda: SnapshotDataModule(CLEAN, *GRAPH), "num_nodes=7"),
        (lambda: GLCTDenoiser(N), lambda: SnapshotDataModule(CLEAN, targets=CLEAN[1:]), "shape of"),
        (lambda: GLCTDenoiser(N), lambda: SnapshotDataModule(CLEAN, val_fraction=1), "less than 1"),
        (lambda: GLCTDenoiser(N), lambda: SnapshotDataModule(as_graphs([6]), *GRAPH), "own edges"),
        (lambda: GLCTDenoiser(N, loss="l2"), None, "Unknown loss"),
        (
            lambda: GLCTDenoiser(N, noise_std=[1, 2]),
            lambda: SnapshotDataModule(CLEAN, *GRAPH),
            "one for each",
        ),
        (lambda: GLCTDenoiser(N, noise_std=[[1], [2]]), None, "one for each"),
        (lambda: GLCTDenoiser(N, depth=-1), None, "'depth' must be"),
        (lambda: GLCTDenoiser(depth=1, transform="gfrft"), None, "transform of a network"),
        (GLCTDenoiser, lambda: SnapshotDataModule(CLEAN, part_size=5), "hold no graph"),
        (lambda: GLCTDenoiser(N, node_names=["a"] * N), None, "different names"),
    ],
)
def test_bad_input(model, data, message):
    with pytest.raises(ValueError, match=message):
        quiet_trainer(max_steps=1).fit(model(), data())


@pytest.mark.parametrize("pick", [0, slice(3)], ids=["one", "a list"])
def test_data_without_a_loader(pick):
    with pytest.raises(TypeError, match="Wrap it in SnapshotDataModule"):
        quiet_trainer(max_steps=1).fit(GLCTDenoiser(), as_graphs([6])[pick])
