"""Whatever is written reads back the same, and whatever is damaged gets a message."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tables import EDGES, READINGS, STATIONS, read, save

from pyg_glct.readings.spelling import tidy

in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
LAYOUTS = {
    "wide": lambda frame: frame.reset_index(),
    "long": lambda frame: frame.melt(ignore_index=False).reset_index(),
    "rows": lambda frame: frame.T.rename(columns=str).reset_index(),
}
FORMATS = {
    "in.csv": lambda frame, path: frame.to_csv(path, index=False),
    "in.txt": lambda frame, path: frame.to_csv(path, index=False, sep=" ", na_rep="NA"),
    "in.dat": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-16"
    ),
    "in.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "in.parquet": lambda frame, path: frame.to_parquet(path),
}
names = st.lists(
    st.text("abé ,\"'7京", max_size=4).map(lambda text: tidy(f"S{text}")),
    min_size=2,
    max_size=5,
    unique=True,
)


def saved(layout, file, stations, values):
    times = pd.date_range("2024-01-30", periods=len(values), freq="6h", name="time")
    frame = pd.DataFrame(values, times, pd.Index(stations, name="station"))
    FORMATS[file](LAYOUTS[layout](frame), file)
    return Path(file), pd.DataFrame({"name": stations, "x": range(len(stations)), "y": 0}).to_csv(
        index=False
    )


@pytest.mark.parametrize("file", FORMATS)
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(in_one_folder, max_examples=12)
@given(names, st.integers(2, 9), st.integers(-9, 9), st.sampled_from([0, 1e4]), st.integers(0, 99))
def test_a_written_table_reads_back_the_same(
    layout, file, stations, length, exponent, offset, seed
):
    random = np.random.default_rng(seed)
    old, new = (random.standard_normal((2, length, len(stations))) + offset) * 10.0**exponent
    old[1:][random.random(old[1:].shape) < 0.2] = np.nan
    path, nodes = saved(layout, file, stations, old)
    record = read(path, nodes)[0]
    np.testing.assert_allclose(record.readings.values, old, rtol=1e-14)
    record.write(out := path.with_stem("out"), new)
    again = read(out, nodes)[0]
    np.testing.assert_allclose(again.readings.values, new, rtol=0, atol=1e-4 * new.std())
    assert (list(again.readings), list(again.readings.index)) == (
        stations,
        list(record.readings.index),
    )


def damage(raw, cuts):
    for place, length, insert in cuts:
        start = int(place * len(raw))
        raw = raw[:start] + insert + raw[start + length :]
    return raw


pieces = st.binary(max_size=3) | st.sampled_from(
    [b",", b"\n", b'"', b" ", b";", b"-", b"9" * 30, b"e999"]
)
cuts = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 20, 9999]), pieces), min_size=1, max_size=3
)


def read_or_explain(*files):
    """Any message but ours, which names a file, is a library's and counts as a crash."""
    try:
        record = read(*files)[0]
    except ValueError as error:
        if not any(str(file) in str(error) for file in files if file):
            raise
    else:
        record.write(Path("out.csv"), np.ones_like(record.readings.values))
        assert Path("out.csv").stat().st_size


@pytest.mark.parametrize("file", FORMATS)
@pytest.mark.parametrize("layout", LAYOUTS)
@in_one_folder
@given(cuts)
def test_damaged_readings_never_crash(layout, file, cuts):
    path, nodes = saved(layout, file, ["A", "B", "C"], np.arange(12).reshape(4, 3) / 4)
    path.write_bytes(damage(path.read_bytes(), cuts))
    read_or_explain(path, save("nodes.csv", nodes))


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [STATIONS, EDGES, "1,.5,0,0\n.5,1,.2,0\n0,.2,1,1\n0,0,1,1\n"],
    ids=["stations", "edges", "matrix"],
)
@settings(in_one_folder, max_examples=100)
@given(cuts)
def test_damaged_graphs_never_crash(text, cuts):
    (path := Path("graph.csv")).write_bytes(damage(text.encode(), cuts))
    read_or_explain(save("in.csv", READINGS), *((path, None) if text is STATIONS else (None, path)))
