"""NetCDF station files, in the layouts of the CF conventions."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables import read

HOURS = pd.date_range("2024-03-01", periods=4, freq="h", name="time")
FRAME = pd.DataFrame(np.arange(12.0).reshape(4, 3), HOURS, pd.Index([*"ABC"], name="station"))
FRAME.iloc[1, 2] = np.nan
NEW = FRAME.fillna(5) + 0.25
PLACES = {"lat": ("station", [48.125, 47.5, 47.0]), "lon": ("station", [8.0, 9.125, 7.5])}
GRID = xr.Dataset({"rain": xr.DataArray(FRAME, attrs={"units": "mm"})}, PLACES, {"title": "Rain"})
UTC = [*HOURS.tz_localize("UTC")]
IN, OUT = Path("in.nc"), Path("out.nc")


def ragged(**layout):
    samples = {"rain": ("obs", FRAME.T.to_numpy().ravel()), "time": ("obs", np.tile(HOURS, 3))}
    name = ("station", [*"ABC"], {"cf_role": "timeseries_id"})
    return xr.Dataset(samples | layout | PLACES | {"name": name})


LAYOUTS = {
    "time first": GRID,
    "station first": GRID.transpose(),
    "names in a variable": GRID.assign(site=("station", [b"A", b"B", b"C"])).drop_vars("station"),
    "a time for each station": GRID.rename(time="obs")
    .drop_vars("obs")
    .assign_coords(time=(("station", "obs"), np.tile(HOURS, (3, 1)))),
    "contiguous": ragged(size=("station", [4, 4, 4], {"sample_dimension": "obs"})),
    "indexed": ragged(of=("obs", np.repeat([0, 1, 2], 4), {"instance_dimension": "station"})),
}


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_readings_change(layout, version):
    LAYOUTS[layout].to_netcdf(IN, format=version)
    record, warned = read(IN)
    assert (list(record.readings), list(record.readings.index), warned) == ([*"ABC"], UTC, "")
    np.testing.assert_array_equal(record.readings, FRAME)
    assert record.positions.loc["B"].tolist() == [47.5, 9.125]
    for out in OUT, Path("out.csv"):
        record.write(out, NEW)
        np.testing.assert_array_equal(read(out)[0].readings, NEW)
    xr.testing.assert_identical(*(xr.load_dataset(path).drop_vars("rain") for path in (IN, OUT)))


@pytest.mark.parametrize(
    ("packing", "scale", "is_kept"),
    [({"scale_factor": 0.05}, 1, True), ({"scale_factor": 0.05}, 1000, False), ({}, 1, False)],
)
def test_integers_hold_the_new_values_or_make_way(packing, scale, is_kept):
    GRID.to_netcdf(IN, encoding={"rain": {"dtype": "i2", "_FillValue": -999, **packing}})
    read(IN)[0].write(OUT, NEW * scale)
    np.testing.assert_allclose(read(OUT)[0].readings, NEW * scale)
    written = xr.load_dataset(OUT)
    assert (written.rain.units, "rain_original" not in written) == ("mm", is_kept)
    if not is_kept:
        np.testing.assert_allclose(written.rain_original, FRAME)


def test_flags_become_a_flag_variable():
    GRID.to_netcdf(IN)
    read(IN)[0].write(OUT, np.where(FRAME.isna(), "gap", ""))
    flags = xr.load_dataset(OUT).rain
    assert flags.flag_meanings == "sound gap"
    np.testing.assert_array_equal(flags, FRAME.isna())


def test_variables_and_levels_are_picked_as_columns_and_rows_are():
    both = GRID.assign(wind=2 * GRID.rain)
    xr.concat([both, both + 1], pd.Index([2, 10], name="height")).to_netcdf(IN)
    with pytest.raises(ValueError, match=r"--value: 'rain', 'wind'"):
        read(IN)
    with pytest.raises(ValueError, match="--where height=2"):
        read(IN, value="wind")
    record = read(IN, value="wind", where={"height": 10})[0]
    np.testing.assert_array_equal(record.readings, 2 * FRAME + 1)


def test_a_file_for_each_station():
    Path("in").mkdir()
    for name in "ABC":
        GRID.sel(station=name).to_netcdf(f"in/{name}.nc")
    read(Path("in"))[0].write("out", NEW)
    np.testing.assert_array_equal(xr.load_dataset("out/C.nc").rain, NEW.C)


def test_values_that_were_never_written_are_gaps_and_nameless_stations_go_by_order():
    with netCDF4.Dataset(IN, "w") as data:
        data.createDimension("time", 4)
        data.createDimension("station", 3)
        data.createVariable("rain", "f4", ("time", "station"))[:3] = FRAME[:3] + 0.1
    record, warned = read(IN, "id,x,y\n3,0,0\n1,1,0\n2,0,2\n")
    np.testing.assert_allclose(record.readings, (FRAME[:3] + 0.1).reindex(HOURS))
    assert "by their order" in warned


@pytest.mark.parametrize(
    ("numbers", "units", "calendar"),
    [
        ([57, 58, 59, 60], "days since 2001-01-01", "360_day"),  # with 29 and 30 February
        (HOURS.as_unit("ns").asi8, "nanoseconds since 1970-01-01", "standard"),
        ([0.5, 1.5, 2.5, 3.5], "months since 1960-01-01", "standard"),
    ],
)
def test_other_ways_to_count_time(numbers, units, calendar):
    GRID.assign_coords(time=("time", numbers, {"units": units, "calendar": calendar})).to_netcdf(IN)
    readings = read(IN)[0].readings
    np.testing.assert_array_equal(readings, FRAME)
    assert readings.index.diff().dropna().nunique() == 1


def test_a_group_and_coordinates_that_only_their_attributes_name():
    data = GRID.rename(lat="geo_y", lon="geo_x")
    data.geo_y.attrs, data.geo_x.attrs = {"units": "degrees_north"}, {"standard_name": "longitude"}
    data.to_netcdf(IN, group="observed")
    record = read(IN)[0]
    assert record.positions.loc["B"].to_dict() == {"latitude": 47.5, "longitude": 9.125}
    record.write(OUT, NEW)
    np.testing.assert_array_equal(xr.load_dataset(OUT, group="observed").rain, NEW)


def test_the_attributes_of_each_file_give_its_name_and_position():
    Path("in").mkdir()
    for number, name in enumerate("ABC"):
        one = GRID.sel(station=name)
        told = {"geospatial_lat_min": float(one.lat), "longitude": float(one.lon), "site": name}
        one.reset_coords(drop=True).assign_attrs(told).to_netcdf(f"in/h{number}.nc")
    assert read(Path("in"))[0].positions.loc["h1"].tolist() == [47.5, 9.125]
    named = read(Path("in"), "name,x,y\nC,0,0\nB,1,0\nA,0,2\n")[0].readings
    np.testing.assert_array_equal(named[[*"ABC"]], FRAME)


def test_an_array_is_written_by_its_labels():
    GRID.to_netcdf(IN)
    read(IN)[0].write(OUT, xr.DataArray(NEW).T[::-1, ::-1])
    np.testing.assert_array_equal(read(OUT)[0].readings, NEW)


@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": None},
        {"_FillValue": None, "dtype": "f4"},
        {"_FillValue": None, "missing_value": -9.0},
        {"_FillValue": -1, "dtype": "i1", "_Unsigned": "true", "scale_factor": 0.0625},
    ],
)
def test_a_gap_is_a_gap_to_other_readers_too(encoding):
    GRID.to_netcdf(IN, encoding={"rain": encoding})
    np.testing.assert_array_equal(read(IN)[0].readings, FRAME)
    read(IN)[0].write(OUT, new := NEW.mask(NEW < 2))
    written = xr.load_dataset(OUT)
    np.testing.assert_array_equal(written.rain, new)
    assert "rain_original" not in written


def test_integers_with_no_fill_value_make_way_for_a_gap():
    GRID.fillna(5).astype("i2").to_netcdf(IN)
    read(IN)[0].write(OUT, FRAME)
    np.testing.assert_array_equal(xr.load_dataset(OUT).rain, FRAME)


def test_the_valid_range_marks_gaps_and_the_actual_range_stays_true():
    told = {"valid_range": [0.0, 50.0], "actual_range": [0.0, 11.0]}
    GRID.assign(rain=GRID.rain.fillna(99).assign_attrs(told)).to_netcdf(IN)
    np.testing.assert_array_equal(read(IN)[0].readings, FRAME)
    for scale in 1, 10:
        read(IN)[0].write(OUT, scale * NEW)
        np.testing.assert_array_equal(read(OUT)[0].readings, scale * NEW)
        assert list(xr.load_dataset(OUT).rain.actual_range) == [0.25 * scale, 11.25 * scale]


def with_times(numbers, units, **more):
    GRID.assign_coords(time=("time", numbers, {"units": units, **more})).to_netcdf(IN)
    return IN


@pytest.mark.filterwarnings("error::pyg_glct.tables.ClockWarning")
def test_times_are_in_utc_unless_their_units_say_otherwise():
    """The missing hour is the one that Europe's clocks skip."""
    record = read(with_times([0, 1, 3, 4], "hours since 2024-03-31"))[0]
    assert record.skips_times
    first = read(IN, timezone="Europe/Paris")[0].readings.index[0]
    assert str(first) == "2024-03-31 01:00:00+01:00"
    first = read(with_times([0, 1, 2, 3], "hours since 2024-03-01 00:00 -06:00"))[0].readings.index
    assert str(first[0]) == "2024-03-01 06:00:00+00:00"


