"""A record in several files, a folder or an archive."""

import io
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables import read, save

NODES = "name,x,y\nAlder,0,0\nBirch 2,1,0\n41007,0,2\n"
HOURS = pd.date_range("2024-03-01", periods=6, freq="h", name="time")
FRAME = pd.DataFrame(np.arange(18).reshape(6, 3) + 0.5, HOURS, ["Alder", "Birch 2", "41007"])
FRAME.iloc[2, 1] = np.nan
NEW = FRAME.fillna(7.25) + 1


def titled(name, series):
    return f"Station: {name}\n\n" + series.rename("rain").to_csv()


# Each gives a file's name and its text, from a station's name, its readings and its number.
FORMS = {
    "heading": lambda name, s, i: (f"f{i}.csv", s.to_csv()),
    "file name": lambda name, s, i: (f"{name}.csv", s.rename("rain").to_csv()),
    "part of the name": lambda name, s, i: (f"obs_{name}_2024-0{i}.txt", s.rename("rain").to_csv()),
    "folder": lambda name, s, i: (f"{name}/2024.csv", s.rename("rain").to_csv()),
    "column": lambda name, s, i: (f"f{i}.csv", s.to_frame("rain").assign(sta=name).to_csv()),
    "heading with a variable": lambda name, s, i: (f"{name}.csv", s.rename(f"{name}_mm").to_csv()),
    "letter case": lambda name, s, i: (f"{name}.csv", s.rename("RAIN" if i else "rain").to_csv()),
    "title": lambda name, s, i: (f"f{i}.csv", titled(name, s)),
    "no header": lambda name, s, i: (f"{name}.csv", s.to_csv(header=False)),
    "other order": lambda name, s, i: (
        f"{name}.csv",
        s.rename("rain").reset_index().iloc[:, :: (-1) ** i].to_csv(index=False, sep=",;\t"[i]),
    ),
}


def save_files(form="file name", frame=FRAME):
    for i, name in enumerate(frame):
        file, text = FORMS[form](name, frame[name], i)
        Path("in", file).parent.mkdir(parents=True, exist_ok=True)
        save(f"in/{file}", text)
    return Path("in")


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*.*"))


def assert_holds(source, frame, nodes=NODES, **options):
    record = read(source, nodes, **options)[0]
    pd.testing.assert_frame_equal(
        record.readings, frame, check_names=False, check_freq=False, check_index_type=False
    )
    return record


@pytest.mark.parametrize("form", FORMS)
def test_a_file_for_each_station_comes_back_as_one(form):
    assert_holds(save_files(form), FRAME).write("out", NEW)
    assert files_in("out") == files_in("in")
    assert_holds([Path("out", name) for name in files_in("out")], NEW)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_keeps_its_other_files_and_gives_its_station_list(kind):
    save_files()
    save("in/README.md", "Rain")
    save("in/sites.csv", NODES)
    source = Path(shutil.make_archive("in", kind, "in"))
    assert_holds(source, FRAME, None).write(out := Path(source.name.replace("in", "out")), NEW)
    shutil.unpack_archive(out, "out")
    assert files_in("out") == files_in("in")
    assert_holds(out, NEW, None)


@pytest.mark.parametrize("name", ["out.csv.gz", "out.csv.bz2", "out.csv.xz", "out.zip"])
def test_one_file_can_be_compressed(name):
    read(FRAME.to_csv(), NODES)[0].write(name, NEW)
    np.testing.assert_array_equal(pd.read_csv(name, index_col=0), NEW)
    assert_holds(Path(name), NEW)


def test_files_for_each_period_and_one_csv_for_all():
    Path("in").mkdir()
    FRAME[:3].to_csv("in/2023.csv")
    FRAME[3:].iloc[:, ::-1].to_csv("in/2024.csv")
    record = assert_holds(Path("in"), FRAME)
    for out in map(Path, ("out", "all.csv")):
        record.write(out, NEW)
        assert_holds(out, NEW)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_an_added_row_joins_its_station(suffix):
    Path("in").mkdir()
    for name in FRAME:
        rows = FRAME[name].dropna().rename("rain").reset_index()
        writer = {".csv": rows.to_csv, ".xlsx": rows.to_excel, ".parquet": rows.to_parquet}[suffix]
        writer(f"in/{name}{suffix}", index=False)
    assert_holds(Path("in"), FRAME, add_rows=True).write("out", NEW)
    assert_holds(Path("out"), NEW)


def test_files_without_readings_are_named_and_the_station_list_is_not():
    save_files()
    for name, text in {
        "notes": "About,this\nnone,here\n",
        "empty": "",
        "bare": "time,rain\n",
    }.items():
        save(f"in/{name}.csv", text)
    record, warned = read(Path("in"), save("in/sites.csv", NODES))
    assert record.readings.shape == FRAME.shape
    assert "are in 'bare.csv', 'empty.csv', 'notes.csv', which" in warned


@pytest.mark.parametrize(("typo", "problem"), [("x", "is not a number"), ("1,5", "has 3 cells")])
def test_an_error_names_the_file_and_its_line(typo, problem):
    file = save_files("title") / "f1.csv"
    file.write_text(file.read_text().replace("4.5", typo))
    with pytest.raises(ValueError, match=rf"f1\.csv, line 5, column \d: .*{problem}"):
        read(Path("in"), NODES)


@pytest.mark.parametrize("out", ["in", "in/new", "in/Alder.csv", "link", "out.xlsx"])
@pytest.mark.posix
def test_no_input_is_overwritten(out):
    record = read(save_files(), NODES)[0]
    Path("link").symlink_to("in")
    with pytest.raises(ValueError, match=r"overwrite|Cannot write"):
        record.write(out, NEW)
    assert_holds(Path("in"), FRAME)


