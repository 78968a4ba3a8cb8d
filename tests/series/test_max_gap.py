"""Long gaps stay empty on request."""

from datetime import timedelta

import numpy as np
import pytest
from records import fitted_case

from pyg_glct.series import Flag


@pytest.fixture(scope="module")
def case():
    return fitted_case("long-gaps")


@pytest.mark.parametrize(
    "max_gap", [6, "6", "6h", "390min", timedelta(hours=6), np.timedelta64(6, "h")]
)
def test_longer_gaps_and_both_ends_stay_empty(case, max_gap):
    smoother, readings = case[0], case[1].copy()
    readings.iloc[50:56, 0] = readings.iloc[70:77, 0] = readings.iloc[-1, 2] = np.nan
    empty = readings.isna().to_numpy().copy()
    empty[50:56, 0] = empty[:, 3] = False  # gaps of 6 and of 2 steps
    result = smoother.restore(readings, max_gap=max_gap)
    np.testing.assert_array_equal(result.flags == Flag.UNFILLED, empty)
    for part in result.values, result.lower, result.upper:
        np.testing.assert_array_equal(part.isna(), empty)
    np.testing.assert_array_equal(result.values, smoother.denoise(readings).mask(empty))


def test_skipped_rows_count_towards_a_gaps_length(case):
    smoother, readings = case[0], case[1].drop(case[1].index[50:56])
    readings.iloc[49, 0] = np.nan
    assert [smoother.denoise(readings, max_gap=n).isna().iloc[49, 0] for n in (6, 7)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("max_gap", [-1, 2.5, "soon", "-2h", True, float("nan")])
def test_a_wrong_length_is_refused(case, max_gap):
    with pytest.raises(ValueError, match="number of steps such as 6"):
        case[0].denoise(case[1], max_gap=max_gap)


@pytest.mark.usefixtures("short_fits")
def test_a_duration_needs_times(case):
    smoother, readings = fitted_case("long-gaps", case[1].to_numpy()[300:340])
    with pytest.raises(ValueError, match="no dates or times"):
        smoother.denoise(readings, max_gap="6h")
