"""What `read_record` gives back."""

from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyg_glct.readings.grid import Grid, Step
from pyg_glct.readings.labelled import is_data_array, time_first
from pyg_glct.readings.names import place_columns
from pyg_glct.storage.paths import FilePath, check_outputs, local_path
from pyg_glct.tables.formats.archives import COMPRESSIONS
from pyg_glct.tables.formats.saving import becomes_text, is_archive, save, save_all
from pyg_glct.tables.joins import StationJoin
from pyg_glct.tables.readings_table import ReadingsTable
from pyg_glct.tables.several.stack import FileStack

if TYPE_CHECKING:
    from torch import Tensor


class RecordFile:
    """A record as :func:`read_record` found it: the readings, their graph, and the way back.

    Attributes:
        readings (DataFrame): A row for each time and a column for each station, in the nodes'
            order. NaN is a gap. If the files give no times, the rows count from 0.
        positions (DataFrame or None): Each station's ``latitude`` and ``longitude``, or its ``x``
            and ``y``, if all stations have a position.
        notes (list of str): The columns and conventions that the reader chose.
    """

    def __init__(
        self, table: ReadingsTable, join: StationJoin, k: int, notes: list[str], inputs: list[Path]
    ) -> None:
        self._table, self._join, self._k, self._inputs, self.notes = table, join, k, inputs, notes
        self._columns = np.arange(len(join.names)) if join.columns is None else join.columns
        values = self._spread(table.values, np.nan)
        self.readings = pd.DataFrame(values, table.layout.times, join.names, copy=False)
        self.positions = None
        if join.positions and np.isfinite(join.positions.points).all():
            axes = ["x", "y"] if join.positions.metric == "euclidean" else ["latitude", "longitude"]
            self.positions = pd.DataFrame(join.positions.points, join.names, axes)

    @property
    def edge_index(self) -> "Tensor":
        """The graph's edges, in both directions, of shape :math:`(2, E)`."""
        return self._graph[0]

    @property
    def edge_weight(self) -> "Tensor":
        """Their weights, of shape :math:`(E)`."""
        return self._graph[1]

    @property
    def step(self) -> Step | None:
        """The step between the times, which prints as ``1 hour``. :obj:`None` without times.

        Times that fit no regular grid are a :class:`ValueError`.
        """
        return self._grid.step

    @property
    def skips_times(self) -> bool:
        """Whether some steps between the first time and the last have no row."""
        return bool(self._grid.places.max() >= len(self.readings))

    @property
    def in_output(self) -> np.ndarray:
        """Which of the readings have a cell that :meth:`write` can fill, as :math:`(T, N)`."""
        return self._spread(self._table.in_table, False)

    def write(self, path: FilePath, values: ArrayLike) -> None:
        """Writes the input again, with :obj:`values` in place of its readings.

        :obj:`values` are numbers or short texts, shaped like :obj:`readings`. NaN empties a cell.
        Several files become a folder, an archive or one text file, as :obj:`path` ends.
        """
        self.check_outputs([path := local_path(path)])
        sheet, as_text = self._table.layout.sheet, self._is_converted(path)
        edit = self._table.edit(self._aligned(values), self._columns)
        if isinstance(sheet, FileStack) and not as_text:
            sheet.write(path, edit)
        elif is_archive(path):
            name = sheet.path.stem if sheet.path.suffix in COMPRESSIONS else sheet.path.name
            save_all({name: partial(save, sheet, edit)}, path)
        else:
            save(sheet, edit, path, as_text)

    def check_outputs(self, tables: Iterable[FilePath], others: Iterable[FilePath] = ()) -> None:
        """Gives the errors and warnings of :meth:`write` for these paths, before any long work.

        Neither they nor the :obj:`others`, such as a model's file, may replace an input.
        """
        layout, files = self._table.layout, list(map(local_path, others))
        sheet = layout.sheet
        for path in map(local_path, tables):
            files += sheet.output_files(path) if isinstance(sheet, FileStack) else [path]
            if not self._is_converted(path):
                sheet.check_edit(layout.rows, layout.columns, self._table.added_rows)
        check_outputs(files, self._inputs)
        sheet.give_warnings()

    def _is_converted(self, path: Path) -> bool:
        sheet = self._table.layout.sheet
        if isinstance(sheet, FileStack):
            return sheet.is_one_table(path)
        return becomes_text(sheet, path)

    def _aligned(self, values: Any) -> np.ndarray:
        """Labelled values are matched by their labels, so that their order moves no reading."""
        readings = self.readings
        values = time_first(values).to_pandas() if is_data_array(values) else values
        if np.shape(values) != readings.shape:
            wanted, given = list(readings.shape), list(np.shape(values))
            raise ValueError(f"'values' must have the readings' shape, {wanted}, but has {given}.")
        if not isinstance(values, pd.DataFrame):
            return np.asarray(values)
        places = place_columns("values", values, list(readings))
        values = values if places is None else values.iloc[:, np.argsort(places)]
        if getattr(readings.index, "tz", None) and getattr(values.index, "tz", False) is None:
            values = values.tz_localize("UTC").tz_convert(readings.index.tz)  # as from xarray
        if values.index.is_unique and set(values.index) == set(readings.index):
            values = values.loc[readings.index]
        return values.to_numpy()

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.readings.index)

    @cached_property
    def _graph(self) -> tuple["Tensor", "Tensor"]:
        import torch  # slow to load, and the readings do not need it

        from pyg_glct.graph.knn import knn_graph
        from pyg_glct.readings.similarity import similarity_graph

        if edges := self._join.edges:
            return torch.tensor(edges[0]), torch.tensor(edges[1])
        if self.positions is None or self._join.positions is None:
            return similarity_graph(self.readings.to_numpy(), self._k)
        return knn_graph(self.positions.to_numpy(), self._k, metric=self._join.positions.metric)

    def _spread(self, values: np.ndarray, absent: float) -> np.ndarray:
        """Adds a column for each of a model's stations that the table lacks."""
        if len(self._columns) == len(self._join.names):
            return values
        spread = np.full((len(values), len(self._join.names)), absent)
        spread[:, self._columns] = values
        return spread