@pytest.mark.parametrize(
    ("calendar", "year"),
    [("360_DAY", 2001), ("all_leap", 2001), ("julian", 1900), ("noleap", 850), ("standard", 1500)],
)
def test_every_calendar_has_steps_of_a_day(calendar, year):
    record = read(with_times([57, 58, 59, 60], f"days since {year:04}-1-1", calendar=calendar))[0]
    np.testing.assert_array_equal(record.readings, FRAME)
    assert (str(record.step), record.skips_times) == ("1 day", False)


def test_a_grid_mapping_quality_flags_and_other_times_are_no_readings():
    issued = ("time", [0, 0, 0, 0], {"units": "days since 2024-01-01"})
    quality = xr.zeros_like(GRID.rain, "i1").drop_attrs()
    GRID.assign(
        issued=issued, qc=quality, rain=GRID.rain.assign_attrs(ancillary_variables="qc")
    ).to_netcdf(IN)
    with netCDF4.Dataset(IN, "a") as data:
        data.createVariable("crs", "S1").grid_mapping_name = "latitude_longitude"
        data.createVariable("instrument", "S1")
    record, warned = read(IN)
    assert (list(record.readings.index), warned) == (UTC, "")
    np.testing.assert_array_equal(record.readings, FRAME)


@pytest.mark.parametrize(
    ("north", "east", "axes"),
    [
        ({"units": "degree_N"}, {"units": "degreesE"}, ["latitude", "longitude"]),
        ({"standard_name": "projection_y_coordinate"}, {"axis": "X"}, ["y", "x"]),
    ],
)
def test_attributes_name_the_axes_and_the_stations(north, east, axes):
    data = GRID.rename(lat="a", lon="b", station="n").drop_vars("n")
    data.a.attrs, data.b.attrs = north, east
    data["region"] = "n", ["X", "Y", "Z"]
    data["wmo"] = "n", [71, 72, 73], {"cf_role": "timeseries_id"}
    data.to_netcdf(IN)
    assert read(IN)[0].positions.loc["72", axes].tolist() == [47.5, 9.125]


