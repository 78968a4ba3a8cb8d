"""Pairs the readings' stations with those of another file, and says what is left over."""

from pathlib import Path

import numpy as np

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.layouts.layout import Layout


def kept_stations(
    layout: Layout, places: np.ndarray, names: Names, source: Path | str
) -> np.ndarray:
    """The readings' stations that `source` knows. The others get a warning.

    They come in the order of `source`, so that the order of the readings changes no result.
    """
    sheet, labels = layout.sheet, layout.labels
    kept = np.flatnonzero(places >= 0)
    kept = kept[np.argsort(places[kept], kind="stable")]
    for repeat in np.flatnonzero(np.diff(places[kept]) == 0)[:1]:
        (row, column), (other_row, other_column) = (
            _cell_of(layout, i) for i in kept[[repeat + 1, repeat]]
        )
        other = sheet.place(other_row) if layout.has_station_rows else f"column {other_column + 1}"
        name = labels[kept[repeat + 1]]
        raise sheet.error(row, column, f"{name!r} is also {other}. Rename or drop one.")

    if len(unknown := np.flatnonzero(places < 0)):
        # A misspelt name is most likely one of those that are still free.
        taken = set(names.match(labels))
        free = [name for i, name in enumerate(names.names) if name and i not in taken]
        shown = listed([labels[i] for i in unknown], show=Names(free or names.names).with_nearest)
        hint = _encoding_hint([sheet], labels)
        sheet.warn(f"{source} has no station for {shown}. These numbers are left as typed.{hint}")
    return kept


def mismatch(
    layout: Layout, names: list[str], source: Path | str, others: list[Sheet], hint: str
) -> ValueError:
    sheet = layout.sheet
    theirs = listed(filter(None, names), 4) or "no names"
    ours = f"its {len(layout.labels):,} stations have no names"
    ours = f"its stations are {listed(layout.labels, 4)}" if layout.is_named else ours
    hint += _encoding_hint([sheet, *others], [*layout.labels, *names])
    return ValueError(f"{sheet.path}: {ours}, but {source} has {theirs}. {hint}")


def _cell_of(layout: Layout, station: int) -> tuple[int, int]:
    place = int((layout.station_of == station).argmax())
    if layout.has_station_rows:
        return layout.rows[place], 0
    return layout.table.header or 0, layout.columns[place]


def _encoding_hint(sheets: list[Sheet], names: list[str]) -> str:
    guessed = [sheet.path for sheet in sheets if sheet.is_encoding_guessed]
    if not guessed or all(map(str.isascii, names)):
        return ""
    return f" {guessed[0]} is not in Unicode. If names look garbled, pass its --encoding."
