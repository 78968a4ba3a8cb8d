"""Training data that are streams, or parts of one graph."""

import pytest
import torch
from fields import CLEAN, GAPPY, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from torch.utils.data import DataLoader
from torch_geometric.data import Batch, Data
from torch_geometric.loader import RandomNodeLoader
from torch_geometric.transforms import ToSparseTensor

from pyg_glct import knn_graph
from pyg_glct.estimation import gaps
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, survey

POS = torch.rand(3000, 2)
FIELD = (6 * POS).sin().sum(dim=1, keepdim=True)
WHOLE = Data(FIELD + 0.3 * torch.randn_like(FIELD), knn_graph(POS)[0], y=FIELD)


class Signal:
    """As in torch_geometric_temporal: it has no length, and is its own iterator."""

    def __getitem__(self, t):
        return Data(NOISY[t, :, None], GRAPH[0], GRAPH[1], y=CLEAN[t])

    def __iter__(self):
        self.t = 0
        return self

    def __next__(self):
        if self.t == 20:
            self.t = 0
            raise StopIteration
        self.t += 1
        return self[self.t - 1]


@pytest.mark.parametrize("sampled", [5, 2048])
@pytest.mark.parametrize(
    ("data", "steps"),
    [
        (Signal, 40),
        (lambda: (item for item in Signal()), 20),
        (lambda: SnapshotDataModule(Signal(), batch_size=2), 16),
    ],
    ids=["signal", "generator", "data module"],
)
def test_snapshots_without_a_length_are_all_trained_on(data, steps, sampled, monkeypatch):
    monkeypatch.setattr(survey, "MAX_SNAPSHOTS", sampled)
    model, trainer = GLCTDenoiser(N), quiet_trainer(max_epochs=2)
    trainer.fit(model, data())
    assert trainer.global_step == steps
    assert (model.denoise(NOISY) - CLEAN).square().mean() < 0.8 * NOISE_STD**2


def test_two_loaders_give_pairs():
    model = GLCTDenoiser(N, *GRAPH)
    quiet_trainer(max_epochs=2).fit(model, [DataLoader(NOISY, 32), DataLoader(CLEAN, 32)])
    assert (model.denoise(NOISY) - CLEAN).square().mean() < 0.6 * NOISE_STD**2


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        lambda: RandomNodeLoader(WHOLE, num_parts=2, shuffle=True),
        lambda: SnapshotDataModule(WHOLE, part_size=200, batch_size=4),
    ],
    ids=["random nodes", "compact parts"],
)
def test_it_trains_on_parts_and_denoises_the_whole(data):
    model = GLCTDenoiser(depth=1)
    quiet_trainer(max_steps=30).fit(model, data())
    assert (model.denoise(WHOLE) - FIELD).square().mean() < 0.5 * 0.3**2
    with pytest.raises(ValueError, match="no graph of its own"):
        model.denoise(WHOLE.x)


def test_only_the_seeds_of_a_sampled_neighbourhood_are_scored():
    model = GLCTDenoiser()
    sampled = WHOLE.clone().update({"input_id": torch.arange(50), "batch_size": 50})
    [logged] = quiet_trainer().test(model, iter([sampled]), verbose=False)
    expected = (model.denoise(WHOLE) - FIELD)[:50].square().mean()
    assert logged["test_loss"] == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.parametrize("num_nodes", [N, None])
def test_denoise_takes_what_pyg_has(num_nodes):
    model = GLCTDenoiser(num_nodes)
    items = [Data(x[:, None], GRAPH[0], y=torch.tensor(1), edge_weight=GRAPH[1]) for x in GAPPY[:3]]
    expected = model.denoise(GAPPY[:3], *GRAPH)[..., None]
    torch.testing.assert_close(model.denoise(items[0]), expected[0])
    torch.testing.assert_close(model.denoise(items[0].x, *GRAPH), expected[0])
    torch.testing.assert_close(model.denoise(Batch.from_data_list(items)), expected.flatten(0, 1))
    with pytest.raises(ValueError, match="brings its own edges"):
        model.denoise(items[0], *GRAPH)


@pytest.mark.parametrize("layout", [None, torch.sparse_coo, torch.sparse_csr])
@pytest.mark.parametrize("weights", [{}, {"edge_weight": GRAPH[1]}, {"edge_attr": GRAPH[1]}])
@pytest.mark.filterwarnings("ignore:Sparse CSR")
def test_denoise_takes_a_sparse_adjacency(layout, weights):
    model, item = GLCTDenoiser(), Data(NOISY[0, :, None], GRAPH[0], **weights)
    sparse = ToSparseTensor(layout=layout)(item)
    torch.testing.assert_close(model.denoise(sparse), model.denoise(item))
    pairs = [Batch.from_data_list([own, own]) for own in (sparse, item)]
    torch.testing.assert_close(*map(model.denoise, pairs))


@pytest.mark.parametrize(
    ("edges", "weight", "message"),
    [(GRAPH[0] + 1, None, "out of range"), (GRAPH[0], -GRAPH[1], "not negative")],
)
def test_denoise_checks_the_graph_of_a_data(edges, weight, message):
    with pytest.raises(ValueError, match=message):
        GLCTDenoiser(depth=1).denoise(Data(NOISY[0, :, None], edges, edge_weight=weight))


def test_only_the_graphs_of_a_batch_that_have_gaps_are_prepared_for_them(monkeypatch):
    calls, prepare = [], gaps.filter_precision
    monkeypatch.setattr(gaps, "filter_precision", lambda *a: calls.append(a) or prepare(*a))
    items = [Data(NOISY[t, :, None].clone(), GRAPH[0][:, 2 * t :]) for t in range(5)]
    items[3].x[0] = torch.nan
    model = GLCTDenoiser(N)
    restored = model.denoise(Batch.from_data_list(items))
    assert len(calls) == 1
    torch.testing.assert_close(restored[3 * N : 4 * N], model.denoise(items[3]))


@pytest.mark.slow
def test_a_few_steps_on_parts_find_cliffs_at_any_offset():
    points = 150 * torch.rand(22_500, 2)
    waves = (points / 6).sin().sum(dim=1, keepdim=True)
    clean, model = waves / 2 + waves.sign(), GLCTDenoiser(depth=4)
    whole = Data(clean + 0.3 * torch.randn_like(clean), knn_graph(points)[0], y=clean)
    parts = SnapshotDataModule(whole, part_size=256, batch_size=4, val_fraction=0)
    quiet_trainer(max_steps=60).fit(model, parts)
    model.save("model.ckpt")
    restored = GLCTDenoiser.load_from_checkpoint("model.ckpt")(whole.x + 100, whole.edge_index)
    assert (restored - 100 - clean).square().mean() < 0.08 * 0.3**2
