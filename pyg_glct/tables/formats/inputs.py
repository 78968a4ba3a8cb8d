"""Gathers the files behind the paths that the user gave: files, folders and archives."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pyg_glct.tables.formats.archives import read_file
from pyg_glct.tables.formats.files import File
from pyg_glct.tables.formats.limits import check_size

DEEPEST = 2  # archives inside each other, as in an archive of each station's archive
HIDDEN = (".", "__MACOSX", "~$")  # what git, macOS or an open Excel leaves beside the data
LITTER = re.compile(r"(?:^|/)(?:\.git|\._|\.DS_Store|__MACOSX|~\$)")  # not even worth a mention
NO_TABLE = re.compile(
    r"\.(?:md|rst|pdf|docx?|html?|xml|(?:geo)?json|png|jpe?g|gif|svg|tiff?|shp|py|r|ipynb)$", re.I
)


@dataclass
class InputFiles:
    """Files go by their names inside `path`. An archive among them counts as a folder."""

    path: Path  # the file, the folder or the archive
    paths: list[Path]  # what must not be overwritten
    is_one_file: bool = False  # perhaps alone in an archive
    files: dict[str, File] = field(default_factory=dict)  # those that may be tables
    packed: dict[str, bytes] = field(default_factory=dict)  # all that came out of archives
    skipped: list[str] = field(default_factory=list)  # by their names, these are no tables
    size: int = 0

    @classmethod
    def gather(cls, paths: Sequence[Path], others: Sequence[Path] = ()) -> "InputFiles":
        """`others` are the files of the graph, which a folder or a pattern may include."""
        if not paths:
            raise ValueError("'readings' names no file. Check the pattern that should find them.")
        if len(paths) == 1 and not paths[0].is_dir():
            found = cls(paths[0], [*paths])
            found._add("", read_file(paths[0]))
            found.is_one_file = sum(map(_is_shown, found.packed)) < 2
        else:
            root, names = _list_files(paths, others)
            found = cls(root, [*paths, *(root / name for name in names if names[name])])
            found.skipped = [name for name, is_read in names.items() if not is_read]
            for name in filter(names.get, names):
                found._add(name, read_file(root / name))
        if not found.files:
            raise ValueError(f"{found.path} holds no tables.")
        return found

    def only_file(self) -> File:
        if len(self.files) > 1:
            problem = f"holds {len(self.files)} files, where one table is expected."
            raise ValueError(f"{self.path} {problem} Pass that table alone.")
        return next(iter(self.files.values()))

    def _add(self, name: str, raw: bytes, depth: int = 0) -> None:
        file = File(self.path / name, raw)
        if file.contents is None or depth == DEEPEST:
            self.files[name] = file
            self.size += len(file.raw)
        else:
            self.packed.pop(name, None)  # it is packed again from its files
            for inner, content in sorted(file.contents.items()):
                self.packed[inner := f"{name}/{inner}".lstrip("/")] = content
                if _may_be_table(inner):
                    self._add(inner, content, depth + 1)
                else:
                    self.size += len(content)
                    self.skipped += [inner] * (not LITTER.search(inner))
        check_size(self.path, stored=self.size)


def _list_files(paths: Sequence[Path], others: Sequence[Path]) -> tuple[Path, dict[str, bool]]:
    """The folder that holds all of the files, their names inside it, and which are to be read."""
    whole = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100 (it follows no link)
    root = Path(os.path.commonpath([p if p.is_dir() else p.parent for p in whole]))
    files = {
        file: _may_be_table(file.relative_to(folder).as_posix()) and not file.is_fifo()
        for folder in filter(Path.is_dir, whole)
        for file in _files_inside(folder, set())
    } | {path: True for path in whole if not path.is_dir()}
    kept = [file for file in files if not (files[file] and any(map(file.samefile, others)))]
    names = dict(sorted((file.relative_to(root).as_posix(), files[file]) for file in kept))
    return root.relative_to(Path.cwd()) if root.is_relative_to(Path.cwd()) else root, names


def _files_inside(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Follows links, but enters no folder twice. One that cannot be listed is an error."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir(), key=lambda path: (path.is_symlink(), path)):
        if LITTER.search(path.name):
            continue
        if not path.is_dir() or not _is_shown(path.name):
            yield path
        elif path.resolve() not in seen and not folder.resolve().is_relative_to(path.resolve()):
            yield from _files_inside(path, seen)


def _is_shown(name: str) -> bool:
    return not any(part.startswith(HIDDEN) for part in name.split("/"))


def _may_be_table(name: str) -> bool:
    return _is_shown(name) and not NO_TABLE.search(name)
