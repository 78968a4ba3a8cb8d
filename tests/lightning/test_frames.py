"""Labelled readings, and graphs in every form, through the denoiser."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
import xarray
from fields import CLEAN, GAPPY, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from reference import weight_matrix
from torch_geometric.data import Data

from pyg_glct import AddEigenbasis
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

NAMES = [f"S{node:02}" for node in range(N)]
FRAME = pd.DataFrame(GAPPY.numpy(), columns=NAMES)
MIXED = list(np.random.default_rng(0).permutation(NAMES))
PLACES = [NAMES.index(name) for name in MIXED]
MATRIX = weight_matrix(*GRAPH, N)
LEVELS = pd.Series(np.linspace(2, 4, N), NAMES)


def fit(signals, *graph, **options):
    return fit_denoiser(signals, *(graph or GRAPH), steps=5, heads=2, progress=False, **options)


def train(model, *data, **options):
    quiet_trainer(max_steps=2).fit(model, SnapshotDataModule(*data, **options))
    return model


def seeded(*args, **options):
    torch.manual_seed(0)
    return GLCTDenoiser(N, *args, noise_std=options.pop("noise_std", NOISE_STD), **options)


@pytest.fixture(scope="module")
def model():
    return fit(FRAME)


def test_columns_are_matched_by_name_and_answered_in_the_callers_order(model, monkeypatch):
    expected = model.denoise(GAPPY)
    monkeypatch.setattr("pyg_glct.denoising.denoiser.FEATURES_AT_ONCE", 4000)
    assert model.node_names == NAMES
    torch.testing.assert_close(model.denoise(FRAME[MIXED].astype("Float32")), expected[:, PLACES])
    torch.testing.assert_close(model.denoise(FRAME[MIXED].iloc[3]), expected[3, PLACES])
    torch.testing.assert_close(model.denoise(GAPPY.numpy()[:, :, None]), expected[:, :, None])


def test_a_station_without_a_column_is_a_gap(model):
    with pytest.warns(UserWarning, match="no column for 'S00'"):
        found = model.denoise(FRAME[NAMES[1:]])
    torch.testing.assert_close(found, model.denoise(FRAME.assign(S00=np.float32("nan")))[:, 1:])


def test_one_unknown_name_is_an_error_but_unrelated_names_go_by_position(model):
    with pytest.raises(ValueError, match="nearest to 'S03x' is 'S03'"):
        model.denoise(FRAME.rename(columns={"S03": "S03x"}))
    with pytest.warns(UserWarning, match="read by position"):
        assert torch.equal(model.denoise(FRAME.add_prefix("pm25_")), model.denoise(GAPPY))


def test_node_names_order_the_columns_or_rename_them(model):
    reordered = fit(FRAME[MIXED], node_names=NAMES)
    assert torch.equal(reordered.denoise(FRAME), model.denoise(FRAME))
    assert fit(FRAME.add_prefix("pm25_"), node_names=NAMES).node_names == NAMES
    assert fit(FRAME.set_axis(["same"] * N, axis=1)).node_names is None


def test_levels_and_targets_are_matched_by_name():
    assert fit(FRAME, noise_std=LEVELS[MIXED]).report.noise_std == LEVELS.tolist()
    clean = pd.DataFrame(CLEAN.numpy(), columns=NAMES)
    found = train(seeded(noise_std=LEVELS[MIXED]), FRAME, *GRAPH, targets=clean[MIXED])
    expected = train(seeded(noise_std=LEVELS.to_numpy()), GAPPY, *GRAPH, targets=CLEAN)
    found.save("model.ckpt")
    found = GLCTDenoiser.load_from_checkpoint("model.ckpt")
    assert torch.equal(found.denoise(FRAME[MIXED]), expected.denoise(GAPPY)[:, PLACES])


def test_a_data_module_in_another_order_is_refused():
    with pytest.raises(ValueError, match=r"frame\[denoiser.node_names\]"):
        quiet_trainer().predict(seeded(*GRAPH, node_names=NAMES), SnapshotDataModule(FRAME[MIXED]))


@pytest.mark.parametrize(
    "matrix",
    [MATRIX, scipy.sparse.csr_array(MATRIX), pd.DataFrame(MATRIX, NAMES, NAMES).loc[MIXED, MIXED]],
    ids=["dense", "scipy", "frame"],
)
def test_an_adjacency_matrix_gives_what_its_edges_do(model, matrix):
    pairs = [
        (fit(FRAME, matrix), model),
        (seeded(matrix, node_names=NAMES), seeded(*GRAPH)),
        (train(seeded(), FRAME, matrix), train(seeded(), FRAME, *GRAPH)),
    ]
    for found, expected in pairs:
        torch.testing.assert_close(found.denoise(FRAME), expected.denoise(FRAME))
    torch.testing.assert_close(model.denoise(FRAME, matrix), model.denoise(FRAME))


def test_columns_that_are_no_nodes_are_noticed():
    both = pd.concat({"pm25": FRAME, "pm10": FRAME}, axis=1)
    with pytest.raises(ValueError, match="takes one variable"):
        fit(both)
    with pytest.warns(UserWarning, match="edges reach only 20 nodes"):
        SnapshotDataModule(FRAME.assign(record=np.arange(len(FRAME))), *GRAPH)


def snapshots(**edges):
    return [Data(x[:, None], GRAPH[0], **edges) for x in NOISY[:40]]


def test_weights_under_edge_attr_are_used():
    expected = train(seeded(), snapshots(edge_weight=GRAPH[1])).denoise(NOISY)
    items = list(map(AddEigenbasis(normalization=None), snapshots(edge_attr=GRAPH[1])))
    torch.testing.assert_close(train(seeded(), items).denoise(NOISY), expected)


@pytest.mark.parametrize(
    ("own", "attribute"), [(None, GRAPH[1][:, None]), (GRAPH[0], GRAPH[1])], ids=["features", "own"]
)
def test_an_edge_attr_that_is_not_used_gets_a_warning(own, attribute):
    with pytest.warns(UserWarning, match="'edge_attr' is not used"):
        found = train(seeded(own), snapshots(edge_attr=attribute))
    assert torch.equal(found.denoise(NOISY), train(seeded(), snapshots()).denoise(NOISY))


@pytest.mark.parametrize("channels", [(), (2,)])
def test_a_data_array_is_read_by_its_dimensions_and_labels(channels):
    values = torch.stack([GAPPY, 2 * GAPPY], dim=-1) if channels else GAPPY
    dims = ("time", "station", "variable")[: values.dim()]
    array = xarray.DataArray(values.numpy(), dims=dims, coords={"station": NAMES})
    turned = array.sel(station=MIXED).transpose(*dims[::-1])
    model = fit(array.transpose(*dims[::-1]))
    assert model.node_names == NAMES
    expected = fit(values).denoise(values)[:, PLACES]
    torch.testing.assert_close(model.denoise(turned), expected.permute(*range(values.dim())[::-1]))
    assert train(seeded(), array.transpose(*dims[::-1]), *GRAPH).node_names == NAMES
