from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.readings.arrays import read_noise_std, read_signals

WHOLE = np.array([[1, 2, 3], [4, 5, 6]])
GAPPY = np.where(WHOLE == 5, np.nan, WHOLE)
FRAME = pd.DataFrame(GAPPY, columns=["a", "b", "c"])
MASKED = np.ma.masked_equal(WHOLE, 5)


@pytest.mark.parametrize(
    "values",
    [
        *(WHOLE.astype(dtype) for dtype in ["u1", "u2", ">u4", "u8", ">i2", "f2", ">f8", "g"]),
        WHOLE[::-1, ::-1].copy()[::-1, ::-1],
        np.broadcast_to(WHOLE, WHOLE.shape),
        np.rec.fromarrays(WHOLE.T),
        WHOLE[:, :, None],
        scipy.sparse.csr_matrix(WHOLE),
        scipy.sparse.csr_matrix(WHOLE).todense(),
        torch.tensor(WHOLE).to_sparse(),
        pd.DataFrame(WHOLE).astype("category"),
    ],
)
@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.filterwarnings("error")
def test_any_numeric_array(values, copy):
    np.testing.assert_array_equal(
        read_signals("x", as_dense_tensor("readings", values, copy=copy))[..., 0], WHOLE
    )


@pytest.mark.parametrize(
    "values",
    [
        *(FRAME.astype(dtype) for dtype in ["Int64", "Float32", "double[pyarrow]", object]),
        FRAME.astype({"a": int, "b": "UInt8", "c": "Sparse[float]"}),
        FRAME.astype("Int64").to_numpy(),
        MASKED,
        list(MASKED),
        [[Decimal(1), 2, 3.0], [4, None, 6]],
    ],
)
def test_whatever_is_missing_is_a_gap(values):
    np.testing.assert_array_equal(read_signals("x", values)[..., 0], GAPPY)


def test_a_nullable_series_and_an_empty_column():
    np.testing.assert_array_equal(
        as_dense_tensor("readings", FRAME.astype("Int64").iloc[1]), GAPPY[1]
    )
    assert as_dense_tensor("readings", FRAME.assign(d=None))[:, 3].isnan().all()


@pytest.mark.parametrize(
    "day",
    [
        pd.date_range("2024-03-01", periods=2),
        pd.date_range("2024-03-01", periods=2, tz="UTC"),
        pd.period_range("2024-03", periods=2, freq="M"),
        ["Monday", "Tuesday"],
    ],
)
def test_the_advice_on_a_column_of_labels_works(day):
    frame = FRAME.assign(day=day)
    with pytest.raises(TypeError, match=r"use set_index\(\['day'\]\)"):
        as_dense_tensor("readings", frame)
    np.testing.assert_array_equal(as_dense_tensor("readings", frame.set_index(["day"])), GAPPY)


def test_the_advice_on_text_among_numbers_works():
    frame = FRAME.assign(b=[2, "n/a"])
    with pytest.raises(TypeError, match=r"'n/a'.*apply\(pandas.to_numeric, errors='coerce'\)"):
        as_dense_tensor("readings", frame)
    np.testing.assert_array_equal(
        as_dense_tensor("readings", frame.apply(pd.to_numeric, errors="coerce")), GAPPY
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((5, 4, 3, 2)), "one row per snapshot"),
        (WHOLE.T, "Transpose"),
        (np.ones((2, 2)), "Pass every node"),
        ([[1, 2, 3], [4]], "different lengths"),
        ("readings.csv", "must hold numbers, but has 'readings.csv'"),
        (np.array(["2024-03-01"], "M8[D]"), "Leave out times"),
    ],
)
def test_bad_readings(values, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read_signals("x", values, 3)


def test_noise_levels_in_a_series_go_by_name():
    levels = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    assert read_noise_std(levels, 3, ["a", "b", "c"]).tolist() == [1, 2, 3]
    assert read_noise_std(levels, 3).tolist() == [3, 1, 2]
    with pytest.raises(ValueError, match="no level for 'b'"):
        read_noise_std(levels[:2], 3, ["a", "b", "c"])
