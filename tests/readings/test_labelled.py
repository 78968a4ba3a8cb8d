"""xarray.DataArray in place of a DataFrame."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyg_glct.readings.alignment import read_named_signals
from pyg_glct.readings.record import Record

DAYS = pd.date_range("2024-02-26", periods=6, name="when").delete(1)
FRAME = pd.DataFrame(np.arange(15.0).reshape(5, 3), DAYS, pd.Index([*"CAB"], name="site"))
ARRAY = xr.DataArray(FRAME, name="rain", attrs={"units": "mm"})


@pytest.mark.parametrize(
    "array",
    [ARRAY, ARRAY.T, ARRAY.T.expand_dims("variable"), ARRAY.rename(when="time").isel(time=0)],
)
def test_an_array_is_matched_by_its_labels_and_comes_back_like_itself(array):
    record = Record.read(array, None, [*"ABC"])
    expected = FRAME.asfreq("D")[[*"ABC"]][: 1 if array.ndim == 1 else None]
    np.testing.assert_array_equal(record.values[..., 0], expected)
    xr.testing.assert_identical(record.like_input(record.values), array)


def test_a_calendar_without_leap_days_has_no_gap():
    days = xr.date_range("2024-02-26", periods=5, calendar="noleap", use_cftime=True)
    array = ARRAY.rename(when="time").assign_coords(time=days).T
    assert Record.read(array, None, None).rows.tolist() == [0, 1, 2, 3, 4]


def test_a_denoiser_gets_snapshots_and_names():
    signals, names = read_named_signals("noisy", ARRAY.T)
    assert (signals[..., 0].tolist(), names) == (FRAME.to_numpy().tolist(), [*"CAB"])
