"""Saves edited sheets in the form that the output's name asks for."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from pyg_glct.storage.atomic import atomic_path, together
from pyg_glct.tables.formats.archives import ARCHIVE_NAME, COMPRESSIONS, archiving, compressing
from pyg_glct.tables.formats.edit import Edit
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.formats.text import TextSheet, write_as_csv

TEXT_SUFFIXES = TextSheet.suffixes
TABLE_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".nc", ".nc4")

Content = bytes | Callable[[Path], None]  # a file as it is, or what writes it


def table_suffix(path: Path) -> str:
    """The suffix that names the format, as .csv does in a.csv.gz. A bare .gz stands for text."""
    if path.suffix.lower() not in COMPRESSIONS or is_archive(path):
        return path.suffix.lower()
    inner = path.with_suffix("").suffix.lower()
    return inner if inner in TABLE_SUFFIXES else TEXT_SUFFIXES[0]


def is_archive(path: Path) -> bool:
    return ARCHIVE_NAME.search(path.name) is not None and not path.is_dir()


def becomes_text(sheet: Sheet, path: Path) -> bool:
    """Any table can become text, but text has no types to give another format."""
    if (suffix := table_suffix(path)) in sheet.suffixes or suffix not in TABLE_SUFFIXES:
        return False
    if suffix not in TEXT_SUFFIXES:
        endings = " or ".join(dict.fromkeys([*sheet.suffixes[:1], TEXT_SUFFIXES[0]]))
        problem = f"the output has the format of {sheet.path}. End its name in {endings}."
        raise ValueError(f"Cannot write {path}: {problem}")
    return True


def save(sheet: Sheet, edit: Edit, path: Path, as_text: bool = False) -> None:
    """`as_text` converts a sheet of another format."""
    with atomic_path(path) as draft, compressing(path, draft) as plain:
        if as_text:
            write_as_csv(sheet, plain, edit, "\t" if table_suffix(path) == ".tsv" else ",")
        else:
            sheet.write(plain, edit)


def save_all(files: dict[str, Content], path: Path) -> None:
    """Into a folder or an archive. A name such as 'a.zip/b.csv' makes an archive inside it."""
    if is_archive(path):
        with archiving(path) as folder, together(at_once=True):
            save_all(files, folder)
        return
    folders: dict[str, dict[str, Content]] = defaultdict(dict)
    with together():
        for name, content in files.items():
            top, _, rest = name.partition("/")
            if rest:
                folders[top][rest] = content
            elif isinstance(content, bytes):
                with atomic_path(path / name) as draft:
                    draft.write_bytes(content)
            else:
                content(path / name)
        for top, inner in folders.items():
            save_all(inner, path / top)


def on_disk(path: Path, name: str) -> Path:
    """The file that `save_all` writes for this name: the name itself, or the archive around it."""
    for part in name.split("/"):
        path = path if is_archive(path) else path / part
    return path
