"""Opens a file in the format that its bytes show."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from pyg_glct.tables.formats.archives import decompress, is_workbook, unpack
from pyg_glct.tables.formats.encodings import code_page, unicode_encoding
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.formats.text import TextSheet
from pyg_glct.tables.options import ReadOptions

# What each format needs. The formats are named like their modules and their extras.
LIBRARIES = {"excel": "openpyxl", "parquet": "pyarrow", "netcdf": "netCDF4 xarray"}
STARTS = {b"PAR1": "parquet", b"\x89HDF": "netcdf"}
STARTS |= dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "netcdf")
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"PK\x03\x04": "an archive inside too many others",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"ARROW1": "a Feather file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB ": "a MATLAB file",
    b"%PDF": "a PDF",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    b"version https://git-lfs": "a Git LFS pointer to the real file",
}


class File:
    """A file's bytes, decompressed, and its `contents` if it is an archive."""

    def __init__(self, path: Path, raw: bytes) -> None:
        with _naming_damage(path):
            self.path, self.raw = path, decompress(path, raw)
            self.contents = unpack(path, self.raw)
            found = (name for start, name in STARTS.items() if self.raw.startswith(start))
            self.format = "excel" if is_workbook(self.raw) else next(found, "text")
        self.unicode = unicode_encoding(self.raw) if self.format == "text" else None
        self.is_legacy = self.format == "text" and self.unicode is None

    def open(self, options: ReadOptions, context: Callable[[], str], flag: str) -> Sheet:
        """`context` gives text that shares words with it. `flag` is what sets `options.sheet`."""
        if self.format == "text":
            self._refuse_other_formats()
        if options.sheet is not None and self.format != "excel":
            raise ValueError(f"{self.path} is no Excel workbook. Drop {flag}.")
        if self.format != "text":
            sheet = self._open_typed(options, flag)
        elif self.unicode:
            sheet = TextSheet(self.path, self.raw, self.unicode[1], self.unicode[0])
        else:
            chosen = code_page(self.path, self.raw, options.encoding, context)
            sheet = TextSheet(self.path, self.raw, chosen)
            if options.encoding is None:
                sheet.is_encoding_guessed = True
                sheet.note(f"not Unicode, so read as {chosen} (--encoding)")
        sheet.options = options
        return sheet

    def open_all_sheets(self, options: ReadOptions) -> dict[str, Sheet]:
        """Each sheet of a workbook that holds a table, by its title."""
        from pyg_glct.tables.formats.excel import ExcelSheet, Workbook

        sheets: dict[str, Sheet] = {}
        with _naming_damage(self.path):
            book = Workbook(self.path, self.raw)
            for title in book.tables:
                sheets[title] = ExcelSheet(self.path / title, book, title)
                sheets[title].options = options
        return sheets

    def _open_typed(self, options: ReadOptions, flag: str) -> Sheet:
        """The readers are imported late, because their libraries are optional."""
        if not all(map(find_spec, (library := LIBRARIES[self.format]).split())):
            raise ImportError(
                f"{self.path}: reading it needs the {self.format} extra. Run: pip install {library}"
            )
        module = import_module(f"{__package__}.{self.format}")
        with _naming_damage(self.path):
            if self.format == "excel":
                return module.ExcelSheet.open(self.path, self.raw, options.sheet, flag)
            if self.format == "netcdf":
                return module.NetCDFSheet(self.path, self.raw, options)
            return module.ParquetSheet(self.path, self.raw)

    def _refuse_other_formats(self) -> None:
        start = self.raw[:100].lstrip()
        other = next((name for mark, name in OTHER_FORMATS.items() if start.startswith(mark)), None)
        if other or b"".join(start.split()).startswith((b'{"', b"[{", b"[[")):
            advice = "Use CSV, .xlsx, Parquet or NetCDF."
            raise ValueError(f"{self.path}: this is {other or 'JSON'}. {advice}")


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # what a library raises depends on where the damage is
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path}: the file is cut short or damaged. Copy it again.") from error
