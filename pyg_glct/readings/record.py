"""A caller's record on a regular grid, and the way back to the caller's rows, columns and kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_glct.graph.devices import default_float
from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.grid import Grid, Step, show_time
from pyg_glct.readings.labelled import is_data_array, like_data_array, time_first, time_labels
from pyg_glct.readings.names import column_names, place_columns, read_names


@dataclass(frozen=True)
class Record:
    values: np.ndarray  # [steps, N, C] in float64. A skipped time or an absent station is NaN.
    names: list[str] | None
    step: Step | None
    shape: tuple[int, ...]  # the caller's
    source: Any
    dtype: torch.dtype
    rows: np.ndarray
    columns: np.ndarray
    times: Any  # the labels of the caller's rows

    @classmethod
    def read(
        cls, readings: Readings, times: Any, names: list[str] | None, step: Step | None = None
    ) -> "Record":
        """`names` and `step` are those that the record must fit, if there are any."""
        given = as_dense_tensor("readings", time_first(readings), copy=False).detach().cpu()
        _check(given)
        cells = torch.atleast_2d(given)
        cells = cells.reshape(*cells.shape[:2], -1).double().numpy()
        count, size, variables = cells.shape

        if times is None and is_data_array(readings) and given.dim() > 1:
            times = time_labels(readings)
        elif times is None:
            times = readings.index if isinstance(readings, pd.DataFrame) else pd.RangeIndex(count)
        if len(times) != count:
            raise ValueError(
                f"'times' has {len(times)} labels for {count} rows. Give each row one."
            )
        grid = Grid.of(times, step)
        places = place_columns("readings", readings, names)
        if names is None:
            names = read_names(column_names(readings), size)
        elif places is None and size != len(names):
            raise ValueError(
                f"The readings have {size} columns for {len(names)} stations. Pass [T, N] with "
                "every station, or a DataFrame whose columns name them."
            )
        columns = np.arange(size) if places is None else np.array(places)
        values = np.full((grid.places.max() + 1, len(names or columns), variables), np.nan)
        values[np.ix_(grid.places, columns)] = cells
        dtype = given.dtype if given.is_floating_point() else torch.float64
        shape = (*given.shape,)
        return cls(values, names, grid.step, shape, readings, dtype, grid.places, columns, times)

    @property
    def has_variables(self) -> bool:
        return len(self.shape) == 3

    def time_at(self, step: int) -> str:
        """For a message: the label of the caller's row that is nearest to this step of the grid."""
        row, times = int(np.abs(self.rows - step).argmin()), pd.Index(self.times)
        return f"row {times[row]}" if isinstance(times, pd.RangeIndex) else show_time(times, row)

    def like_input(self, values: np.ndarray) -> Any:
        """From [steps, N, C]. Floats get the readings' precision, and flags stay as they are."""
        out = torch.from_numpy(values[np.ix_(self.rows, self.columns)].reshape(self.shape))
        source, dtype = self.source, self.dtype
        if isinstance(source, Tensor):
            dtype = dtype if source.is_floating_point() else default_float()
            return (out.to(dtype) if out.is_floating_point() else out).to(source.device)
        array = (out.to(dtype) if out.is_floating_point() else out).numpy()
        if is_data_array(source):
            return like_data_array(source, array)
        if isinstance(source, pd.DataFrame):
            return pd.DataFrame(array, source.index, source.columns)
        if isinstance(source, pd.Series):
            return pd.Series(array, source.index, name=source.name)
        return array


def _check(readings: Tensor) -> None:
    if readings.dim() not in (1, 2, 3) or not readings.numel():
        raise ValueError(
            "'readings' must have shape [T, N], [T, N, C] or [N], with one row per time and one "
            f"column per station, but got {list(readings.shape)}."
        )
    if readings.is_complex():
        raise TypeError("'readings' is complex. Pass torch.view_as_real(readings), as [T, N, 2].")
    if readings.isinf().any():
        raise ValueError("'readings' has an infinite value. Replace it with NaN to mark a gap.")
