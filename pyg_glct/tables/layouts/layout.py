"""What every layout comes down to: a block of cells, each with a time and a station."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyg_glct.tables.coordinates import Coordinates
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.table import Table, renumbered


@dataclass(frozen=True)
class Layout:
    table: Table
    rows: np.ndarray  # [R] of the sheet, ascending
    columns: np.ndarray  # [C]
    time_of: np.ndarray  # broadcasts to [R, C]; -1 in a cell such as 30 February
    station_of: np.ndarray  # [R, 1] or [1, C]
    labels: list[str]  # of the stations, as the table spells them
    times: pd.Index | None
    time_problem: str | None
    is_named: bool = True  # False if the labels are only the stations' numbers from 0
    coordinates: Coordinates | None = None  # of a table whose rows hold their station's position
    time_columns: Sequence[int] = ()
    station_columns: Sequence[int] = ()

    @property
    def sheet(self) -> Sheet:
        return self.table.sheet

    @property
    def has_station_rows(self) -> bool:
        return self.station_of.shape == (len(self.rows), 1)

    def of_stations(self, kept: np.ndarray) -> "Layout":
        """The layout of only these stations, in this order. The others' cells stay as typed."""
        number = np.full(len(self.labels), -1)
        number[kept] = np.arange(len(kept))
        station_of, labels = number[self.station_of], [self.labels[i] for i in kept]
        is_kept = station_of.ravel() >= 0
        if not self.has_station_rows:
            columns, station_of = self.columns[is_kept], station_of[:, is_kept]
            return replace(self, columns=columns, station_of=station_of, labels=labels)
        time_of, used = renumbered(self.time_of[is_kept] if len(self.time_of) > 1 else self.time_of)
        times = None if self.times is None else self.times[used]
        kept_rows = replace(self, rows=self.rows[is_kept], station_of=station_of[is_kept])
        return replace(kept_rows, time_of=time_of, labels=labels, times=times)
