"""Compressed files and archives, unpacked within the limit on size and packed again."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pyg_glct.storage.atomic import atomic_path
from pyg_glct.tables.formats.limits import check_size

# Each compression by its suffix: how such a file starts, and what opens it.
COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", lambda file, mode: gzip.GzipFile("", mode, 6, file, mtime=0)),
    ".bz2": (rb"BZh\d1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ", lzma.open),
}
ARCHIVE_NAME = re.compile(r"\.(?:zip|tgz|tar(?:\.gz|\.bz2|\.xz)?)$", re.IGNORECASE)
BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
ENCRYPTED = 1  # among the flags of a zip's entry
OPEN_DOCUMENT = b"mimetypeapplication/vnd.oasis.opendocument"  # its first entry's name and text
PIECE = 2**24
# With other methods zipfile unpacks all that it has read, and 50 bytes of bzip2 can hold 45 MB.
SMALL_PIECE = 64


def read_file(path: Path) -> bytes:
    with path.open("rb") as file:
        check_size(path, stored=path.stat().st_size)
        return _bounded(path, iter(partial(file.read, PIECE), b""))


def decompress(path: Path, raw: bytes) -> bytes:
    for start, opener in COMPRESSIONS.values():
        if re.match(start, raw):
            return _bounded(path, iter(partial(opener(io.BytesIO(raw), "rb").read, PIECE), b""))
    return raw


def unpack(path: Path, raw: bytes) -> dict[str, bytes] | None:
    """The files of a zip or tar archive by their names, or None for any other file."""
    entries: list[tuple[str, bytes]] = []
    size = 0
    if raw.startswith(b"PK\x03\x04") and not is_workbook(raw):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if raw[30:].startswith(OPEN_DOCUMENT):
            raise ValueError(f"{path}: this is an OpenDocument file. Save it as .xlsx or CSV.")
        for entry in archive.infolist():
            if entry.flag_bits & ENCRYPTED:
                raise ValueError(f"{path}: the archive has a password. Pass its files unpacked.")
            check_size(path, stored=size + entry.file_size)
            if not entry.is_dir():
                entries.append((entry.filename, _bounded(path, zip_pieces(archive, entry))))
                size += entry.file_size
    elif raw[257:262] == b"ustar":
        entries = list(_tar_entries(path, raw))
    else:
        return None
    files: dict[str, bytes] = {}
    for name, content in entries:
        # The later entry may correct the earlier one or be another station's, so neither can go.
        if files.setdefault(_inside(path, name), content) != content:
            advice = "Pack it again, with a name of its own for each file."
            raise ValueError(f"{path}: two different entries are both named {name!r}. {advice}")
    return files


def is_workbook(raw: bytes) -> bool:
    is_zip = raw.startswith(b"PK\x03\x04")
    return is_zip and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(raw)).namelist()


def zip_pieces(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """One entry in pieces of bounded size, even if the archive states its size wrongly."""
    file: Any = archive.open(entry)
    if entry.compress_type in BOUNDED_METHODS:
        return iter(partial(file.read, PIECE), b"")
    file.MIN_READ_SIZE = SMALL_PIECE
    return iter(partial(file.read1, SMALL_PIECE), b"")


@contextmanager
def compressing(path: Path, target: Path) -> Iterator[Path]:
    """Yields a path to write to, which becomes `target`, compressed if `path` ends like .gz."""
    if (suffix := path.suffix.lower()) not in COMPRESSIONS:
        yield target
        return
    with TemporaryDirectory() as folder:
        yield (plain := Path(folder, "plain"))
        with (
            plain.open("rb") as source,
            target.open("wb") as file,
            COMPRESSIONS[suffix][1](file, "wb") as packed,
        ):
            shutil.copyfileobj(source, packed)


@contextmanager
def archiving(path: Path) -> Iterator[Path]:
    """Yields a private folder, whose files become the archive `path`."""
    with TemporaryDirectory() as name, atomic_path(path) as draft:
        yield (folder := Path(name))
        files = {f: f.relative_to(folder) for f in sorted(folder.rglob("*")) if f.is_file()}
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
                for file, inner in files.items():
                    archive.write(file, inner)
            return
        kind = path.with_suffix(".gz") if path.suffix.lower() == ".tgz" else path
        with compressing(kind, draft) as plain, tarfile.open(plain, "w") as tar:
            for file, inner in files.items():
                tar.add(file, inner)


def _tar_entries(path: Path, raw: bytes) -> Iterator[tuple[str, bytes]]:
    """A link gives the file that it points to, and archives that were joined are read as one."""
    size = end = 0
    with tarfile.open(fileobj=io.BytesIO(raw), mode="r:", ignore_zeros=True) as tar:
        for member in tar:
            # tarfile skips a damaged header without a word, and stops at one that is cut.
            if raw[end : member.offset].strip(b"\0"):
                raise tarfile.ReadError
            end = tar.offset
            if not member.isdir():
                try:
                    file: Any = tar.extractfile(member)
                    check_size(path, stored=(size := size + file.seek(0, io.SEEK_END)))
                except (KeyError, AttributeError):
                    problem = f"{member.name!r} is no file, and no link to one in the archive."
                    raise ValueError(f"{path}: {problem} Pack it again, with tar -h.") from None
                file.seek(0)
                yield member.name, file.read()
    if len(raw) < end + tarfile.BLOCKSIZE or raw[end:].strip(b"\0"):  # a whole one ends in zeros
        raise tarfile.ReadError


def _bounded(path: Path, pieces: Iterator[bytes]) -> bytes:
    """A pipe or a compressed file does not say how much will come."""
    whole = io.BytesIO()
    for piece in pieces:
        check_size(path, stored=whole.tell() + len(piece))
        whole.write(piece)
    return whole.getvalue()


def _inside(path: Path, name: str) -> str:
    """The name as a relative path. One that leaves its folder would be written outside it."""
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not parts or ".." in parts or re.fullmatch(r"\w:.*", parts[0]):
        raise ValueError(f"{path}: the entry {name!r} leads out of the archive. Pack it again.")
    return "/".join(parts)
