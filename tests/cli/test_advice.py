"""Each message that names an option is followed, and must then lead to the right readings."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_glct.cli.file_options import check_file_options
from pyg_glct.cli.parser import build_parser
from pyg_glct.cli.reading import read_files
from pyg_glct.tables import readings_table

DAYS = [f"2024-03-{day}" for day in range(13, 19)]
VALUES = np.array([[1.5, 7.5], [2.5, 6.5], [4.5, 9.5], [3.5, 8.5], [0.5, 5.5], [2.25, 6.25]])
FRAME = pd.DataFrame(VALUES, pd.Index(DAYS, name="day"), ["A", "B"])
WIDE = FRAME.to_csv()
ROWS = FRAME.melt(var_name="site", value_name="ozone", ignore_index=False)
LONG = ROWS.to_csv()
COUNTED = FRAME.assign(n=range(0, 60, 10)).to_csv(index=False)
HOURS = pd.date_range("2024-04-01", periods=12, freq="h")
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
    case("have no times. Pass --time", "--step 10 --time n", COUNTED, "--step 10"),
    case(
        "no dates. Pass --time",
        "--time day --timezone UTC",
        FRAME.assign(step=range(6)).to_csv(),
        "--time step --timezone UTC",
    ),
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
    case(
        "--timezone names its zone",
        "--timezone Asia/Kolkata",
        at([f"{day} 08:00 XYZT" for day in DAYS]),
    ),
    # Columns and rows
    case(
        "another shape, pass --header", "--header 1", WIDE + "\nnote,more\nsee,it\n", "--header 9"
    ),
    case(
        "Name the readings' with --value",
        "--value ozone --missing off",
        pd.concat([ROWS, *[ROWS.assign(site=site, ozone="off")[:6] for site in "CDEFGH"]]).to_csv(),
        "--layout long",
        np.c_[VALUES, np.full((6, 6), np.nan)],
    ),
    case(
        "pick rows with --where",
        "--value ozone --where run=1",
        pd.concat([ROWS.assign(run=1), pd.concat([ROWS, ROWS]).assign(run=range(2, 26))]).to_csv(),
        "--value ozone",
    ),
    case(
        "no row has a time and readings. Name the time's columns with --time",
        "--time day",
        FRAME.assign(kind="Mean").to_csv(),
        "--time kind",
    ),
    case(
        "Correct --time and --station",
        "--station site --time day",
        ROWS.assign(tag=[*"abcdefghijkl"], sent=HOURS).to_csv(),
        "--station tag --time sent",
    ),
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
    case(
        "say where they are with --header, --station or --name",
        "--station site",
        ROWS.assign(kind=[*"uuuuuuvvvvvv"]).to_csv(),
        "--station kind",
        nodes=NODES + "C,1,1\n",
    ),
    case(
        "pass its --encoding",
        "--encoding mac_greek",
        WIDE.replace("A,B", "Αθήνα,Βόλος"),
        nodes="name,x,y\nΑθήνα,0,0\nΒόλος,1,0\nQ,2,2\n".encode("mac_greek"),
    ),
    case("other columns with --time", "--time n", COUNTED, edges="0,1\n1,0\n"),
    case(
        "Pass --weight or --distance", "--weight", edges=",A,B,C\nA,0,.5,.6\nB,.5,0,.7\nC,.6,.7,0\n"
    ),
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


def attempt(options, file="readings.csv"):
    """The readings, and all errors and warnings. Nothing is fitted."""
    args = build_parser().parse_args(["restore", file, "-o", "out.csv", *options])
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
        Path(f"{name}.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    graph = [f"--{name}={name}.csv" for name in files if name != "readings"]
    message = attempt([*graph, *shlex.split(given)])[1]
    advice = re.search(says, message)
    assert advice, message
    follow = advice[0].removeprefix("pass ") if follow is None else follow
    readings, message = attempt([*graph, *shlex.split(follow)])
    assert readings is not None, message
    assert not re.search(says, message)
    np.testing.assert_allclose(readings, expected)


@pytest.mark.parametrize(
    ("given", "says"), [([], "--sheet picks another"), (["--sheet=Sun"], "Pass --sheet one of")]
)
def test_the_sheet_can_be_picked(given, says):
    with pd.ExcelWriter("book.xlsx") as book:
        (2 * FRAME).to_excel(book, sheet_name="Wind")
        FRAME.to_excel(book, sheet_name="Rain")
    assert says in attempt(given, "book.xlsx")[1]
    np.testing.assert_allclose(attempt(["--sheet=Rain"], "book.xlsx")[0], VALUES)


def test_a_longer_step_makes_the_grid_small_enough(monkeypatch):
    monkeypatch.setattr(readings_table, "MAX_CELLS", VALUES.size)
    minutes = np.r_[0:360:60, 10:370:60].astype("m8[m]")
    ROWS.set_axis(pd.Index(HOURS[0] + minutes, name="time")).to_csv("readings.csv")
    assert "with a longer --step" in attempt(["--step=10min"])[1]
    np.testing.assert_allclose(attempt(["--step=1h"])[0], VALUES)
