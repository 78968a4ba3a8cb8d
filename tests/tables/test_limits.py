"""Small files that unpack to a great deal, read in another process with little memory."""

import bz2
import io
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import netCDF4
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tables import save

READ_ALL = """
import os, resource, sys
# Arrow's own allocator reserves 1 GB that it does not use, and that would count against the cap.
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
import psutil
from pyg_glct.tables import read_record
# The libraries reserve more on more cores, so the cap is 500 MB above what the imports took.
cap = psutil.Process().memory_info().data + 500_000_000
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for name in sys.argv[1:]:
    try:
        record = read_record(name, "nodes.csv")
        record.write("out-" + name, record.readings + 1)
        record.write("out.csv", record.readings + 1)
        print(name, "ran", len(open("out.csv").readlines()))
    except ValueError as error:
        print(error)
"""
ROWS = [["day", "A", "B"], ["2024-01-01", 1.5, 2.5], ["2024-01-02", 3.5, 4.5]]


def save_bzip2_zip(name, stated_size):
    """4 GB of zeros, as one block of bzip2 that is repeated."""
    stream = bz2.compress(bytes(40_000_000), 9)
    bits = f"{int.from_bytes(stream[4:]):0{8 * len(stream[4:])}b}"
    block = bits[: bits.rindex(f"{0x177245385090:048b}")]
    packed = b"BZh9" + int(block * 104, 2).to_bytes(13 * len(block))
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("in.csv", packed)
    raw = bytearray(Path(name).read_bytes())
    for start in 0, raw.rindex(b"PK\1\2") + 2:
        struct.pack_into("<H", raw, start + 8, zipfile.ZIP_BZIP2)
        struct.pack_into("<I", raw, start + 22, stated_size)
    Path(name).write_bytes(raw)


def save_workbook(name, formatted, value=None):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active[formatted].number_format = "0.0"
    book.active[formatted] = value
    book.save(name)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_each_runs_or_meets_the_limit():
    save("nodes.csv", "name,x,y\nA,0,0\nB,1,0\n")
    save_bzip2_zip("large.zip", 4_000_000_000)
    save_bzip2_zip("lying.zip", 1000)
    save_workbook("far.xlsx", "XFD1048576")
    save_workbook("note.xlsx", "XFD1048576", "a note")
    with netCDF4.Dataset("unwritten.nc", "w") as data:
        data.createVariable("rain", "f8", data.createDimension("time", 10**9).name, zlib=True)
    with zipfile.ZipFile(inner := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in.csv", bytes(20_000_000))
    with zipfile.ZipFile("nested.zip", "w") as archive:
        for number in range(100):
            archive.writestr(f"{number}.zip", inner.getvalue())
    notes = pa.DictionaryArray.from_arrays(pa.array([0] * 100_000), ["x" * 100_000])
    pq.write_table(pa.table({"note": notes}), "dictionary.parquet")
    pq.write_table(pa.table({"note": notes}), "plain.parquet", store_schema=False)
    lists = pa.ListArray.from_arrays([0, 100_000], notes)
    pq.write_table(pa.table({"note": lists}), "list.parquet", store_schema=False)

    expected = {"large.zip": "limit of 200 MB", "lying.zip": "damaged", "far.xlsx": "ran 3"}
    expected |= {"note.xlsx": "0 cells", "unwritten.nc": "0 cells", "nested.zip": "limit of 200 MB"}
    expected |= {path.name: "limit of 1,000 MB" for path in Path().glob("*.parquet")}
    command = [sys.executable, "-c", READ_ALL, *expected]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    for line, outcome in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert outcome in line
