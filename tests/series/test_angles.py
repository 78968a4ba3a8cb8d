"""Directions stay on the circle, and calms stay calm."""

import numpy as np
import pytest
from records import GRAPH, NOISY, case_table, fitted_case

from pyg_glct.series import GLCTSmoother, KindWarning

READINGS, TRUTH = (case_table("wind-direction", name) for name in ("readings", "truth"))
GAPS = READINGS.isna().to_numpy()


def miss(degrees):
    return np.abs((np.asarray(degrees) - TRUTH.to_numpy() + 180) % 360 - 180)[GAPS].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "start"), [(1, 0), (1, -180), (np.pi / 180, 0)], ids=["degrees", "signed", "radians"]
)
def test_directions_are_recognised_and_beat_interpolating_sine_and_cosine(unit, start):
    turned = READINGS + start  # so that the seam stays where the wind is
    smoother, readings = fitted_case("wind-direction", turned * unit)
    result = smoother.restore(readings)
    values, lower, upper = (
        x.to_numpy() / unit - start for x in (result.values, result.lower, result.upper)
    )
    sine, cosine = (
        f(np.radians(READINGS)).interpolate(limit_direction="both") for f in (np.sin, np.cos)
    )
    assert smoother.report.kind == "angle"
    assert miss(values) < 0.8 * miss(np.degrees(np.arctan2(sine, cosine)))
    assert 0 <= values.min() <= values.max() <= 360 + 1e-9
    assert 0.8 < ((TRUTH - lower) % 360 <= (upper - lower) % 360).to_numpy()[GAPS].mean() < 0.97


def test_a_calm_stays_a_calm_and_pulls_no_direction_north():
    readings = READINGS.copy()
    readings.iloc[200:230, :4] = readings.iloc[::11, 5] = 0
    readings.iloc[210, 0] = np.nan
    smoother, _ = fitted_case("wind-direction", readings)
    result, calm = smoother.restore(readings, None), (readings == 0).to_numpy().copy()
    assert not result.flags.to_numpy()[calm].any()
    calm[210, 0] = True
    np.testing.assert_array_equal(result.values == 0, calm)
    assert miss(np.where(calm, TRUTH, result.values)) < 10


@pytest.mark.usefixtures("short_fits")
def test_compass_points_that_never_cross_north_get_a_warning():
    with pytest.warns(KindWarning, match='kind="angle"'):
        smoother, _ = fitted_case("wind-direction", READINGS[130:230].clip(lower=200))
    assert smoother.report.kind != "angle"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["random", "on or off"])
@pytest.mark.usefixtures("short_fits")
def test_other_readings_between_0_and_360_are_no_angles(name):
    rng = np.random.default_rng(0)
    switched = np.where(rng.random((60, 12)) < 0.5, 20, 340) + rng.normal(size=(60, 12))
    readings = rng.uniform(0, 360, (60, 12)) if name == "random" else switched
    assert GLCTSmoother(*GRAPH).fit(readings).report.kind != "angle"


def test_readings_that_are_no_angles_are_refused():
    with pytest.raises(ValueError, match="degrees or radians"):
        GLCTSmoother(*GRAPH, kind="angle").fit(100 * NOISY)
