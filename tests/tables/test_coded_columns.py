"""Small codes match the numbers of a list's rows by chance."""

import re
import shlex

import pandas as pd
import pytest
from tables import read

SITES, DAYS = [41000001, 41000008, 41000015], ["2023-03-01", "2023-03-02", "2023-03-03"]
NODES = pd.DataFrame({"nr": SITES, "lat": [47.1, 47.2, 47.4], "lon": 9.2}, [1, 2, 3])
KEYS = {"nrPt": SITES, "nrGas": ["01", "02", "03"], "time": DAYS}


def table(**more):
    keys = KEYS | more
    rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    return rows.assign(amount=rows.index * 1.5).set_axis(rows.index + 1)


@pytest.mark.parametrize("counter", ["", "id"])
def test_one_station_alone_stays_one_station(counter):
    nodes, where = NODES.to_csv(index_label=counter), {"nrPt": SITES[0]}
    with pytest.raises(ValueError, match="--where nrGas=01"):
        read(table().to_csv(), nodes, value="amount", where=where)
    record = read(table().to_csv(), nodes, value="amount", where=where | {"nrGas": "01"})[0]
    assert record.readings.to_dict("list") == {"41000001": [0, 1.5, 3]}


@pytest.mark.parametrize(
    "rows",
    [table(), table(depth=["top", "deep"]), table().query("nrGas != '01' or nrPt == 41000001")],
)
def test_the_advice_works(rows):
    with pytest.raises(ValueError, match="--where nrGas") as caught:
        read(rows.to_csv(), NODES.to_csv(), value="amount")
    words = shlex.split(re.search(r"as in (.*?)\. ", str(caught.value))[1])
    where = dict(word.split("=") for word in words[1::2])
    record = read(rows.to_csv(), NODES.to_csv(), value="amount", where=where)[0]
    assert (list(record.readings), len(record.readings)) == ([*map(str, SITES)], 3)


def test_a_column_of_codes_is_not_offered_as_the_readings():
    with pytest.raises(ValueError, match="as in --where nrGas=01"):
        read(table().to_csv(), NODES.to_csv())


def test_small_codes_match_ids_only_if_no_other_column_looks_like_the_stations():
    nodes = NODES.to_csv(index_label="id")
    unlisted = table().query("nrPt == 41000001").assign(nrPt=41000099)
    with pytest.raises(ValueError, match=r"readings\.csv"):
        read(unlisted.to_csv(index=False), nodes, value="amount")
    numbered = unlisted.drop(columns="nrPt").rename(columns={"nrGas": "Messpunkt"})
    assert list(read(numbered.to_csv(index=False), nodes)[0].readings) == ["1", "2", "3"]


def test_row_numbers_name_stations_only_all_together_or_when_asked():
    nodes = NODES.drop(columns="nr").to_csv()
    record, warned = read("time,3,1,2\n2024-01-01,3.5,1.5,2.5\n2024-01-02,3.5,1.5,2.5\n", nodes)
    assert (record.readings.iloc[0].tolist(), "by their order" in warned) == ([1.5, 2.5, 3.5], True)
    assert record.positions.latitude["3"] == 47.4
    some = "time,3,1\n2024-01-01,3.5,1.5\n2024-01-02,3.5,1.5\n"
    with pytest.raises(ValueError, match="pass --name 1"):
        read(some, nodes)
    assert read(some, nodes, name=1)[0].positions.latitude["3"] == 47.4
