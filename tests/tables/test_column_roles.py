"""A column's role follows from what it holds, and every column that is left out is named."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from records import CASES, case_table
from tables import read

from pyg_glct.readings.grid import Grid

HOURS = pd.date_range("2024-01-30", periods=96, freq="h", name="time")
RANDOM = np.random.default_rng(0)
SHAPE = len(HOURS), 6
READINGS = {
    "fractions": RANDOM.normal(20, 3, SHAPE).round(1),
    "whole degrees": RANDOM.normal(9, 1.5, SHAPE).cumsum(axis=1).round() % 12 + 1,
    "small counts": RANDOM.poisson(3, SHAPE),
    "rain": (RANDOM.exponential(3, SHAPE) * (RANDOM.random(SHAPE) < 0.25)).round(1),
    "meters": RANDOM.exponential(3, SHAPE).cumsum(axis=0).round(1),
}
NAMES = [
    "ARN MON BEL MO DAY TUR",
    "MON YR HR MI SEC KW",
    "HE DD Tag Week Mons DOW",
    "ID REC NO LP NUM ROW",
    "North South East West Centre Port",
    "Port East North Mill Quay Green",
    "North_Gate North_Road East_Gate Day_Street Second_Avenue Hour_Lane",
    "Latham London X Y Longford Latina",
    "S1 S2 S10 S20 Mill Mill_Lane",
]


def wide(names="A B C D E F", readings="fractions", times=HOURS):
    return pd.DataFrame(READINGS[readings], times, names.split())


def left_out(record):
    return [note.partition("not restored ")[2] for note in record.notes if "not restored" in note]


@pytest.mark.parametrize("name", ["date-like-names", "compass-names"])
def test_the_reported_stations_are_all_read(name):
    record, warned = read(CASES / name / "readings.csv.gz")
    expected = case_table(name)
    assert record.readings.to_dict("list") == expected.to_dict("list")
    assert (warned, left_out(record), record.positions) == ("", [], None)


@pytest.mark.parametrize("readings", READINGS)
@pytest.mark.parametrize("names", NAMES)
def test_a_station_may_have_any_name(names, readings):
    days = pd.date_range("2024-01-01", periods=96, name="date")
    for times in HOURS, days, pd.RangeIndex(96, name="step"):
        table = wide(names, readings, times)
        record = read(table.to_csv())[0]
        assert record.readings.to_dict("list") == table.to_dict("list")
        assert list(record.readings.index) == list(table.index)


@pytest.mark.parametrize("names", [NAMES[0], NAMES[1], NAMES[4]])
def test_so_it_may_without_times_and_in_a_file_of_its_own(names):
    table = wide(names)
    assert list(read(table.to_csv(index=False))[0].readings) == list(table)
    Path("pairs").mkdir()
    for i in range(3):
        table.iloc[:, 2 * i : 2 * i + 2].to_csv(f"pairs/part{i}.csv")
    assert read(Path("pairs"))[0].readings.to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), RANDOM.permutation(96)])
def test_true_parts_of_the_time_and_record_numbers_are_no_stations(order):
    parts = {"MON": HOURS.month, "DAY": HOURS.day, "DOW": HOURS.day_of_week, "Years": HOURS.year}
    record = read(wide().assign(**parts, REC=range(500, 596)).iloc[order].to_csv())[0]
    assert list(record.readings) == list("ABCDEF")
    assert "(record numbers): 'REC'" in left_out(record)
    assert all(repr(name) in "".join(left_out(record)) for name in parts)
    assert left_out(record)[0].startswith("(parts of the time): 'MON'")


def test_true_coordinates_that_are_named_after_the_compass_stay_coordinates():
    long = wide().melt(var_name="site", ignore_index=False)
    number = pd.factorize(long.site)[0]
    long = long.assign(East=100.0 * (number % 3), North=50.0 * (number // 3))
    own_clocks = long.set_axis(long.index + pd.to_timedelta(number, "s"))
    for table in long, own_clocks, long.drop(columns="site"):
        record = read(table.to_csv())[0]
        assert record.positions.x.tolist() == [0, 100, 200] * 2
        np.testing.assert_array_equal(record.readings, READINGS["fractions"])


def test_the_reported_quality_codes_pass_through():
    record, warned = read(source := CASES / "status-columns/readings.csv.gz")
    assert (list(record.readings), warned) == (["Ferry", "Mill", "Quay", "Green"], "")
    codes = [f"{name}-status" for name in record.readings]
    assert left_out(record) == [f"(quality codes): {str(codes)[1:-1]}"]
    record.write("out.csv", record.readings + 0.5)
    pd.testing.assert_frame_equal(pd.read_csv("out.csv")[codes], pd.read_csv(source)[codes])


@pytest.mark.parametrize("heading", ["{}_QC", "flag {}", "{}Status", "{}_k", "{}kod", "Güte", ""])
@pytest.mark.parametrize("codes", [[0], [1, 1, 1, 1, 9, 3], [0, 0, 0, "M"], [192.0, 192.0, 64.0]])
def test_quality_codes_in_other_forms(heading, codes):
    table = wide("Elm Ash Oak Fir Yew Box")
    for place, name in enumerate(list(table)):
        table.insert(2 * place + 1, heading.format(name), (codes * 96)[:96], allow_duplicates=True)
    record, warned = read(table.to_csv())
    np.testing.assert_array_equal(record.readings, READINGS["fractions"])
    assert (warned, left_out(record)[0][:15]) == ("", "(quality codes)")


def test_a_list_of_stations_overrules_the_contents():
    table = wide("ON QC NB NS PE NL", "small counts").clip(upper=5)
    assert left_out(read(table.to_csv())[0]) == ["(quality codes): 'QC'"]
    nodes = pd.DataFrame({"name": table.columns, "x": range(6), "y": 0}).to_csv(index=False)
    assert list(read(table.to_csv(), nodes)[0].readings) == list(table)
    assert "QC" in read(wide("ON QC NB NS PE NL").to_csv())[0].readings


def test_every_column_that_is_not_restored_is_named_with_its_reason():
    many = {f"Stray{letter}": 1.5 for letter in "abcdefghijkl"}
    table = wide().assign(remark="fine", checked="2024-05-01", **many)
    nodes = pd.DataFrame({"name": list("ABCDEF"), "x": range(6), "y": 0}).to_csv(index=False)
    assert left_out(read(table.to_csv(), nodes)[0]) == [
        "(text): 'remark'",
        "(other times): 'checked'",
        f"(no station of the graph): {str(list(many))[1:-1]}",
    ]
    long = wide().melt(var_name="site", value_name="ozone", ignore_index=False)
    long = long.assign(wind=long.ozone / 3, flag=0, note=None)
    assert left_out(read(long.to_csv(), value="ozone")[0]) == [
        "(numbers other than the readings): 'wind'",
        "(quality codes): 'flag'",
        "(empty): 'note'",
    ]
    rows = wide().T.rename_axis("site").assign(height=12.5)
    assert left_out(read(rows.to_csv())[0]) == ["(numbers other than the readings): 'height'"]


def test_the_labels_of_joined_files_are_no_columns_of_theirs():
    Path("years").mkdir()
    wide()[:48].to_csv("years/first.csv")
    wide()[48:].to_csv("years/second.csv")
    assert left_out(read(Path("years"))[0]) == []


@pytest.mark.parametrize(
    "headings",
    [
        "stationnumber obs_values Latitudes Longitudes",
        "Stationsnummer Messwerten latdd londd",
        "SITECODE MeasuredValue decimalLatitude decimalLongitude",
        "sensorno results X-Koordinate Y-Koordinate",
    ],
)
def test_ordinary_forms_of_known_headings(headings):
    station, value, first, second = headings.split()
    long = wide("1 2 3 4 5 6").melt(var_name=station, value_name=value, ignore_index=False)
    place = long[station].astype(int)
    long = long.assign(wind=long[value] / 3, **{first: 40 + place / 8, second: place / 4})
    record = read(long.to_csv())[0]
    assert record.readings.to_dict("list") == wide("1 2 3 4 5 6").to_dict("list")
    assert record.positions.iloc[0].tolist() == [40.125, 0.25]


@pytest.mark.parametrize("spell", ["{}.0".format, '"{},00"'.format, lambda n: f"{int(n):.11e}"])
@pytest.mark.parametrize(
    ("form", "step"), [("%Y%m%d%H", "h"), ("%Y%m%d", "D"), ("%Y%m%d%H%M", "10min")]
)
def test_packed_dates_that_were_saved_as_floats(spell, form, step):
    times = pd.date_range(
        "2024-01-31 23:00" if step != "D" else "2024-01-20", periods=30, freq=step
    )
    text = "time,A,B\n" + "".join(f"{spell(n)},1.5,2.5\n" for n in times.strftime(form))
    assert list(read(text)[0].readings.index) == list(times)
    assert Grid.of(times.strftime(form).astype(float)).places.tolist() == list(range(30))


def test_packed_dates_that_count_as_numbers_get_a_warning():
    labels = [*HOURS.strftime("%Y%m%d%H")[:-1], "2024023000"]
    warned = read(wide(times=pd.Index(labels, name="time")).to_csv())[1]
    assert "'2024023000' is no date, so 'time' counts as numbers" in warned


def test_a_calendar_in_several_columns_may_have_its_rows_in_any_order():
    days = pd.date_range("2021-01-01", periods=96, freq="13D")
    table = wide(times=days).assign(day=days.day, month=days.month, year=days.year)
    record = read(table.sample(frac=1, random_state=0).to_csv(index=False))[0]
    assert record.readings.sort_index().to_dict("index") == wide(times=days).to_dict("index")


def test_an_hour_of_observation_that_varies_is_still_the_time():
    days = pd.date_range("2024-01-01", periods=96, name="date")
    record = read(wide(times=days).assign(hour=[7, 8, 7, 9, 8, 6] * 16).to_csv())[0]
    assert (list(record.readings), record.readings.index[3].hour) == (list("ABCDEF"), 9)


@pytest.mark.parametrize("layout", ["long", "rows"])
def test_rows_of_a_station_that_is_named_like_a_summary(layout):
    table = wide("Elm MAX Oak Fir Yew Box").rename_axis(columns="site")
    nodes = pd.DataFrame({"name": table.columns, "x": range(6), "y": 0}).to_csv(index=False)
    text = (table.melt(ignore_index=False) if layout == "long" else table.T).to_csv()
    assert read(text, nodes)[0].readings.to_dict("list") == table.to_dict("list")
    assert any("left as typed" in note and "MAX'" in note for note in read(text)[0].notes)


def test_a_loggers_own_number_and_its_elapsed_time_are_no_stations():
    record = read(wide().assign(id=4711, elapsed_time=READINGS["meters"][:, 0]).to_csv())[0]
    assert left_out(record) == ["(record numbers): 'id'", "(parts of the time): 'elapsed_time'"]


def test_an_index_of_quality_is_a_reading_if_there_is_no_other():
    table = wide(readings="small counts").clip(1, 5).add_suffix(" air quality")
    assert read(table.to_csv())[0].readings.to_dict("list") == table.to_dict("list")