def test_an_entry_that_leads_out_of_its_archive_is_refused():
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as archive:
        for name in ("a.csv", "../b.csv"):
            archive.writestr(name, FRAME.to_csv())
    Path("in.zip").write_bytes(raw.getvalue())
    with pytest.raises(ValueError, match="leads out of the archive"):
        read(Path("in.zip"), NODES)


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("name", ["Alder.csv", "./Alder.csv"])
@pytest.mark.parametrize("suffix", ["zip", "tar"])
def test_entries_with_one_name_are_refused_unless_they_are_copies(suffix, name):
    path = Path(shutil.make_archive("in", suffix, save_files()))

    def append(file):
        if suffix == "zip":
            with zipfile.ZipFile(path, "a") as archive:
                archive.writestr(name, file.read_bytes())
        else:
            with tarfile.open(path, "a") as archive:
                archive.add(file, name)

    append(Path("in/Alder.csv"))
    assert_holds(path, FRAME)
    append(Path("in/41007.csv"))
    with pytest.raises(ValueError, match="two different entries are both named"):
        read(path, NODES)


def test_a_folder_of_archives_keeps_the_other_files_of_each():
    Path("in").mkdir()
    for name in FRAME:
        with zipfile.ZipFile(f"in/hourly_{name}.zip", "w") as archive:
            archive.writestr("product.txt", FRAME[name].rename("rain").to_csv())
            archive.writestr("history.txt", "from;to;height\n19690101;19990101;44.5\n")
            archive.writestr("about.html", "<html>")
    assert_holds(Path(shutil.make_archive("all", "tar", "in")), FRAME).write("out", NEW)
    assert_holds(Path("out"), NEW)
    assert files_in("out") == files_in("in")
    assert zipfile.ZipFile("out/hourly_Alder.zip").read("about.html") == b"<html>"


def test_a_note_that_does_not_open_is_passed_over_but_not_a_stations_file():
    save_files()
    save("in/read_me.txt", 'a,"b\n' + "c,d\n" * 30)
    save("in/map.pdf", "%PDF-1.4")
    assert "'read_me.txt', which stay unread" in read(Path("in"), NODES)[1]
    Path("in/read_me.txt").replace("in/Alder.csv")
    with pytest.raises(ValueError, match=r"Alder\.csv, line 1: the row cannot be read"):
        read(Path("in"), NODES)


@pytest.mark.parametrize("heading", ["{}", "value"])
def test_a_file_for_each_station_and_variable(heading):
    Path("in").mkdir()
    for name in FRAME:
        for gas, frame in {"no2": FRAME, "o3": NEW}.items():
            frame[name].rename(heading.format(gas)).to_csv(f"in/{name}_{gas}.csv")
    if heading == "value":
        with pytest.raises(ValueError, match="as in --where part=no2"):
            read(Path("in"), NODES)
    choice = {"where": {"part": "o3"}} if heading == "value" else {"value": "o3"}
    assert_holds(Path("in"), NEW, **choice)


def test_a_file_for_each_time():
    Path("in").mkdir()
    for time, row in FRAME.iterrows():
        row.rename("rain").to_csv(f"in/obs_{time:%Y%m%d%H}.csv", index_label="station")
    assert_holds(Path("in"), FRAME)


@pytest.mark.parametrize("by", ["region", "year"])
def test_wide_files_may_hold_different_stations(by):
    Path("in").mkdir()
    frame = FRAME.set_axis(["G1001", "G1002", "G1003"], axis=1)
    parts = [frame.iloc[:, :1], frame.iloc[:, 1:]]
    parts = parts if by == "region" else [frame.iloc[:2, :2], frame.iloc[2:4, :2], frame[4:]]
    for number, part in enumerate(parts):
        part.to_csv(f"in/{by}{number}.csv")
    nodes = "name,x,y\nG1001,0,0\nG1002,1,0\nG1003,0,2\n"
    expected = pd.concat(parts, axis=int(by == "region"))
    assert_holds(Path("in"), expected, nodes).write("out", expected + 1)
    assert_holds(Path("out"), expected + 1, nodes)


@pytest.mark.parametrize(
    ("listed", "unlisted"),
    [(["Park", "St. John", "A.B.C"], "Park_West"), (["1", "2", "3"], "P4x")],
)
def test_part_of_a_name_is_not_taken_for_another_station(listed, unlisted):
    Path("in").mkdir()
    for name in [*listed, unlisted]:
        FRAME.Alder.rename("rain").to_csv(f"in/{name}.csv")
    nodes = "name,x,y\n" + "".join(f"{name},{i},0\n" for i, name in enumerate([*listed, "4"]))
    record, warned = read(Path("in"), nodes)
    assert (list(record.readings), f"no station for '{unlisted}'" in warned) == (listed, True)


@pytest.mark.parametrize("kind", ["password", "OpenDocument", "7z", "Zstandard", "Feather"])
def test_what_cannot_be_unpacked_is_not_called_damaged(kind):
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument" * (kind != "password"))
        archive.infolist()[0].flag_bits |= kind == "password"
    starts = {"7z": b"7z\xbc\xaf'\x1c\0", "Zstandard": b"(\xb5/\xfd\0", "Feather": b"ARROW1\0"}
    Path("in").write_bytes(starts.get(kind, raw.getvalue()))
    with pytest.raises(ValueError, match=kind):
        read(Path("in"), NODES)
