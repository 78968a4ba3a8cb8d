"""Each message that names an option is followed, and must then lead to the right readings."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables import save

from pyg_glct.cli.file_options import check_file_options
from pyg_glct.cli.parser import build_parser
from pyg_glct.cli.reading import read_files

DAYS = [f"2024-03-{day}" for day in range(13, 19)]
VALUES = np.array([[1.5, 7.5], [2.5, 6.5], [4.5, 9.5], [3.5, 8.5], [0.5, 5.5], [2.25, 6.25]])
FRAME = pd.DataFrame(VALUES, pd.Index(DAYS, name="day"), ["A", "B"])
WIDE = FRAME.to_csv()
ROWS = FRAME.melt(var_name="site", value_name="ozone", ignore_index=False)
LONG = ROWS.to_csv()
GAPPY = FRAME.mask(FRAME.isin([2.5, 9.5]))
NODES, EDGES = "name,x,y\nA,0,0\nB,1,0\n", "from,to,w\nA,B,1\n"


def flagged(first, second):
    return WIDE.replace("2.5", first).replace("9.5", second)


def at(times):
    return FRAME.set_axis(pd.Index(times, name="time")).to_csv()


def clocks(offsets):
    start = pd.Timestamp("2024-03-13")
    return at([start + pd.Timedelta(minutes=minutes) for minutes in offsets])


def case(says, follow, readings=WIDE, given="", expected=VALUES, **files):
    """`follow` has the options that the user then passes. With None, the message spells them."""
    return pytest.param(says, follow, {"readings": readings, **files}, given, expected, id=says)


CASES = [
    # Numbers
    case("--missing M", None, flagged("2.5M", "9.5M"), expected=GAPPY),
    case("--missing M --missing T", None, flagged("2.5M", "9.5 T"), expected=GAPPY),
    case("--missing '<' --missing '\\*'", None, flagged("<2.5", "9.5*"), expected=GAPPY),
    case("--missing 'no power' --missing=-inf", None, flagged("no power", "-inf"), expected=GAPPY),
    case("--missing 1.2.3", None, flagged("1.2.3", "1.2.3"), expected=GAPPY),
    case(
        "--decimal point or",
        "--decimal point",
        (1000 * FRAME + 1000).map("{:,.0f}".format).to_csv(),
        expected=1000 * VALUES + 1000,
    ),
    case(
        "pass --decimal comma",
        None,
        (200 * FRAME).map(lambda x: f"{x:,.0f}".replace(",", ".")).to_csv(),
        expected=200 * VALUES,
    ),
    # Times
    case("--day-first or", "--day-first", at([f"0{day}/03/2024" for day in range(1, 7)])),
    case("or --month-first", "--month-first", at([f"03/0{day}/2024" for day in range(1, 7)])),
    case("with --step", "--step 10min", clocks([0, 10, 20, 33, 40, 50])),
    case("--step keeps the first", "--step 1d", WIDE + f"{DAYS[-1]},0.5,0.5\n"),
    case("--step 5 does not suit", "--step 1d", given="--step 5"),
    case("Give a longer --step", "--step 1d", given="--step 1s"),
    case("or drop --step", "", FRAME.to_csv(index=False), "--step 1d"),
    case("or drop --timezone", "", at(range(6)), "--timezone UTC"),
    case(
        "their zone, with --timezone",
        "--timezone Europe/Paris",
        at([f"2024-03-31 0{hour}:00" for hour in (0, 1, 3, 4, 5, 6)]),
    ),
    case(
        "all year, drop --timezone",
        "",
        at([f"2024-03-31 0{hour}:00" for hour in range(6)]),
        "--timezone Europe/Paris",
    ),
    case("--timezone", "--timezone Asia/Kolkata", at([f"{day} 08:00 IST" for day in DAYS])),
    # Columns and rows
    case("Pick one with --value", "--value ozone", ROWS.assign(wind=ROWS.ozone**2).to_csv()),
    case("Pass another --value", "--value ozone", LONG, "--value day"),
    case("--value no2 names no single column", "--value ozone", LONG, "--value no2"),
    case(
        "--value picks them instead",
        "--value ozone",
        ROWS.assign(value=ROWS.ozone**2).to_csv(),
    ),
    case(
        "Pick a variable with --value",
        "--value rain",
        FRAME.add_suffix("_rain").join((2 * FRAME).add_suffix("_wind")).to_csv(),
        nodes=NODES,
    ),
    case("Drop --value", "", given="--value rain", nodes=NODES),
    case("--where gas=O3", None, pd.concat([ROWS.assign(gas=x) for x in ("O3", "NO")]).to_csv()),
    case("--where one of 'O3'", "--where gas=O3", ROWS.assign(gas="O3").to_csv(), "--where gas=X"),
    case("--add-rows", None, ROWS.query("ozone not in (2.5, 9.5)").to_csv(), expected=GAPPY),
    case(
        "Pass --station",
        "--layout long --station kind",
        ROWS.replace({"A": 0.5, "B": 1.5}).rename(columns={"site": "kind"}).to_csv(),
        "--layout long",
    ),
    case(
        "add it to --time",
        "--time when",
        ROWS.assign(when=[*"uvwxyz"] * 2).to_csv(index=False),
        "--station site --time site",
    ),
    case("Correct --header", "--header 1", given="--header 40"),
    case("Drop --sheet", "", given="--sheet Data"),
    case(
        "--encoding klingon is unknown",
        "--encoding cp1250",
        b"\xe9\n" + WIDE.encode(),
        "--encoding klingon",
    ),
    case("Correct --encoding", "--encoding cp1252", b"\xe9\n" + WIDE.encode(), "--encoding ascii"),
    case("or pass --encoding", "--encoding latin-1", "éééé".encode() + b"\xe9\n" + WIDE.encode()),
    # Stations and edges
    case("with --lat-lon or --xy", "--xy p,q", nodes="name,p,q\nA,0,0\nB,1,0\n"),
    case("projected ones with --xy", "--xy lon,lat", nodes="name,lat,lon\nA,500,0\nB,600,0\n"),
    case(
        "Name two with --lat-lon",
        "--lat-lon new_lat,new_lon",
        nodes="name,old_lat,old_lon,new_lat,new_lon\nA,1,2,1,2\nB,3,4,3,4\n",
    ),
    case("or pass --lat-lon or --xy", "--xy 2,3", nodes="A,0.5,0.5\nB,1.5,0.5\n"),
    case("--xy takes two columns", "--xy x,y", given="--xy x", nodes=NODES),
    case("Pick one with --name", "--name old", nodes="old,new,x,y\nA,B,0,0\nB,A,1,0\n"),
    case(
        "pass --name 1",
        None,
        ROWS.replace({"A": 1, "B": 3}).to_csv(),
        nodes=",name,x,y\n1,A,0,0\n2,C,0,1\n3,B,1,0\n",
    ),
    case("these could be weights or distances", "--distance", edges="A,B,5\nB,A,5\n"),
    case("for distances, pass --distance", "--distance", edges=EDGES + "B,B,inf\n"),
    case("after --weight or", "--weight p", given="--weight", edges="from,to,p,q\nA,B,1,2\n"),
    case("--distance picks a column", "--weight p", edges="from,to,p\nA,B,1.5\n"),
    case("columns with --ends", "--ends p,q", edges="p,q,r,s\nA,B,x,y\n"),
    case("--ends takes two columns", "--ends from,to", given="--ends from", edges=EDGES),
    case("--ends is about --edges", "", given="--ends 1,2"),
    case("Drop -k", "", given="-k 3", edges=EDGES),
]


def attempt(options):
    """The readings, and all errors and warnings. Nothing is fitted."""
    args = build_parser().parse_args(["restore", "readings.csv", "-o", "out.csv", *options])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            check_file_options(args)
            record = read_files(args, np.inf, None)
            record.step  # noqa: B018 (times that fit no grid are refused here)
        except ValueError as error:
            return None, str(error)
    return record.readings, "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("says", "follow", "files", "given", "expected"), CASES)
def test_following_the_advice_works(says, follow, files, given, expected):
    for name, text in files.items():
        save(f"{name}.csv", text) if isinstance(text, str) else Path(f"{name}.csv").write_bytes(
            text
        )
    graph = [f"--{name}={name}.csv" for name in files if name != "readings"]
    message = attempt([*graph, *shlex.split(given)])[1]
    advice = re.search(says, message)
    assert advice, message
    follow = advice[0].removeprefix("pass ") if follow is None else follow
    readings, message = attempt([*graph, *shlex.split(follow)])
    assert readings is not None, message
    assert not re.search(says, message)
    np.testing.assert_allclose(readings, expected)
