"""Readings that come with no positions, and those of one station."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables import read, save, weights_of

HOURS = pd.date_range("2024-03-01", periods=30, freq="h", name="time")
WAVES = (5 + np.sin(np.arange(30)[:, None] / [2, 2.05, 1, 1.02])).round(3)
WIDE = pd.DataFrame(WAVES, HOURS, ["Ash", "Elm", "Fir", "Oak"])
UNIX = HOURS.as_unit("s").asi8


def long(wide):
    return wide.melt(var_name="site", value_name="level", ignore_index=False)


def folder(files):
    Path("in").mkdir()
    for name, text in files.items():
        save(f"in/{name}.csv", text)
    return Path("in")


def workbook(wide):
    with pd.ExcelWriter("in.xlsx") as book:
        for name in wide:
            wide[name].rename("level").to_excel(book, sheet_name=name)
    return Path("in.xlsx")


def netcdf(wide):
    xr.DataArray(wide.rename_axis(columns="station"), name="level").to_netcdf("in.nc")
    return Path("in.nc")


def on_own_clocks(wide, header):
    return folder(
        {
            name: wide[name].rename("level").set_axis(UNIX + 7 * i).to_csv(header=header)
            for i, name in enumerate(wide)
        }
    )


FORMS = {
    "wide": lambda wide: wide.to_csv(),
    "long": lambda wide: long(wide).to_csv(),
    "rows": lambda wide: wide.T.to_csv(index_label="site"),
    "files": lambda wide: folder({name: wide[name].rename("level").to_csv() for name in wide}),
    "headed files": lambda wide: folder({name: wide[name].to_csv() for name in wide}),
    "periods": lambda wide: folder({"early": wide[:12].to_csv(), "late": wide[12:].to_csv()}),
    "own clocks": lambda wide: on_own_clocks(wide, header=True),
    "own clocks and no header": lambda wide: on_own_clocks(wide, header=False),
    "sheets": workbook,
    "NetCDF": netcdf,
}


@pytest.mark.parametrize("form", [*FORMS, "some stations in each file"])
def test_the_graph_comes_from_the_readings(form):
    halves = {"east": WIDE.iloc[:, :2].to_csv(), "west": WIDE.iloc[:, 2:].to_csv()}
    record = read(FORMS[form](WIDE) if form in FORMS else folder(halves), k=1)[0]
    np.testing.assert_array_equal(record.readings[[*WIDE]], WIDE)
    assert {*weights_of(record)} == {"Ash-Elm", "Fir-Oak"}
    assert "the graph comes from the readings" in record.notes[-1]


@pytest.mark.parametrize("nodes", [None, "name,x,y\nAsh,0,0\n"])
@pytest.mark.parametrize("form", FORMS)
def test_one_station_comes_back_in_its_form(form, nodes):
    source = FORMS[form](WIDE[["Ash"]])
    record = read(source, nodes)[0]
    np.testing.assert_array_equal(record.readings, WIDE[["Ash"]])
    assert record.edge_index.shape == (2, 0)
    out = Path("out" + (".csv" if isinstance(source, str) else source.suffix))
    record.write(out, record.readings + 1)
    np.testing.assert_allclose(read(out, nodes)[0].readings, WIDE[["Ash"]] + 1)


def test_value_picks_one_of_a_loggers_variables():
    np.testing.assert_array_equal(read(WIDE.to_csv(), value="Elm")[0].readings, WIDE[["Elm"]])


def test_a_column_with_few_plain_numbers_is_not_left_out_in_silence():
    table = WIDE.assign(Oak=[1.5, *(WIDE.Oak.astype(str) + "M")[1:]])
    assert "'Oak' holds mostly words" in read(table.to_csv())[1]


def test_days_of_the_week_are_no_stations():
    table = WIDE.set_axis(pd.date_range("2024-03-01", periods=30, name="date"))
    record = read(table.assign(weekday=table.index.day_name()).to_csv())[0]
    np.testing.assert_array_equal(record.readings, WIDE)


@pytest.mark.parametrize("unit", [1, 1000])
def test_unix_times_need_no_heading_and_have_a_duration(unit):
    table = WIDE.set_axis(unit * UNIX).drop(unit * UNIX[[2, 5]])
    record = read(table.to_csv(header=False))[0]
    np.testing.assert_array_equal(record.readings, table)
    assert (str(record.step), record.skips_times) == ("1 hour", True)
