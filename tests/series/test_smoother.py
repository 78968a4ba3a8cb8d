"""What goes in and comes out: types, labels, seeds and errors."""

import numpy as np
import pandas as pd
import pytest
import torch
from records import GRAPH, NAMES, NOISY, N
from torch_geometric.utils import to_dense_adj

from pyg_glct.series import GLCTSmoother

READINGS = np.where(np.random.default_rng(0).random((80, N)) < 0.1, np.nan, NOISY[:80])
FRAME = pd.DataFrame(READINGS, pd.date_range("2024-01-01", periods=80, freq="h"), NAMES)


@pytest.fixture(scope="module")
def smoother():
    return GLCTSmoother(*GRAPH).fit(FRAME)


def test_the_same_kind_comes_out(smoother):
    expected = smoother.denoise(READINGS)
    assert (type(expected), expected.dtype) == (np.ndarray, np.float64)
    result = smoother.restore(torch.tensor(READINGS).float().requires_grad_())
    torch.testing.assert_close(result.values, torch.tensor(expected).float())
    assert result.flags.dtype == torch.uint8
    like = pd.DataFrame(expected, FRAME.index, NAMES)
    pd.testing.assert_frame_equal(smoother.denoise(FRAME.astype("Float64")), like)
    row = smoother.denoise(FRAME.iloc[3])
    pd.testing.assert_series_equal(row, smoother.denoise(FRAME.iloc[3:4]).iloc[0])


def test_columns_are_matched_by_name(smoother):
    expected = smoother.denoise(FRAME)
    pd.testing.assert_frame_equal(smoother.denoise(FRAME[NAMES[::-1]]), expected[NAMES[::-1]])
    fewer = smoother.denoise(FRAME[NAMES[1:]])
    pd.testing.assert_frame_equal(fewer, smoother.denoise(FRAME.assign(S00=np.nan))[NAMES[1:]])
    named = GLCTSmoother(*GRAPH, node_names=NAMES).fit(FRAME[NAMES[::-1]])
    pd.testing.assert_frame_equal(named.denoise(FRAME), expected)
    with pytest.raises(ValueError, match="nearest to 'S00x' is 'S00'"):
        smoother.denoise(FRAME.rename(columns={"S00": "S00x"}))


def test_a_labelled_adjacency_matrix_is_matched_by_name(smoother):
    matrix = pd.DataFrame(to_dense_adj(GRAPH[0], None, GRAPH[1])[0].numpy(), NAMES, NAMES)
    found = GLCTSmoother(matrix.iloc[::-1, ::-1]).fit(FRAME).denoise(FRAME)
    pd.testing.assert_frame_equal(found, smoother.denoise(FRAME))


@pytest.mark.usefixtures("short_fits")
def test_a_column_that_is_no_station_gets_a_warning():
    with pytest.warns(UserWarning, match="the edges reach only 12"):
        GLCTSmoother(*GRAPH).fit(FRAME.assign(hour=FRAME.index.hour))


def test_rows_are_placed_by_time_and_come_back_as_they_were(smoother):
    rows = np.r_[79:40:-1, 30:-1:-1]
    on_grid = FRAME.iloc[rows].reindex(FRAME.index)
    expected = smoother.denoise(on_grid).iloc[rows]
    pd.testing.assert_frame_equal(smoother.denoise(FRAME.iloc[rows]), expected)
    as_text = FRAME.index[rows].astype(str)
    np.testing.assert_array_equal(smoother.denoise(READINGS[rows], times=as_text), expected)
    with pytest.raises(ValueError, match="model’s step is 1 hour"):
        smoother.denoise(FRAME.set_axis(pd.date_range("2024", periods=80, freq="10min")))


@pytest.mark.usefixtures("short_fits")
def test_each_variable_is_restored_alone():
    both = np.stack([READINGS, 100 - 3 * READINGS[::-1]], axis=-1)
    smoother = GLCTSmoother(*GRAPH, noise_std=[[0.5, 1.5]]).fit(both)
    assert [report.noise_std[0] for report in smoother.report] == [0.5, 1.5]
    alone = GLCTSmoother(*GRAPH, noise_std=1.5).fit(both[..., 1]).denoise(both[..., 1])
    np.testing.assert_array_equal(smoother.restore(both).values[..., 1], alone)
    with pytest.raises(ValueError, match=r"\[T, 12, 2\]"):
        smoother.denoise(READINGS)


def test_only_the_seed_decides(smoother):
    state, expected = torch.get_rng_state(), smoother.restore(FRAME).upper
    with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
        again = GLCTSmoother(*GRAPH).fit(FRAME).restore(FRAME).upper
    pd.testing.assert_frame_equal(again, expected)
    assert torch.equal(state, torch.get_rng_state())
    assert not GLCTSmoother(*GRAPH, seed=1).fit(FRAME).restore(FRAME).upper.equals(expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: GLCTSmoother(*GRAPH).denoise(READINGS), "not fitted"),
        (lambda _: GLCTSmoother(*GRAPH).fit(READINGS[:3]), "Only 3 rows"),
        (lambda _: GLCTSmoother(*GRAPH).fit(READINGS * np.nan), "Only 0 rows"),
        (lambda _: GLCTSmoother().fit(FRAME.S00), "one station as a column"),
        (lambda _: GLCTSmoother(*GRAPH).fit(READINGS.T), "Transpose"),
        (lambda _: GLCTSmoother(*GRAPH).fit(READINGS[:, :5]), "12 nodes"),
        (lambda _: GLCTSmoother(*GRAPH, noise_std=[1, 2]).fit(READINGS), "noise_std"),
        (lambda _: GLCTSmoother(*GRAPH, kind="rain"), "amount"),
        (lambda s: s.denoise(READINGS[:, :5]), "5 columns for 12 stations"),
        (lambda s: s.denoise(READINGS * np.inf), "infinite"),
        (lambda s: s.denoise(READINGS, times=[1, 2]), "2 labels for 80 rows"),
        (lambda s: s.denoise(READINGS, bounds=(3, 1)), "below the upper"),
        (lambda s: s.denoise(READINGS, bounds=0), "a pair"),
        (lambda s: s.restore(READINGS, level=90), "between 0 and 1"),
    ],
)
def test_bad_input_gets_its_cause(smoother, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(smoother)
