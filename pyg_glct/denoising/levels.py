"""Reads the noise levels of one call, which may vary by snapshot and may have labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_glct.graph.graph import PerGraph
from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.alignment import find_places, in_order_of, spread
from pyg_glct.readings.arrays import for_parts, noise_table, read_levels, read_noise_std
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.labelled import is_data_array, time_first
from pyg_glct.readings.names import column_names


class Labels(NamedTuple):
    names: Sequence[str] | None  # of the readings, in the order in which the model gets them
    table: Any = None  # the caller's readings, with a column for each
    is_transposed: bool = False  # whether it came as one snapshot, so that its rows are channels


def levels_of(
    batch: SignalBatch, noise_std: Any, labels: Labels, is_fixed: bool, takes_exact: bool
) -> Tensor:
    """Levels that all snapshots share, if their shape allows that, or else levels for each.

    `is_fixed` is whether the model knows how many readings a snapshot has.
    """
    (rows, total, _), snapshots, channels = batch.signals.shape, len(batch), batch.given_channels
    count = total * rows // snapshots
    noise_std = _by_labels(noise_std, labels, count)
    given = as_dense_tensor("noise_std", noise_std).detach().cpu()
    shape, columns = tuple(given.shape), [(), (1,), (channels,)]
    if len(set(batch.sizes)) > 1 or shape[:1] == (total,) or (shape in columns and not is_fixed):
        count = total  # the rows of a Batch count as those of one snapshot
    if shape == (count, 1) and snapshots == count > 1:
        warn_caller(
            f"'noise_std' has shape {list(shape)}, and is taken for one level for each node. For "
            "one for each snapshot, give it a third axis, as in noise_std[:, :, None]."
        )
    is_shared = shape in columns or (shape[0] in (1, count) and shape[1:] in columns)
    if is_shared or shape[0] != snapshots or (labels.names and column_names(noise_std)):
        levels = read_levels(noise_std, count, labels.names, takes_exact)
        return noise_table(levels, count, channels, batch.is_complex)
    return _by_snapshot(batch, given, count, takes_exact)


def _by_labels(noise_std: Any, labels: Labels, count: int) -> Any:
    """Labelled levels in the model's order, as [T, M, C]. A Series of stations stays one."""
    levels, table, is_transposed = time_first(noise_std), labels.table, labels.is_transposed
    has_times = is_data_array(table) and table.ndim > 1 and not is_transposed
    if has_times and is_data_array(levels) and levels.dims == table.dims[:1]:
        return as_dense_tensor("noise_std", levels.reindex_like(table))[:, None, None]
    levels = in_order_of(levels.T if is_transposed and hasattr(levels, "iloc") else levels, table)
    is_series = hasattr(levels, "iloc") and levels.ndim == 1
    if not column_names(levels):
        return levels.T if is_transposed and hasattr(levels, "iloc") else levels
    if is_series and hasattr(table, "columns") and levels.index.equals(table.index):
        values = as_dense_tensor("noise_std", levels)[:, None]
    elif np.ndim(levels) > 1 and labels.names:
        places = find_places("noise_std", levels, labels.names)
        values = spread(as_dense_tensor("noise_std", levels).double(), places, count)
    else:
        return levels.T if is_transposed else levels
    return values.T[None] if is_transposed else torch.atleast_3d(values)


def _by_snapshot(batch: SignalBatch, given: Tensor, count: int, takes_exact: bool) -> Tensor:
    is_by_channel, channels = given.dim() == 2 and given.size(1) != count, batch.given_channels
    levels = given[:, None] if is_by_channel else given.view(*given.shape, *[1] * (3 - given.dim()))
    if levels.dim() != 3 or levels.size(1) not in (1, count) or levels.size(2) not in (1, channels):
        raise ValueError(
            f"'noise_std' has shape {list(given.shape)}, but there are {len(batch)} snapshots of "
            f"{count} readings in {channels} channel(s). Give it their shape, or 1 along any axis."
        )
    levels = for_parts(levels.double(), batch.is_complex)
    usual = levels.nanmean(dim=1, keepdim=True).nan_to_num(1.0).expand_as(levels)
    if batch.graph.batch is not None:
        spread_out = batch.observation.per_reading(PerGraph.of(batch.graph.batch.cpu())).spread
        levels, usual = (
            spread_out(part[:, 0]) if part.size(1) == 1 else part.flatten(0, 1)
            for part in (levels, usual)
        )
    if levels.isnan().any():  # a gap needs no level
        levels = usual.where(levels.isnan() & batch.signals.isnan().cpu(), levels)
    return read_noise_std(levels.flatten(), levels.numel(), None, takes_exact).view(levels.shape)
