"""No part of a folder or an archive is left out in silence."""

import io
import tarfile
from pathlib import Path

import pytest
from tables import read, save

TABLE = "day,level\n2024-01-01,1.5\n2024-01-02,2.5\n"
NODES = "name,x,y\nA,0,0\nB,1,0\nC,0,1\n"


def tar_of(*names, link=None):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as tar:
        for name in names:
            (member := tarfile.TarInfo(f"{name}.csv")).size = len(TABLE)
            tar.addfile(member, io.BytesIO(TABLE.encode()))
        if link:
            member = tarfile.TarInfo("C.csv")
            member.type, member.linkname = tarfile.SYMTYPE, link
            tar.addfile(member)
    return packed.getvalue()


def stations_in(raw):
    Path("in.tar").write_bytes(raw)
    return "".join(read(Path("in.tar"), NODES)[0].readings)


@pytest.fixture
def folder():
    for path in "in/own/A.csv", "in/B.csv", "elsewhere/C.csv":
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        save(path, TABLE)
    return Path("in")


@pytest.mark.posix
def test_linked_folders_are_read_once_each(folder):
    for link, target in {"more": "../elsewhere", "latest": "own", "own/up": "../.."}.items():
        (folder / link).symlink_to(target)
    record, warned = read(folder, NODES)
    assert (list(record.readings), warned) == ([*"ABC"], "")


@pytest.mark.posix
def test_a_broken_link_is_an_error(folder):
    (folder / "more").symlink_to("../unmounted")
    with pytest.raises(FileNotFoundError, match="more"):
        read(folder, NODES)


def test_files_that_are_not_read_are_named(folder):
    for name in "C.json", ".C.csv", ".DS_Store":
        save(folder / name, TABLE)
    assert "not read: '.C.csv', 'C.json'\n" in "\n".join(read(folder, NODES)[0].notes)


@pytest.mark.parametrize("size", [2048, 2048 + 100, 2048 + 520, 2048 + 1000])
def test_a_tar_that_is_cut_anywhere_is_refused(size):
    with pytest.raises(ValueError, match="cut short"):
        stations_in(tar_of(*"ABC")[:size])


def test_a_tar_with_a_damaged_header_is_refused():
    raw = tar_of(*"ABC")
    with pytest.raises(ValueError, match="damaged"):
        stations_in(raw[:1024] + b"?" + raw[1025:])


def test_joined_tars_and_links_in_them_are_read():
    assert stations_in(tar_of("A", "B") + tar_of("C")) == "ABC"
    assert stations_in(tar_of("A", "B", link="A.csv")) == "ABC"
    with pytest.raises(ValueError, match=r"'C\.csv' is no file"):
        stations_in(tar_of("A", "B", link="elsewhere/C.csv"))