@pytest.mark.parametrize("layout", ["contiguous", "indexed"])
def test_a_sample_of_no_station_is_given_to_none(layout):
    data = LAYOUTS[layout].isel(obs=[*range(12), 1]).copy(deep=True)
    data.rain[-1] = 77
    if layout == "indexed":
        data.of[-1], data.of.encoding = -1, {"_FillValue": -1}
    data.to_netcdf(IN)
    record, warned = read(IN)
    np.testing.assert_array_equal(record.readings, FRAME)
    assert "left as typed" in warned
    record.write(OUT, NEW)
    np.testing.assert_array_equal(xr.load_dataset(OUT).rain, [*NEW.T.to_numpy().ravel(), 77])


def test_groups_share_the_coordinates_around_them_and_none_is_left_out_in_silence():
    GRID.drop_vars("rain").to_netcdf(IN)
    with netCDF4.Dataset(IN, "a") as data:
        for scale, group in enumerate(["raw", "checked"], 1):
            data.createVariable(f"{group}/rain", "f8", ("time", "station"))[:] = scale * FRAME
    assert "'/checked/rain', which stay unread. --value" in read(IN)[1]
    record, warned = read(IN, value="/checked/rain")
    assert (list(record.readings.index), warned) == (UTC, "")
    np.testing.assert_array_equal(record.readings, 2 * FRAME)


def test_rows_are_added_in_a_csv_as_the_advice_says():
    LAYOUTS["indexed"].drop_isel(obs=9).to_netcdf(IN)
    record = read(IN, add_rows=True)[0]
    with pytest.raises(ValueError, match=r"end the output's name in \.csv"):
        record.write(OUT, NEW)
    record.write("out.csv", NEW)
    np.testing.assert_array_equal(read(Path("out.csv"))[0].readings, NEW)
